"""What a run found."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats, Ints
from deap_ahx.files import write_csv
from deap_ahx.indicators import non_dominated
from deap_ahx.plots import plot_front
from deap_ahx.problems.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Snapshot(NamedTuple):
    """The front of the population at one moment."""

    evaluations: int
    f: Floats
    feasible: bool


def best_rows(f: Floats, violation: Floats) -> Ints:
    """The non-dominated rows among the least violating ones. Failed rows never count."""
    least = np.flatnonzero((violation == violation.min(initial=np.inf)) & (violation < np.inf))
    return least[non_dominated(f[least])]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The distinct non-dominated designs of a run, sorted by the first objective.

    `x` and `f` have a row for each, in the user's units. If no design met the constraints, they are the
    least violating ones, `violation` says by how much, and `feasible` is false.
    """

    problem: Problem
    x: Floats
    f: Floats
    violation: float
    evaluations: int
    failures: int
    seed: int
    _label: str
    _populations: Sequence[tuple[int, Floats, Floats]] = field(default=())

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @functools.cached_property
    def history(self) -> list[Snapshot]:
        """`(evaluations, f, feasible)` at about 50 even steps through the run."""
        signs = np.where(self.problem.maximize, -1.0, 1.0)
        return [
            Snapshot(spent, f[best_rows(f, violation)] * signs, bool(violation.min() == 0))
            for spent, f, violation in self._populations
        ]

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
        f = np.where(self.problem.maximize, -self.f, self.f)
        widths = np.ptp(f, axis=0)
        shortfall = (f - f.min(axis=0)) / np.where(widths > 0, widths, 1.0)
        row = np.lexsort((shortfall.sum(axis=1), (shares * shortfall).max(axis=1)))[0]
        return self.x[row].copy(), self.f[row].copy()

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw the front, over the true one for a benchmark. Saves to `path` if given; returns the figure."""
        return plot_front(self.f, path, ax=ax, **self._plot_options())

    def _plot_options(self) -> dict[str, Any]:
        front = self.problem.front() if hasattr(self.problem, "front") else None
        title = self._label + ("" if self.feasible else " (infeasible)")
        return {"front": front, "names": self.problem.objective_names, "title": title}

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each design: its variables, its objectives, and with constraints its violation."""
        problem, extra = self.problem, [self.violation] if self.problem.n_constr else []
        header = [*problem.variable_names, *problem.objective_names, *["violation"] * len(extra)]
        rows = (
            [int(value) if whole else value for value, whole in zip(x, problem.integer, strict=True)] + f + extra
            for x, f in zip(self.x.tolist(), self.f.tolist(), strict=True)
        )
        write_csv(path, header, rows)

    def __repr__(self) -> str:
        notes = [f"{len(self.x)} non-dominated designs", f"{self.evaluations:,} evaluations"]
        if self.failures:
            notes.append(f"{self.failures:,} failed")
        if len(self.x) and not self.feasible:
            notes.append(f"none feasible (violation {self.violation:.4g})")
        ranges = [
            f"\n  {name}: {column.min():.5g} to {column.max():.5g}"
            for name, column in zip(self.problem.objective_names, self.f.T, strict=True)
            if len(column)
        ]
        return f"{self._label}, seed {self.seed}: {', '.join(notes)}{''.join(ranges)}"
