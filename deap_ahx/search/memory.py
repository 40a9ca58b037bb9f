"""What the assisted search keeps of its trials. That is bounded, so its time does not grow with the table."""

import numpy as np

from deap_ahx.common.arrays import Floats, Ints, first_occurrences
from deap_ahx.pareto.indicators import best_places
from deap_ahx.pareto.sorting import best_first, scored
from deap_ahx.problems.problem import Problem
from deap_ahx.search.protocol import Scored, stacked
from deap_ahx.surrogate.surrogate import Observations
from deap_ahx.trials.rows import Rows, Saved, no_rows

_MOST_KNOWN = 130  # rows that the models learn from
EARLIEST = 20  # further rows, which span the whole box
LATEST = 60  # further rows, so that a poor pick is not repeated
_MOST_OUTSIDE = 60  # further rows, from beyond the space
_MOST_BEST = 400  # designs that are kept for the front, and for the evolution that takes over


class Memory:
    """The models learn from `known` and `outside`, which have the margins of `Outcomes` as their constraints."""

    def __init__(self, problem: Problem) -> None:
        self._signs = problem.signs
        no_genes = np.empty((0, problem.n_var))
        self.best = Scored(no_genes, np.empty((0, problem.outcomes.n_values)))
        self.known = _with_margins(no_genes, no_rows(problem.n_var, problem.outcomes))
        self.outside = self.known

    def add(self, genes: Floats, rows: Rows) -> None:
        best = stacked([self.best, Scored(genes, rows.values)])
        self.best = best.take(self._ranked(best)[:_MOST_BEST])

        known = stacked([self.known, _with_margins(genes, rows)])
        everyone = np.arange(len(known.genes))
        kept = np.union1d(self._ranked(known)[:_MOST_KNOWN], everyone[:EARLIEST])
        latest = np.setdiff1d(everyone, kept)[::-1][:LATEST]
        self.known = known.take(np.union1d(kept, latest))

    def add_outside(self, genes: Floats, rows: Rows) -> None:
        usable = _with_margins(genes, rows).take(np.asarray(np.isfinite(genes).all(axis=1)))
        self.outside = stacked([self.outside, usable]).take(slice(-_MOST_OUTSIDE, None))

    def observations(self) -> Observations:
        genes, values = stacked([self.known, self.outside])
        n_obj = len(self._signs)
        inside = np.arange(len(genes)) < len(self.known.genes)
        return Observations(genes, values[:, :n_obj] * self._signs, values[:, n_obj:], inside)

    def front(self) -> Scored:
        """The distinct designs that no other beats, or the failures if nothing has succeeded."""
        places = best_places(*scored(self.best.values, self._signs))
        if not len(places):
            return self.best
        front = self.best.take(places)
        return front.take(first_occurrences(front.genes))

    def feasible_front(self) -> Floats:
        """Its minimised objectives."""
        f, violation = scored(self.front().values, self._signs)
        return f[violation == 0]

    def saved(self) -> Saved:
        parts = {"known": self.known, "front": self.best, "outside": self.outside}
        return {key: {"x": part.genes, "values": part.values} for key, part in parts.items()}

    def restore(self, saved: Saved) -> None:
        self.known = Scored(saved["known"]["x"], saved["known"]["values"])
        self.best = Scored(saved["front"]["x"], saved["front"]["values"])
        self.outside = Scored(saved["outside"]["x"], saved["outside"]["values"])

    def _ranked(self, designs: Scored) -> Ints:
        return best_first(*scored(designs.values, self._signs))


def _with_margins(genes: Floats, rows: Rows) -> Scored:
    outcomes = rows.outcomes
    return Scored(genes, np.hstack([rows.values[:, : outcomes.n_obj], outcomes.margins(rows.outputs, rows.values)]))
