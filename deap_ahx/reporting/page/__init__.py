"""The interactive page: one file that works offline."""

import base64
from dataclasses import dataclass, field
from importlib import resources
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats, Ints, first_occurrences
from deap_ahx.files import write_text
from deap_ahx.indicators import best_places
from deap_ahx.populations import broken_constraints
from deap_ahx.reporting.choosing import compromise, spread_places
from deap_ahx.volumes import growth

MOST_ROWS = 25_000
_MOST_CELLS = 1_500_000
_SCRIPTS = ("data", "scatter", "parallel", "table", "page")
FRONT, DOMINATED, INFEASIBLE, FAILED = range(4)


@dataclass
class Sheet:
    """What a page shows: evaluations by column. Numbers come as arrays, and anything else as lists."""

    title: str
    columns: dict[str, Any]
    variables: list[str]
    objectives: list[str]
    signs: Floats
    violation: Floats  # infinite for a failure
    in_order: int = 0  # how many first rows stand in the order of their evaluation
    notes: list[str] = field(default_factory=list)


def to_html(population: Any, path: str | PathLike[str], *, names: list[str] | None = None, title: str = "") -> None:
    """Write the interactive page of a DEAP population, whose objectives may be given `names`."""
    members = list(population)
    if not members or not all(hasattr(member, "fitness") for member in members):
        raise ValueError("give a population of individuals with a fitness; for a run, write result.to_html(path)")
    weights = np.array(members[0].fitness.weights)
    objectives = list(names or (f"f{k + 1}" for k in range(len(weights))))
    if len(set(objectives)) != len(weights):
        raise ValueError(f"give {len(weights)} different names, not {names!r:.80}")
    f = np.array([member.fitness.values or [np.nan] * len(weights) for member in members])
    x = checks.floats("an individual", members).reshape(len(members), -1)
    violation = np.array([getattr(member, "violation", 0.0) + broken_constraints(member) for member in members])
    variables = [f"x{i + 1}" + "_" * (f"x{i + 1}" in objectives) for i in range(x.shape[1])]
    columns = dict(zip(variables + objectives, [*x.T, *f.T], strict=True))
    write_page(Sheet(title or "Population", columns, variables, objectives, -np.sign(weights), violation.clip(0)), path)


def write_page(sheet: Sheet, path: str | PathLike[str]) -> None:
    import jinja2
    from plotly.offline import get_plotlyjs

    files = resources.files(__name__)
    template = jinja2.Environment(autoescape=True).from_string(files.joinpath("page.html").read_text("utf-8"))
    script = "\n".join(files.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    write_text(path, template.render(data=_data(sheet), title=sheet.title, plotly=get_plotlyjs(), script=script))


def _data(sheet: Sheet) -> dict[str, Any]:
    f = np.column_stack([sheet.columns[name] for name in sheet.objectives]) * sheet.signs
    violation = np.where(np.isfinite(f).all(axis=1) & (sheet.violation < np.inf), sheet.violation, np.inf)
    status = np.select([violation == np.inf, violation > 0], [FAILED, INFEASIBLE], DOMINATED)
    best, notes = best_places(f, violation), list(sheet.notes)
    status[best[violation[best] == 0]] = FRONT
    repeats = _repeats(sheet.columns, best)
    best, distinct = best[~np.isin(best, repeats)], np.delete(np.arange(len(f)), repeats)
    if len(repeats):
        notes.append(f"Exact repeats of the best designs are left out: {len(repeats):,}.")
    suggested = best[[compromise(f[best], np.ones(f.shape[1]))]] if (status == FRONT).any() else best[:0]
    if len(best) and not len(suggested):
        notes.append("No design met the constraints.")
    most = min(MOST_ROWS, _MOST_CELLS // len(sheet.columns) + 100)
    kept = np.union1d(_thinned(f, distinct, best, most), suggested)
    if len(kept) < len(distinct):
        notes.append(f"Thinned to {len(kept):,} of {len(f):,} rows, the front first; the CSV files have them all.")
    return {
        "columns": [{"name": name, **_packed(column, kept)} for name, column in sheet.columns.items()],
        "variables": sheet.variables,
        "objectives": sheet.objectives,
        "maximized": [name for name, sign in zip(sheet.objectives, sheet.signs, strict=True) if sign < 0],
        "rows": kept.tolist(),
        "status": status[kept].tolist(),
        "counts": np.bincount(status[distinct], minlength=4).tolist(),
        "suggested": int(np.searchsorted(kept, suggested[0])) if len(suggested) else None,
        "growth": growth(f[: sheet.in_order], violation[: sheet.in_order] == 0),
        "notes": notes,
    }


def _repeats(columns: dict[str, Any], rows: Ints) -> Ints:
    """Those of `rows` that equal an earlier one of them in every column."""
    rows = np.sort(rows)
    cells = (each[rows] if isinstance(each, np.ndarray) else [repr(each[i]) for i in rows] for each in columns.values())
    codes = np.column_stack([np.unique(each, return_inverse=True)[1] for each in cells])
    return np.delete(rows, first_occurrences(codes))


def _thinned(f: Floats, rows: Ints, best: Ints, most: int) -> Ints:
    if len(rows) <= most:
        return rows
    if len(best) > most * 3 // 4:
        best = np.union1d(best[spread_places(f[best], 200)], _evenly(best, most * 3 // 4 - 200))
    return np.union1d(best, _evenly(np.setdiff1d(rows, best), most - len(best) - 1))


def _evenly(rows: Ints, count: int) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, max(min(count, len(rows)), 0)).astype(np.int64)]


def _packed(column: Any, kept: Ints) -> dict[str, Any]:
    """Numbers travel as their bytes, which is exact and quick to read."""
    values: ArrayLike = column[kept] if isinstance(column, np.ndarray) else [column[row] for row in kept.tolist()]
    if isinstance(values, list) and not all(value is None or type(value) in (int, float) for value in values):
        return {"texts": ["" if value is None else str(value) for value in values]}
    return {"bytes": base64.b64encode(np.array(values, "<f8").tobytes()).decode()}
