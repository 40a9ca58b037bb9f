"""Designs as the inputs of a Gaussian process."""

import numpy as np

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.surrogate.gaussian_process import Inputs

# Input warping (Snoek et al., 2014): u becomes log(1 + a u) / log(1 + a), which spreads out the low end of a range.
STRETCHES = (0.0, 30.0, 1e3, 1e5)
LOW_END = 1e-5, 1e-2  # shares of a range
_INDICATOR = np.sqrt(0.5)  # so that two options lie 1 apart, as the ends of a range do
_FURTHEST = 1.0  # ranges by which a design outside the box may lie beyond it


class Encoding:
    """`stretches` has the `a` of each variable. Stretched genes lie in the same box as plain ones."""

    def __init__(self, problem: Problem, stretches: Floats | None = None) -> None:
        self._problem, self._low, self._widths = problem, problem.gene_low, problem.gene_up - problem.gene_low
        self.stretches = np.zeros(problem.n_var) if stretches is None else stretches
        self._used = np.flatnonzero(self._widths > 0) if self._widths.any() else np.arange(1)
        self._widths = np.where(self._widths > 0, self._widths, 1.0)
        counts = np.where(problem.unordered, problem.gene_up + 1, 1).astype(np.int64)[self._used]
        self.n_var, self._variables = len(self._used), np.repeat(np.arange(len(self._used)), counts)
        self._columns, self._options = self._used[self._variables], np.concatenate([*map(np.arange, counts)])
        self._ordered, self._rounded = ~problem.unordered[self._columns], problem.integer & ~problem.whole
        # A range that starts far from zero, or has few values, has no low end to hide anything in.
        fine = ~problem.whole | (self._widths >= 100)
        near_zero = (problem.low >= 0) & (problem.low < problem.up / 20)
        self.stretchable = np.flatnonzero(fine & near_zero & ~problem.logarithmic & ~problem.unordered)

    def with_stretches(self, stretches: Floats) -> "Encoding":
        twin = object.__new__(Encoding)
        vars(twin).update(vars(self), stretches=stretches)
        return twin

    def inputs(self, genes: Floats) -> Inputs:
        """Of each design as it will be evaluated. An inactive variable lies in the middle, or has no option."""
        problem = self._problem
        inactive: np.ndarray | bool = False
        if problem.conditions or self._rounded.any():
            x = problem.x_of(genes)
            genes, inactive = np.where(self._rounded, problem.genes_of(x), genes), np.isnan(x)[:, self._columns]
        shares = np.nan_to_num((self.stretched(genes) - self._low) / self._widths).clip(-_FURTHEST, 1 + _FURTHEST)
        u = np.where(self._ordered, shares[:, self._columns], _INDICATOR * (genes[:, self._columns] == self._options))
        return Inputs(np.where(inactive, 0.5 * self._ordered, u), self._variables, self._ordered)

    def at_low_end(self, genes: Floats) -> Flags:
        """Which genes are stretchable and so low that, unstretched, a model can hardly tell them from the bound."""
        flags = np.zeros(genes.shape, np.bool_)
        flags[:, self.stretchable] = ((genes - self._low) / self._widths)[:, self.stretchable] < LOW_END[1]
        return flags

    def stretched(self, genes: Floats) -> Floats:
        if not len(i := np.flatnonzero(self.stretches)):
            return genes
        genes, a = genes.copy(), self.stretches[i]
        shares = ((genes[:, i] - self._low[i]) / self._widths[i]).clip(0)
        genes[:, i] = self._low[i] + self._widths[i] * np.log1p(a * shares) / np.log1p(a)
        return genes

    def unstretched(self, genes: Floats) -> Floats:
        if not len(i := np.flatnonzero(self.stretches)):
            return genes
        genes, a, problem = genes.copy(), self.stretches[i], self._problem
        plain = (
            self._low[i] + self._widths[i] * np.expm1(np.log1p(a) * (genes[:, i] - self._low[i]) / self._widths[i]) / a
        )
        genes[:, i] = np.where(problem.whole[i], plain.round(), plain).clip(self._low[i], problem.gene_up[i])
        return genes
