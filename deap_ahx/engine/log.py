"""A run's evaluations as the user sees them, and as a file."""

import functools
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.arrays import Flags, Floats
from deap_ahx.engine.rows import Rows
from deap_ahx.files import write_columns
from deap_ahx.kernels.scoring import scored
from deap_ahx.problems.problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class Log:
    """Every evaluation in order, a row for each. It is not `complete` if the run outgrew `log_megabytes`."""

    problem: Problem
    rows: Rows
    complete: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    @functools.cached_property
    def x(self) -> Floats:
        return _read_only(self.problem.x_of(self.rows.x))

    @property
    def f(self) -> Floats:
        return _read_only(self.rows.values[:, : self.problem.n_obj])

    @property
    def g(self) -> Floats:
        return _read_only(self.rows.values[:, self.problem.n_obj :])

    @functools.cached_property
    def violation(self) -> Floats:
        """The sum of the unmet constraints; infinite for a failure."""
        return scored(self.rows.values, self.problem.signs)[1]

    @property
    def failed(self) -> Flags:
        return np.isinf(self.violation)

    @functools.cached_property
    def extras(self) -> list[dict[str, Any]]:
        """For each evaluation, the outputs that are neither objectives nor limited."""
        limits = self.problem.limits
        return [{k: v for k, v in (each or {}).items() if k not in limits} for each in self.rows.all_extras()]

    def columns(self) -> dict[str, Any]:
        problem = self.problem
        constraints = dict(zip(problem.constraint_names, self.g.T, strict=True)) if problem.plain else {}
        violation = {problem.spare_name("violation"): self.violation} if problem.n_constr else {}
        failed = {problem.spare_name("failed"): self.failed.astype(np.int64)}
        return {**design_columns(problem, self.rows), **constraints, **violation, **failed}

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write variables, objectives, constraints and `failed`. As `initial=`, the file starts another run."""
        write_columns(path, self.columns())

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame(self.columns())

    def __repr__(self) -> str:
        first = "" if self.complete else " (not all of the run's)"
        return f"<Log of {len(self):,} evaluations{first}, {self.failed.sum():,} failed>"


def design_columns(problem: Problem, rows: Rows) -> dict[str, Any]:
    """Variables, objectives, and the outputs that have names."""
    columns: dict[str, Any] = dict(zip(problem.variable_names, problem.x_of(rows.x).T, strict=True))
    for i in np.flatnonzero(problem.integer):
        name = problem.variable_names[i]
        labels = problem.variables[name].labels if problem.unordered[i] else None  # type: ignore[attr-defined]
        columns[name] = [labels[int(number)] if labels else int(number) for number in columns[name]]
    columns |= zip(problem.objective_names, rows.values.T, strict=False)
    reserved = {"violation", "failed", *(problem.constraint_names if problem.plain else ())}
    for name in dict.fromkeys([*problem.limits, *(name for extras in rows.extras for name in extras or ())]):
        if name not in problem.objective_names:
            column = [(extras or {}).get(name) for extras in rows.all_extras()]
            columns[problem.spare_name(f"{name}_" if name in reserved else name)] = column
    return columns


def _read_only(array: Floats) -> Floats:
    """The run goes on using these rows."""
    view = array.view()
    view.flags.writeable = False
    return view
