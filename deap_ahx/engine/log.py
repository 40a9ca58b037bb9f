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
from deap_ahx.tables import Table


@dataclass(frozen=True, repr=False, eq=False)
class Log:
    """Every evaluation in order, a row for each. It is not `complete` if the run outgrew `log_megabytes`."""

    problem: Problem
    rows: Rows
    complete: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def x(self) -> Floats:
        return _read_only(self.rows.x)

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

    def columns(self) -> dict[str, Any]:
        problem = self.problem
        constraints = dict(zip(_constraint_names(problem), self.g.T, strict=True))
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
    variables = zip(problem.variable_names, rows.x.T, problem.integer, strict=True)
    columns = {name: list(map(int, column)) if whole else column for name, column, whole in variables}
    return columns | dict(zip(problem.objective_names, rows.values.T, strict=False))


def is_log(table: Table, problem: Problem) -> bool:
    return problem.spare_name("failed") in table.header


def logged_values(table: Table, problem: Problem) -> Floats:
    values = table.columns([*problem.objective_names, *_constraint_names(problem)], "values", finite=False)
    failed = table.columns([problem.spare_name("failed")], "flags")[:, 0] != 0
    values[failed & np.isfinite(values).all(axis=1)] = np.nan  # marked by hand
    return values


def _constraint_names(problem: Problem) -> list[str]:
    return [problem.spare_name(f"g{i + 1}") for i in range(problem.n_constr)]


def _read_only(array: Floats) -> Floats:
    """The run goes on using these rows."""
    view = array.view()
    view.flags.writeable = False
    return view
