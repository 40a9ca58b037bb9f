"""What a model of a table of trials can tell: estimates under noise, predictions, and which variables matter."""

import dataclasses
import functools
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Flags, Floats, Ints, evenly, row_keys
from deap_ahx.pareto.sorting import best_first, scored
from deap_ahx.problems.problem import UNBOUNDED, Problem
from deap_ahx.problems.rounding import clipped_genes
from deap_ahx.problems.space import Space, spread_over
from deap_ahx.surrogate.cleaning import penalised, winsorised
from deap_ahx.surrogate.estimates import Estimator, Prediction
from deap_ahx.tables.states import COMPLETE
from deap_ahx.trials.rows import Rows
from deap_ahx.trials.table import Trials

MOST_VARIABLES = 1000
LEAST_TRIALS = 5
_LEAST_TRUSTED = 10  # trials
_TRUSTED = 0.5  # R² of cross-validation, below which a model's answers come with a warning
_MOST_ROWS = 600  # that a Gaussian process learns from
_MOST_REPEATS = 6  # of those, readings of one design; the others are pooled with its estimate afterwards
_MOST_CONSIDERED = 20_000  # rows of a long run, from which those are chosen
_PREDICTIONS = 20_000  # that the importance of all variables may cost
_BACKGROUND, _GRID = 48, 13  # designs over which an effect is averaged, and points of its curve
_MOST_LEVELS = 40  # points of the curve of a discrete variable


class TrialModel:
    """Learns from the complete trials. Its outputs are the objectives and, with noise, the limited ones too."""

    def __init__(self, trials: Trials) -> None:
        rows = trials.rows_and_archive().evaluated().inside().in_order()
        self._has_text = bool(trials.labels) and trials.problem.plain
        self.problem = problem = _bounded(trials.problem, rows)
        rows = rows.where(rows.info["state"] == COMPLETE)
        rows = rows[evenly(len(rows), _MOST_CONSIDERED)]
        self._columns = rows.outcomes.modelled(rows.outputs)[: None if problem.noisy else problem.n_obj]
        self._signs = np.append(problem.signs, np.ones(len(self._columns) - problem.n_obj))
        readings = _finite(rows.outcomes.with_excesses(rows.outputs)[:, self._columns]) * self._signs
        usable = ~penalised(readings)
        self.rows, self._readings = rows.where(usable), readings[usable]
        self._genes = clipped_genes(problem, self.rows.x)
        keys = row_keys(self.rows.x)
        self._designs = np.unique(keys, return_inverse=True)[1]  # for each row, the number of its design

    @property
    def obstacle(self) -> str | None:
        """Why there can be no model, if so."""
        if self._has_text:
            return "a model needs genes that are numbers"
        if self.problem.n_var > MOST_VARIABLES:
            return f"a model takes at most {MOST_VARIABLES:,} variables, not {self.problem.n_var:,}"
        if len(self.rows) < LEAST_TRIALS:
            return f"a model needs at least {LEAST_TRIALS} complete trials, and there are {len(self.rows)}"
        return None

    def predict(self, genes: Floats) -> Prediction:
        """Of the objectives. What the model of an exact function takes for noise is part of its error."""
        mean, std = self._fit[1].predict(genes, with_noise=not self.problem.noisy)
        return Prediction((mean * self._signs)[:, : self.problem.n_obj], std[:, : self.problem.n_obj])

    def explained(self) -> Floats:
        return self._fit[1].explained()[: self.problem.n_obj]

    def trusted(self) -> Flags:
        """A handful of trials can be predicted well by chance."""
        return (self.explained() >= _TRUSTED) & (len(self._fit[0]) >= _LEAST_TRUSTED)

    def doubts(self) -> str | None:
        if len(self._fit[0]) < _LEAST_TRUSTED:
            return f"the model has only {len(self._fit[0])} trials, which is too few for cross-validation to test it"
        scores = zip(self.problem.objective_names, self.explained(), self.trusted(), strict=True)
        poor = ", ".join(f"{name} (R² = {score:.2f})" for name, score, trusted in scores if not trusted)
        return f"in cross-validation the model predicts badly for {poor}" if poor else None

    def cross_validation(self) -> tuple[Floats, Floats]:
        """The objectives that it learnt from, and each as the other trials predict it."""
        used, estimator = self._fit
        actual, predicted = np.array([self._readings[used], estimator.left_out()]) * self._signs
        return actual[:, : self.problem.n_obj], predicted[:, : self.problem.n_obj]

    @functools.cached_property
    def estimates(self) -> tuple[Rows, Floats]:
        """A row for each design that it learnt from, with estimates in place of readings, and their standard errors."""
        problem, modelled = self.problem, self.obstacle is None
        used = self._fit[0] if modelled else np.arange(len(self.rows))
        firsts = used[np.sort(np.unique(self._designs[used], return_index=True)[1])]
        if modelled:
            mean, std = self._pooled(self._fit[1].predict(self._genes[firsts]), firsts, used)
        else:  # nothing says yet how large the noise is
            mean = np.array([self._readings[self._designs == self._designs[i]].mean(axis=0) for i in firsts])
            mean, std = mean.reshape(-1, len(self._columns)), np.full((len(firsts), len(self._columns)), np.nan)
        rows = self.rows[firsts]
        return dataclasses.replace(rows, outputs=self._as_outputs(mean)), std[:, : problem.n_obj]

    def importance(self) -> Floats:
        """Total Sobol indices by Jansen's estimator, a row for each objective."""
        problem = self.problem
        count = 2 ** int(np.log2(np.clip(_PREDICTIONS // (problem.n_var + 1), 32, 4096)))
        first, second = np.split(self._spread(count, 2), 2, axis=1)
        base, totals = self._median(first), []
        for i in range(problem.n_var):
            mixed = np.where(np.arange(problem.n_var) == i, second, first)
            totals.append(0.5 * np.mean((base - self._median(mixed)) ** 2, axis=0))
        variance = base.var(axis=0)
        varies = variance > 1e-20 * np.mean(base**2, axis=0)
        return np.asarray(np.where(varies, np.array(totals) / np.where(varies, variance, 1.0), 0.0).clip(0, 1).T)

    def effect(self, i: int) -> tuple[Floats, Floats]:
        """Partial dependence: values of the variable at index `i`, and the mean objectives over the other variables."""
        problem, box = self.problem, self._space.box
        points = int(min(box.up[i] - box.low[i] + 1, _MOST_LEVELS)) if box.integer[i] else _GRID
        grid = (np.arange(points) + 0.5) / points if box.integer[i] else np.linspace(0, 1, points)
        shares = np.tile(self._spread(_BACKGROUND, 1), (points, 1))
        shares[:, i] = np.repeat(grid, _BACKGROUND)
        genes = self._valid(shares)
        x, f = problem.x_of(genes)[:, i].reshape(points, -1), self._objectives(genes).reshape(points, _BACKGROUND, -1)
        if not (active := ~np.isnan(x)).any(axis=1).all():
            return x[:0, 0], f[:0, 0]
        weights = active / active.sum(axis=1, keepdims=True)
        return np.nanmedian(x, axis=1), (weights[..., None] * f).sum(axis=1)

    @functools.cached_property
    def _fit(self) -> tuple[Ints, Estimator]:
        """The rows that the model learns from, and the model."""
        if self.obstacle:
            raise ValueError(self.obstacle)
        order = np.argsort(self._designs, kind="stable")
        repeat = np.arange(len(order)) - np.searchsorted(self._designs[order], self._designs[order])
        rows = np.sort(order[repeat < (_MOST_REPEATS if self.problem.noisy else 1)])
        rows = rows if len(rows) >= LEAST_TRIALS else np.arange(len(order))[:_MOST_ROWS]
        if len(rows) > _MOST_ROWS:  # the first are the most widely spread
            widely = np.union1d(rows[: _MOST_ROWS // 6], rows[evenly(len(rows), _MOST_ROWS // 3)])
            rows = np.union1d(widely, self._promising(rows, widely)) if self.problem.noisy else widely
        return rows, self._estimator(rows)

    def _estimator(self, rows: Ints) -> Estimator:
        columns = [winsorised(column) if self.problem.noisy else column for column in self._readings[rows].T]
        return Estimator(self.problem, self._genes[rows], np.column_stack(columns))

    def _promising(self, rows: Ints, widely: Ints) -> Ints:
        """The best rows by a first model. Chosen by their own readings, they would be the luckiest."""
        outputs = self._as_outputs(self._estimator(widely).median(self._genes[rows]))
        values = self.rows.outcomes.values(outputs)
        return rows[best_first(*scored(values, self.problem.signs))[: _MOST_ROWS // 2]]

    def _as_outputs(self, predicted: Floats) -> Floats:
        outputs = self.rows.outcomes.blank(len(predicted))
        outputs[:, self._columns] = predicted * self._signs
        return outputs

    def _pooled(self, prediction: Prediction, firsts: Ints, used: Ints) -> Prediction:
        """Update each design's estimate with those of its readings that the model has not seen."""
        designs, readings, unseen = self._designs, self._readings, np.ones(len(self._designs))
        unseen[used] = 0
        if not (counts := np.bincount(designs, unseen)[designs[firsts], None]).any():
            return prediction

        def sums(weights: Floats) -> Floats:
            return np.column_stack([np.bincount(designs, weights * column) for column in readings.T])

        means = sums(np.ones(len(designs))) / np.bincount(designs)[:, None]
        noise = ((readings - means[designs]) ** 2).sum(axis=0) / (len(designs) - len(means))
        gain = prediction.std**2 / np.maximum(counts * prediction.std**2 + noise, 1e-300)
        mean = prediction.mean + gain * (sums(unseen)[designs[firsts]] - counts * prediction.mean)
        return Prediction(mean, prediction.std * np.sqrt((1 - counts * gain).clip(0)))

    @functools.cached_property
    def _space(self) -> Space:
        return Space(self.problem.without_function())

    def _spread(self, count: int, blocks: int) -> Floats:
        from scipy.stats import qmc

        return np.asarray(
            qmc.Sobol(blocks * self.problem.n_var, seed=0).random_base2(int(np.ceil(np.log2(count))))[:count]
        )

    def _valid(self, shares: Floats) -> Floats:
        return self._space.settled(spread_over(self._space.box, shares), np.zeros(1, np.uint64))

    def _objectives(self, genes: Floats) -> Floats:
        return (self._fit[1].median(genes) * self._signs)[:, : self.problem.n_obj]

    def _median(self, shares: Floats) -> Floats:
        return self._objectives(self._valid(shares))


def _bounded(problem: Problem, rows: Rows) -> Problem:
    """The table of a DEAP toolbox has no real bounds, so its designs supply them."""
    if not len(rows) or (problem.up < UNBOUNDED).all():
        return problem
    low, up = rows.x.min(axis=0), rows.x.max(axis=0)
    names: dict[str, Any] = {"variable_names": problem.variable_names, "objective_names": problem.objective_names}
    return Problem(None, low, up, n_obj=problem.n_obj, n_constr=problem.n_constr, maximize=problem.maximize, **names)


def _finite(readings: Floats) -> Floats:
    """An infinite reading, which has met its limit, counts as the most extreme finite one."""
    columns = []
    for column in readings.T:
        finite = column[np.isfinite(column)]
        columns.append(column.clip(finite.min(), finite.max()) if len(finite) else np.sign(column))
    return np.column_stack(columns)
