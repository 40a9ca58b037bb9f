"""A model of a table of trials, for estimates under noise and for predictions. It uses every reading that it can."""

import dataclasses
import functools
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Flags, Floats, Ints, evenly, row_keys
from deap_ahx.pareto.sorting import best_first, scored
from deap_ahx.problems.problem import UNBOUNDED, Problem
from deap_ahx.problems.rounding import clipped_genes
from deap_ahx.surrogate.estimates import Estimator, Prediction
from deap_ahx.surrogate.penalties import penalty_cells, placeholder_cells
from deap_ahx.tables.states import COMPLETE
from deap_ahx.trials.rows import Rows
from deap_ahx.trials.table import Trials

MOST_VARIABLES = 1000
LEAST_TRIALS = 5
_LEAST_TRUSTED = 10  # trials; a handful can be predicted well by chance
_TRUSTED = 0.5  # R² of cross-validation, below which a model's answers come with a warning
_MOST_ROWS = 600  # that a Gaussian process learns from
_MOST_REPEATS = 6  # of those, readings of one design; the others are pooled with its estimate afterwards
_MOST_CONSIDERED = 20_000  # rows of a long run, from which those are chosen


class TrialModel:
    """Its outputs, whose `names` it has, are those of the objectives and then the noisy limited ones.

    If some `outputs` are given, by index, it has just those.
    Each learns from all trials that have it, whatever their state, except withdrawn ones and penalties.
    """

    def __init__(self, trials: Trials, outputs: list[int] | None = None) -> None:
        rows = trials.rows_and_archive().inside().in_order()
        rows = rows.where(rows.measured.any(axis=1) & ~rows.withdrawn)
        self._rows = rows = rows[evenly(len(rows), _MOST_CONSIDERED)]
        self._doubts = trials.doubts
        self._has_text = bool(trials.labels) and trials.problem.plain
        self.problem = problem = _bounded(trials.problem, rows)
        self._genes = clipped_genes(problem, rows.x)
        self._designs = np.unique(row_keys(rows.x), return_inverse=True)[1]  # for each row, the number of its design
        self._is_complete = rows.info["state"] == COMPLETE

        outcomes = rows.outcomes
        noisy_names = trials.problem.noisy_names
        usual = [k for k, name in enumerate(outcomes.names) if k < problem.n_obj or name in noisy_names]
        self._outputs = outputs or usual
        self.names = [outcomes.names[k] for k in self._outputs]
        self._noisy = np.array([name in noisy_names for name in self.names])
        self._columns = np.array(outcomes.modelled(rows.outputs[self._is_complete]))[self._outputs]
        self._signs = np.append(problem.signs, np.ones(len(outcomes.names) - problem.n_obj))[self._outputs]

        self.is_excess = self._columns != self._outputs  # for which an old table has no readings
        self._readings = outcomes.with_excesses(rows.outputs)[:, self._columns] * self._signs
        self._readings = _finite(self._readings, self._is_complete)
        self._penalties = penalty_cells(rows, problem.unordered)
        self._placeholders = placeholder_cells(rows, problem.unordered)[:, self._outputs] != 0
        self._is_usable = np.asarray(~self._penalties.any(axis=1) & ~np.isnan(self._readings).all(axis=1))

    @property
    def obstacle(self) -> str | None:
        """Why there can be no model, if so."""
        counts = np.count_nonzero(~np.isnan(self._readings[self._is_usable]), axis=0)
        if self._has_text:
            return "a model needs genes that are numbers"
        if self.problem.n_var > MOST_VARIABLES:
            return f"a model takes at most {MOST_VARIABLES:,} variables, not {self.problem.n_var:,}"
        if counts.min() < LEAST_TRIALS:
            name = self.names[counts.argmin()]
            return f"a model needs at least {LEAST_TRIALS} readings of {name}, and there are {counts.min()}"
        return None

    @functools.cached_property
    def read_options(self) -> dict[int, Floats]:
        """For each choice by its index, the options that have a reading. Of the others the model knows nothing."""
        x = self._rows.x[self._is_usable]
        options = {i: np.unique(x[~np.isnan(x[:, i]), i]) for i in np.flatnonzero(self.problem.unordered).tolist()}
        return {i: its[its <= self.problem.up[i]] for i, its in options.items()}

    def predict(self, genes: Floats) -> Prediction:
        mean, std = self._estimator.predict(genes)
        return Prediction(mean * self._signs, std)

    def median(self, genes: Floats) -> Floats:
        """Within one range of the readings, since a warped model can explode where it has none."""
        least = np.nanmin(self._readings[self._used], axis=0)
        most = np.nanmax(self._readings[self._used], axis=0)
        return self._estimator.median(genes).clip(2 * least - most, 2 * most - least) * self._signs

    def explained(self) -> Floats:
        return self._estimator.explained()

    def trusted(self) -> Flags:
        return (self.explained() >= _TRUSTED) & (len(self._used) >= _LEAST_TRUSTED)

    def doubts(self) -> str | None:
        """About the objectives."""
        if len(self._used) < _LEAST_TRUSTED:
            return f"the model has only {len(self._used)} trials, which is too few for cross-validation to test it"
        scores = zip(self.problem.objective_names, self.explained(), self.trusted(), strict=False)
        poor = ", ".join(f"{name} (R² = {score:.2f})" for name, score, trusted in scores if not trusted)
        return f"in cross-validation the model predicts badly for {poor}" if poor else None

    def cross_validation(self, k: int) -> tuple[Floats, Floats]:
        """The readings of output `k` that it learnt from, and each as the other trials predict it."""
        actual = self._readings[self._used, k] * self._signs[k]
        predicted = self._estimator.left_out()[:, k] * self._signs[k]
        return actual[~np.isnan(actual)], predicted[~np.isnan(actual)]

    @functools.cached_property
    def estimates(self) -> tuple[Rows, Floats]:
        """A row for each complete design, with estimates in place of its noisy readings, and each output's errors."""
        if self.obstacle:
            places = self._first_of_each_design(np.flatnonzero(self._is_complete))
            mean = self._design_means(np.ones(len(self._designs), np.bool_))[self._designs[places]]
            std = np.full(mean.shape, np.nan)  # nothing says yet how large the noise is
        else:
            broke_down = np.flatnonzero(~self._is_usable)[:_MOST_ROWS]
            places = np.append(self._used, broke_down)
            places = self._first_of_each_design(places[self._is_complete[places]])
            mean, std = self._pooled(self._estimator.predict(self._genes[places]), places)
            as_read = ~self._is_usable[places]
            mean[as_read] = self._readings[places[as_read]]
            std[as_read] = np.nan

        rows = self._rows[places]
        errors = np.zeros((len(rows), len(rows.outcomes.names)))
        errors[:, self._outputs] = np.where(self._noisy, std, 0.0)
        return dataclasses.replace(rows, outputs=self._with_estimates(rows.outputs, mean)), errors

    @functools.cached_property
    def _used(self) -> Ints:
        """The rows that the model learns from."""
        if self.obstacle:
            raise ValueError(self.obstacle)
        usable = np.flatnonzero(self._is_usable)
        order = usable[np.lexsort((~self._is_complete[usable], self._designs[usable]))]
        repeat = np.arange(len(order)) - np.searchsorted(self._designs[order], self._designs[order])
        rows = np.sort(order[repeat < (_MOST_REPEATS if self.problem.noisy else 1)])
        if np.count_nonzero(~np.isnan(self._readings[rows]), axis=0).min() < LEAST_TRIALS:
            rows = usable
        if len(rows) <= _MOST_ROWS:
            return rows

        is_whole = ~np.isnan(self._readings[rows]).any(axis=1)
        if is_whole.sum() >= LEAST_TRIALS:
            rows = rows[is_whole]
        first = rows[: _MOST_ROWS // 6]  # which are the most widely spread
        spread = np.union1d(first, rows[evenly(len(rows), _MOST_ROWS // 3)])
        if not self._noisy.any():
            return spread
        return np.union1d(spread, self._promising(rows, spread))

    @functools.cached_property
    def _estimator(self) -> Estimator:
        estimator = self._fitted_to(self._used)
        self._doubts.penalties(self._rows, self._penalties)
        for k, spikes in enumerate(estimator.spikes):
            for spike in spikes:
                row = self._used[spike.row]
                trial = int(self._rows.info["trial"][row])
                sign = self._signs[k]
                self._doubts.outlier(trial, self.names[k], sign * self._readings[row, k], sign * spike.expected)
        return estimator

    def _fitted_to(self, rows: Ints) -> Estimator:
        return Estimator(self.problem, self._genes[rows], self._readings[rows], self._noisy, self._placeholders[rows])

    def _promising(self, rows: Ints, spread: Ints) -> Ints:
        """The best rows by a first model. Chosen by their own readings, they would be the luckiest."""
        predicted = self._fitted_to(spread).median(self._genes[rows])
        values = self._rows.outcomes.values(self._with_estimates(self._rows.outputs[rows], predicted))
        return rows[best_first(*scored(values, self.problem.signs))[: _MOST_ROWS // 2]]

    def _with_estimates(self, outputs: Floats, estimates: Floats) -> Floats:
        outputs = outputs.copy()
        outputs[:, np.array(self._outputs)[self._noisy]] = np.nan  # an estimated excess stands in place of its output
        outputs[:, self._columns[self._noisy]] = (estimates * self._signs)[:, self._noisy]
        return outputs

    def _first_of_each_design(self, rows: Ints) -> Ints:
        return np.sort(rows[np.unique(self._designs[rows], return_index=True)[1]])

    def _design_sums(self, values: Floats, chosen: Flags) -> Floats:
        """From (rows, outputs) to (designs, outputs), over the chosen rows that have a reading."""
        counting = chosen[:, None] & ~np.isnan(self._readings)
        return np.column_stack([np.bincount(self._designs, column) for column in np.where(counting, values, 0.0).T])

    def _design_means(self, chosen: Flags) -> Floats:
        counts = self._design_sums(np.ones_like(self._readings), chosen)
        return self._design_sums(self._readings, chosen) / np.maximum(counts, 1)

    def _pooled(self, prediction: Prediction, places: Ints) -> Prediction:
        """Update each design's estimate with those of its readings that the model has not seen."""
        unseen = self._is_usable.copy()
        unseen[self._used] = False
        ones = np.ones_like(self._readings)
        counts = self._design_sums(ones, unseen)[self._designs[places]]
        if not counts.any():
            return prediction

        squares = (self._readings - self._design_means(self._is_usable)[self._designs]) ** 2
        freedom = (self._design_sums(ones, self._is_usable) - 1).clip(0).sum(axis=0)
        noise_variance = self._design_sums(squares, self._is_usable).sum(axis=0) / np.maximum(freedom, 1)
        variance = prediction.std**2
        weight = counts * variance / np.maximum(counts * variance + noise_variance, 1e-300)
        unseen_means = self._design_means(unseen)[self._designs[places]]
        mean = prediction.mean + weight * (unseen_means - prediction.mean)
        return Prediction(mean, prediction.std * np.sqrt(1 - weight))


def _bounded(problem: Problem, rows: Rows) -> Problem:
    """The table of a DEAP toolbox has no real bounds, so its designs supply them."""
    if not len(rows) or (problem.up < UNBOUNDED).all():
        return problem
    low = rows.x.min(axis=0)
    up = rows.x.max(axis=0)
    names: dict[str, Any] = {"variable_names": problem.variable_names, "objective_names": problem.objective_names}
    return Problem(None, low, up, n_obj=problem.n_obj, n_constr=problem.n_constr, maximize=problem.maximize, **names)


def _finite(readings: Floats, is_complete: Flags) -> Floats:
    """An infinite reading that has met its limit counts as the most extreme finite one. Any other is no reading."""
    readings = np.where(np.isinf(readings) & ~is_complete[:, None], np.nan, readings)
    for column in readings.T:
        finite = column[np.isfinite(column)]
        if len(finite):
            column[:] = column.clip(finite.min(), finite.max())
        else:
            column[:] = np.sign(column)
    return readings
