"""Rows as named columns, for files, data frames and the page."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.tables.cells import folded
from deap_ahx.trials.rows import Rows

Labels = Mapping[str, list[Any]]  # for each variable whose numbers are positions, what stands at each


def variable_columns(problem: Problem, x: Floats, labels: Labels) -> dict[str, Any]:
    """An array for a continuous variable, and otherwise a list. An inactive variable is None."""
    columns: dict[str, Any] = dict(zip(problem.variable_names, x.T, strict=True))
    conditional = problem.conditional
    for name, whole in zip(problem.variable_names, problem.integer, strict=True):
        if whole or name in conditional:
            its_labels = labels.get(name)
            columns[name] = [_shown(number, whole, its_labels) for number in columns[name].tolist()]
    return columns


def output_columns(problem: Problem, rows: Rows, reserved: Collection[str] = ()) -> dict[str, Any]:
    """Objectives, then the other outputs that have names. An extra with a `reserved` name gets an underscore."""
    columns: dict[str, Any] = dict(zip(problem.objective_names, rows.values.T, strict=False))
    reserved = {*reserved, *(problem.constraint_names if problem.plain else ())}
    for name in dict.fromkeys([*problem.limits, *(name for extras in rows.extras for name in extras or ())]):
        if name not in problem.objective_names:
            column = [(extras or {}).get(name) for extras in rows.all_extras()]
            columns[problem.spare_name(f"{name}_" if name in reserved else name)] = column
    return columns


def constraint_columns(problem: Problem, rows: Rows) -> dict[str, Any]:
    """A named problem has none, since its limited outputs stand as the model gave them."""
    return dict(zip(problem.constraint_names, rows.values.T[problem.n_obj :], strict=True)) if problem.plain else {}


def design_columns(problem: Problem, rows: Rows, labels: Labels) -> dict[str, Any]:
    """Variables and outputs, as the log and the front list them."""
    return variable_columns(problem, rows.x, labels) | output_columns(problem, rows, ("violation", "failed"))


def own_name(name: str, others: Iterable[str]) -> str:
    """The name of a column of ours, with more underscores than any like it among the user's."""
    lengths = [len(folded(other)) for other in others if folded(other).rstrip("_") == name]
    return name.ljust(max(lengths, default=0) + 1, "_")


def _shown(number: float, whole: bool, labels: list[Any] | None) -> Any:
    if np.isnan(number):
        return None
    return labels[int(number)] if labels else int(number) if whole and number % 1 == 0 else number
