"""The trials that meet the `limits` of `best_design`, which may name any variable or output."""

import math
from collections.abc import Mapping
from numbers import Real as Number
from typing import Any

import numpy as np

from deap_ahx.common import checks
from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.variables import Choice, Ordinal
from deap_ahx.trials.columns import extra_names, output_columns
from deap_ahx.trials.rows import Rows

_SAME_NUMBER = 1e-14  # of its size, so that 0.1 + 0.2 is 0.3
_MOST_LISTED = 12  # values, in an error


def meets_limits(problem: Problem, rows: Rows, limits: Mapping[str, Any]) -> Flags:
    """A variable that is inactive, or an output that is missing, meets no limit."""
    if not hasattr(limits, "items"):
        raise ValueError(f'limits must be a mapping such as {{"cost": (None, 5)}}, not {limits!r:.80}')
    columns = dict(zip(problem.variable_names, rows.x.T, strict=True)) | output_columns(rows)
    for name, shown in extra_names(problem, rows).items():
        if shown in limits:
            columns[shown] = np.fromiter(((extras or {}).get(name) for extras in rows.extras), object)
    if unknown := [name for name in limits if name not in columns]:
        known = ", ".join({**columns, **dict.fromkeys(extra_names(problem, rows).values())})
        raise ValueError(f"limits names {unknown[0]!r}, but the variables and outputs are {known:.400}")

    allowed = np.ones(len(rows), np.bool_)
    for place, (name, wanted) in enumerate(limits.items()):
        column = columns[name]
        kind = getattr(problem, "variables", {}).get(name)
        if isinstance(kind, Choice) and kind.labels:
            meets = np.isin(column, _positions(name, kind, wanted))
            others = [kind.labels[int(each)] for each in np.unique(column[allowed & ~np.isnan(column)])]
        elif isinstance(kind, Ordinal) and isinstance(wanted, list):
            meets = np.isin(column, kind.numbers(np.array(_positions(name, kind, wanted), np.float64)))
            others = column[allowed & ~np.isnan(column)].tolist()
        else:
            meets = _meets(name, column, wanted)
            others = [each for each in column[allowed].tolist() if each is not None and each == each]
        allowed &= meets
        if not allowed.any():
            having = "the earlier limits leave" if place else "the designs have"
            which = "feasible " if problem.n_constr and not rows.scores()[1].any() else ""
            relation = "within" if isinstance(wanted, tuple | list) else "="
            raise ValueError(f"no {which}design has {name} {relation} {wanted!r:.80}; {having} {_in_brief(others)}")
    return allowed


def _positions(name: str, kind: Choice, wanted: Any) -> list[int]:
    """Of one option, of each in a list, or of those in a range."""
    try:
        return [kind.position(wanted)]
    except ValueError as error:
        if not isinstance(wanted, tuple | list | set):
            raise ValueError(f"the limit of {name}: {error}") from None
    if isinstance(kind, Ordinal) and isinstance(wanted, tuple) and len(wanted) == 2:
        low = 0 if wanted[0] is None else _positions(name, kind, wanted[0])[0]
        up = len(kind.options) if wanted[1] is None else _positions(name, kind, wanted[1])[0]
        if low > up:
            raise ValueError(f"the limit of {name} needs the lesser end first, not {wanted!r:.80}")
        return list(range(low, up + 1))
    if isinstance(wanted, tuple) and len(wanted) == 2 and all(isinstance(end, Number | None) for end in wanted):
        return np.flatnonzero(_meets(name, np.fromiter(kind.options, object), wanted)).tolist()
    return [position for each in wanted for position in _positions(name, kind, each)]


def _meets(name: str, column: np.ndarray, wanted: Any) -> Flags:
    numbers = _numbers(column)
    if isinstance(wanted, Number):
        return _is_same(numbers, float(wanted))
    if column.dtype != object and isinstance(wanted, str):
        raise ValueError(f"the limit of {name} must be a number or (least, most), not the text {wanted!r:.60}")
    if column.dtype == object and not isinstance(wanted, tuple | list):
        return np.array([np.array_equal(each, wanted) for each in column], np.bool_)
    if column.dtype == object and isinstance(wanted, list) and all(isinstance(each, str) for each in wanted):
        return np.array([isinstance(each, str) and each in wanted for each in column], np.bool_)

    low, up = checks.limit(name, wanted)
    meets = np.ones(len(numbers), np.bool_)
    if low is not None:
        meets &= (numbers >= low) | _is_same(numbers, low)
    if up is not None:
        meets &= (numbers <= up) | _is_same(numbers, up)
    return meets


def _is_same(numbers: Floats, wanted: float) -> Flags:
    return np.isclose(numbers, wanted, rtol=_SAME_NUMBER, atol=0)


def _numbers(column: np.ndarray) -> Floats:
    if column.dtype != object:
        return column
    return np.array([each if isinstance(each, Number | np.bool_) else math.nan for each in column], np.float64)


def _in_brief(values: list[Any]) -> str:
    if not values:
        return "no value of it"
    if all(type(each) is float for each in values):
        return f"{min(values):g} to {max(values):g}"
    texts = [*dict.fromkeys(f"{each!r:.40}" for each in values)]
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED:] = ["..."]
    return ", ".join(texts)
