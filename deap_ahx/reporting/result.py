"""What a run found."""

import dataclasses
import functools
import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.indicators import best_places
from deap_ahx.kernels.scoring import scored
from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.reporting.choosing import compromise, spread_places
from deap_ahx.reporting.page import Sheet, write_page
from deap_ahx.reporting.plots import plot_front
from deap_ahx.tables.writing import write_columns
from deap_ahx.trials.columns import design_columns
from deap_ahx.trials.history import Snapshot
from deap_ahx.trials.log import Log
from deap_ahx.trials.rows import Rows, joined
from deap_ahx.trials.table import Trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_DESIGNS, _SHOWN_VARIABLES, _SHOWN_REASONS = 5, 8, 4
_FEW_GENERATIONS = 20
_ENDINGS = {
    "seconds": "out of time",
    "converged": "converged",
    "exhausted": "no design left",
    "stalled": "no new design found",
}


class Stage(NamedTuple):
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
    snapshots: Sequence[Snapshot]
    stopped_by: str | None
    trials: Trials
    generations: float | None  # if the user chose the population
    rows: Rows  # those of `x` and `f`

    @classmethod
    def of(cls, trials: Trials, rows: Rows, **fields: Any) -> "Result":
        """The result that holds the best of `rows`."""
        return cls(trials.problem, trials=trials, **_front(trials.problem, rows), **fields)

    def __len__(self) -> int:
        return len(self.x)

    def __bool__(self) -> bool:
        return True

    @functools.cached_property
    def log(self) -> Log:
        return Log(self.trials)

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @functools.cached_property
    def designs(self) -> list[dict[str, Any]]:
        """For each row of `x`, its variables, objectives, limited outputs and extras by name."""
        problem, rows = (
            self.problem,
            zip(self.problem.genes_of(self.x), self.rows.values, self.rows.all_extras(), strict=True),
        )
        return [problem.design_of(genes) | problem.outputs_of(values, extras) for genes, values, extras in rows]

    @functools.cached_property
    def archive(self) -> "Result":
        """The same result with every non-dominated design that was evaluated."""
        return dataclasses.replace(self, **_front(self.problem, joined([self.trials.store.candidates(), self.rows])))

    @functools.cached_property
    def history(self) -> list[Stage]:
        """`(evaluations, f, feasible)` at up to 65 even steps through the run, and at its end."""
        return [
            Stage(spent, f[best_places(f, violation)] * self.problem.signs, bool(violation.min() == 0))
            for spent, f, violation in self.snapshots
        ]

    def checked(self, last_error: str | None) -> "Result":
        """This result, after a warning if it is of no use."""
        if self.evaluations and not len(self.x):
            cause = f" The last error: {last_error}" if last_error else ""
            warn(f"all {self.evaluations:,} evaluations failed.{cause}")
        elif self.stopped_by and len(self.x) and not self.feasible:
            warn("no design met the constraints; the result holds the least violating")
        return self

    def best(
        self, weights: ArrayLike | None = None, *, limits: Mapping[str, Any] | None = None
    ) -> tuple[Floats, Floats]:
        """One compromise, as `(x, f)`: the design whose worst weighted shortfall is least.

        A shortfall runs from 0 at the front's best value of an objective to 1 at its worst.
        A larger weight makes an objective matter more. `limits` such as `{"cost": (None, 5)}` leave out the
        designs beyond them, and shortfalls are then measured among the rest.
        """
        if not len(self.f):
            raise ValueError("there is no design to choose from: no evaluation has succeeded")
        shares = checks.one_each("weights", 1.0 if weights is None else weights, self.problem.n_obj, "objective")
        if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.max() > 0):
            raise ValueError(f"weights must be finite, not negative and not all zero, not {weights!r}")
        allowed = np.ones(len(self.f), np.bool_)
        for name, ends in (limits or {}).items():
            if name not in self.problem.objective_names:
                raise ValueError(
                    f"limits names {name!r}, but the objectives are {', '.join(self.problem.objective_names)}"
                )
            (low, up), values = checks.limit(name, ends), self.f[:, self.problem.objective_names.index(name)]
            reach = values[allowed]
            allowed &= (low is None or values >= low) & (up is None or values <= up)
            if not allowed.any():
                raise ValueError(
                    f"no design has {name} within {ends}; the others leave {reach.min():g} to {reach.max():g}"
                )
        row = np.flatnonzero(allowed)[compromise(self.f[allowed] * self.problem.signs, shares)]
        return self.x[row].copy(), self.f[row].copy()

    def spread(self, k: int) -> "Result":
        """The same result with `k` designs that stand for its front, the best in each objective among them."""
        places = spread_places(self.f * self.problem.signs, checks.whole("k", k, 1))
        return dataclasses.replace(self, **_front(self.problem, self.rows[places]))

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write a page on which to explore, filter and choose among all evaluated designs. It works offline."""
        problem, log, notes = self.problem, self.log, list[str]()
        columns = {name: column for name, column in log.columns().items() if name != problem.spare_name("failed")}
        names = list(problem.variable_names), list(problem.objective_names)
        title, in_order = f"{self.label}, seed {self.seed}", len(log) if self.log.complete else 0
        write_page(Sheet(title, columns, *names, problem.signs, log.violation, in_order, notes), path)

    def plot(self, path: str | PathLike[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw the front, over the true one for a benchmark. Saves to `path` if given; returns the figure."""
        front = self.problem.front() if hasattr(self.problem, "front") else None
        title = self.label + ("" if self.feasible else " (infeasible)")
        return plot_front(self.f, path, front=front, names=self.problem.objective_names, title=title, ax=ax)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a row for each design: its variables, its objectives, and with constraints its violation."""
        columns = design_columns(self.problem, self.rows, self.trials.labels)
        if self.problem.n_constr:
            columns[self.problem.spare_name("violation")] = np.full(len(self.x), self.violation)
        write_columns(path, columns)

    def _repr_html_(self) -> str:
        """For notebooks: the summary, and a few designs."""
        columns = design_columns(self.problem, self.spread(_SHOWN_DESIGNS).rows, self.trials.labels)
        names = [*self.problem.objective_names, *self.problem.variable_names[:_SHOWN_VARIABLES]]
        cells = [[f"{v:.5g}" if isinstance(v, float) else str(v) for v in columns[name]] for name in names]
        lines = [("th", names), *(("td", row) for row in zip(*cells, strict=True))]
        rows = ("".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in line) for tag, line in lines)
        return f"<pre>{html.escape(repr(self))}</pre><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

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
        reasons = self.trials.failure_reasons().most_common()
        ranges += [f"\n  {count:,} failed: {reason:.200}" for reason, count in reasons[:_SHOWN_REASONS]]
        if others := reasons[_SHOWN_REASONS:]:
            ranges.append(f"\n  {sum(count for _, count in others):,} failed for other reasons, which `trials` lists")
        few = self.stopped_by and self.generations is not None and self.generations < _FEW_GENERATIONS
        hint = '\n  with so few evaluations, algorithm="auto" usually finds a far better front' if few else ""
        return f"{self.label}, seed {self.seed}: {', '.join(notes)}{''.join(ranges)}{hint}"


def _front(problem: Problem, rows: Rows) -> dict[str, Any]:
    best = rows.best(problem.signs)
    best = best[np.lexsort(best.values[:, : problem.n_obj].T[::-1])]
    violation = float(scored(best.values, problem.signs)[1].min(initial=np.inf))
    return {
        "x": best.x.copy(),
        "f": best.values[:, : problem.n_obj].copy(),
        "violation": violation,
        "rows": best,
    }
