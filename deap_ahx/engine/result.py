"""What a run found."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.engine.history import Moment
from deap_ahx.engine.log import Log, design_columns
from deap_ahx.engine.rows import Rows, best_places
from deap_ahx.files import write_columns
from deap_ahx.kernels.scoring import scored
from deap_ahx.notices import warn
from deap_ahx.plots import plot_front
from deap_ahx.problems.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_GENERATIONS = 20
_ENDINGS = {"seconds": "out of time", "converged": "converged", "exhausted": "no design left"}


class Snapshot(NamedTuple):
    """The front of the population at one moment."""

    evaluations: int
    f: Floats
    feasible: bool


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The distinct non-dominated designs of a run, sorted by the first objective.

    `x` and `f` have a row for each, in the user's units. If no design met the constraints, they are the
    least violating ones, `violation` says by how much, and `feasible` is false. They come from the last
    population; `archive` has those of the whole run, and `log` every evaluation. `stopped_by` is
    "evaluations", "seconds", "converged", "callback" or "exhausted", or None if the run has not ended.
    """

    problem: Problem
    x: Floats
    f: Floats
    violation: float
    evaluations: int
    failures: int
    seed: int
    label: str
    moments: Sequence[Moment]
    stopped_by: str | None
    log: Log
    candidates: Rows  # for the archive
    generations: float | None  # if the user chose the population
    rows: Rows  # those of `x` and `f`

    @classmethod
    def of(cls, problem: Problem, rows: Rows, **fields: Any) -> "Result":
        """The result that holds the best of `rows`."""
        return cls(problem, **_front(problem, rows), **fields)

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @functools.cached_property
    def designs(self) -> list[dict[str, Any]]:
        """For each row of `x`, its variables, objectives, limited outputs and extras by name."""
        problem, rows = self.problem, zip(self.rows.x, self.rows.values, self.rows.all_extras(), strict=True)
        return [problem.design_of(genes) | problem.outputs_of(values, extras) for genes, values, extras in rows]

    @functools.cached_property
    def archive(self) -> "Result":
        """The same result with every non-dominated design that was evaluated."""
        return dataclasses.replace(self, **_front(self.problem, self.candidates))

    @functools.cached_property
    def history(self) -> list[Snapshot]:
        """`(evaluations, f, feasible)` at up to 65 even steps through the run, and at its end."""
        return [
            Snapshot(spent, f[best_places(f, violation)] * self.problem.signs, bool(violation.min() == 0))
            for spent, f, violation in self.moments
        ]

    def checked(self, last_error: str | None) -> "Result":
        """This result, after a warning if it is of no use."""
        if self.evaluations and not len(self.x):
            cause = f" The last error: {last_error}" if last_error else ""
            warn(f"all {self.evaluations:,} evaluations failed.{cause}")
        elif self.stopped_by and len(self.x) and not self.feasible:
            warn("no design met the constraints; the result holds the least violating")
        return self

    def best(self, weights: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """One compromise, as `(x, f)`: the design whose worst weighted shortfall is least.

        A shortfall runs from 0 at the front's best value of an objective to 1 at its worst.
        A larger weight makes an objective matter more.
        """
        if not len(self.f):
            raise ValueError("there is no design to choose from: no evaluation has succeeded")
        shares = checks.one_each("weights", 1.0 if weights is None else weights, self.problem.n_obj, "objective")
        if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.max() > 0):
            raise ValueError(f"weights must be finite, not negative and not all zero, not {weights!r}")
        f = self.f * self.problem.signs
        widths = np.ptp(f, axis=0)
        shortfall = (f - f.min(axis=0)) / np.where(widths > 0, widths, 1.0)
        row = np.lexsort((shortfall.sum(axis=1), (shares * shortfall).max(axis=1)))[0]
        return self.x[row].copy(), self.f[row].copy()

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw the front, over the true one for a benchmark. Saves to `path` if given; returns the figure."""
        front = self.problem.front() if hasattr(self.problem, "front") else None
        title = self.label + ("" if self.feasible else " (infeasible)")
        return plot_front(self.f, path, front=front, names=self.problem.objective_names, title=title, ax=ax)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each design: its variables, its objectives, and with constraints its violation."""
        columns = design_columns(self.problem, self.rows)
        if self.problem.n_constr:
            columns[self.problem.spare_name("violation")] = np.full(len(self.x), self.violation)
        write_columns(path, columns)

    def __repr__(self) -> str:
        notes = [f"{len(self.x)} non-dominated designs", f"{self.evaluations:,} evaluations"]
        if self.failures:
            notes.append(f"{self.failures:,} failed")
        if len(self.x) and not self.feasible:
            notes.append(f"none feasible (violation {self.violation:.4g})")
        if self.stopped_by in _ENDINGS:
            notes.append(_ENDINGS[self.stopped_by])
        ranges = [
            f"\n  {name}: {column.min():.5g} to {column.max():.5g}"
            for name, column in zip(self.problem.objective_names, self.f.T, strict=True)
            if len(column)
        ]
        few = self.stopped_by and self.generations is not None and self.generations < _FEW_GENERATIONS
        hint = '\n  with so few evaluations, algorithm="auto" usually finds a far better front' if few else ""
        return f"{self.label}, seed {self.seed}: {', '.join(notes)}{''.join(ranges)}{hint}"


def _front(problem: Problem, rows: Rows) -> dict[str, Any]:
    best = rows.best(problem.signs)
    best = best[np.lexsort(best.values[:, : problem.n_obj].T[::-1])]
    violation = float(scored(best.values, problem.signs)[1].min(initial=np.inf))
    return {
        "x": problem.x_of(best.x).copy(),
        "f": best.values[:, : problem.n_obj].copy(),
        "violation": violation,
        "rows": best,
    }
