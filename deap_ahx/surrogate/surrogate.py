"""The models of a whole problem, as the search needs them: objectives, limits, and failure."""

import numpy as np
from scipy.special import log_ndtr

from deap_ahx.common.arrays import Floats, first_occurrences
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.gaussian_process import Inputs, Posterior
from deap_ahx.surrogate.models import Learnt, Model, Target
from deap_ahx.surrogate.outputs import floor_of, penalised, step_of, tamed

MOST_LIMITS = 10  # more constraints are modelled in so many groups
_LAST_RESORT = -100.0  # a log chance that no gain makes up for
_CAUTION = 3.0  # standard deviations by which a design must be predicted not to fail; with 1, twice as many do
_RECENT = 10  # designs
_EXPECTED = 0.85  # far from all designs, an objective is expected to be worse than this share of them


class Observations:
    """Evaluated designs with minimised objectives `f` and constraints `g`, cleaned of what would mislead a model."""

    def __init__(self, genes: Floats, f: Floats, g: Floats) -> None:
        good = np.asarray(np.isfinite(f).all(axis=1) & (g < np.inf).all(axis=1))
        good[good.copy()] = ~penalised(np.hstack([f, g.clip(-1e100)])[good])
        self.good, self.genes, self.n_obj = good, genes[good], f.shape[1]
        self.f = np.column_stack([tamed(column) for column in f[good].T])
        limits = _grouped(g[good].clip(-1e100))
        # By index: objectives, then limits, then failure. What has never gone wrong needs no model.
        self.targets = {i: Target(self.genes, y, None, _EXPECTED) for i, y in enumerate(self.f.T)}
        self.targets |= {i: Target(self.genes, y, 0.0) for i, y in enumerate(limits.T, self.n_obj) if (y > 0).any()}
        self.failure = None if good.all() else self.n_obj + limits.shape[1]
        if self.failure is not None:
            self.targets[self.failure] = Target(genes, np.where(good, -1.0, 1.0), 0.0)
        repeated = ~np.isin(np.arange(len(self.f)), first_occurrences(self.f))
        self.on_plateau = float(repeated[-_RECENT:].sum() / _RECENT)  # the share of late designs that only tied
        self.violation = limits.clip(0).sum(axis=1)


class Surrogate:
    def __init__(self, seen: Observations, encoding: Encoding, learnt: dict[int, Learnt]) -> None:
        self.seen, self.encoding, inputs = seen, encoding, encoding.inputs(seen.genes)
        models = {
            i: Model(target, encoding.inputs(target.genes) if i == seen.failure else inputs, learnt[i])
            for i, target in seen.targets.items()
        }
        self.objectives = [models.pop(i) for i in range(seen.n_obj)]
        self._limits, self._any_failed = list(models.values()), seen.failure is not None
        self._floors = np.array([floor_of(column) for column in seen.f.T])
        self.steps = np.array([step_of(column) for column in seen.f.T])
        self.unexplained = max(model.unexplained for model in self.objectives)
        self.noise_share = max(model.noise_share for model in self.objectives)
        # Of the objectives of the designs that were seen.
        self.estimates = np.column_stack(
            [self.objective(i, each.process.fitted_values) for i, each in enumerate(self.objectives)]
        )

    def predict(self, inputs: Inputs) -> Floats:
        """The objectives, and last the sum of the unmet limits."""
        f = [self.objective(i, model.process.mean(inputs)) for i, model in enumerate(self.objectives)]
        excesses = [(model.process.mean(inputs) + model.prior).clip(0) for model in self._limits]
        return np.column_stack([*f, sum(excesses, np.zeros(len(inputs)))])

    def objective(self, i: int, predicted: Floats) -> Floats:
        return np.maximum(self.objectives[i].output(predicted), self._floors[i])

    def rounded(self, f: Floats) -> Floats:
        """Objectives as they would be read, so that a gain of less than half a step is none."""
        if not self.steps.any():
            return f
        least, steps = self.seen.f.min(axis=0), np.where(self.steps > 0, self.steps, 1.0)
        return np.where(self.steps > 0, least + np.round((f - least) / steps) * steps, f)

    def posteriors(self, inputs: Inputs) -> list[Posterior]:
        return [model.process.posterior(inputs) for model in self.objectives]

    def log_feasibility(self, inputs: Inputs) -> Floats:
        """The logarithm of the chance that a design meets all limits and does not fail."""
        total = np.zeros(len(inputs))
        for model in self._limits:
            posterior = model.process.posterior(inputs)
            mean, deviation = posterior.mean + model.prior, np.sqrt(posterior.variance)
            total += log_ndtr(-mean / (deviation + 1e-9))
        if self._any_failed:  # a failure teaches the objectives' models nothing, so their promise there never fades
            total += _LAST_RESORT * (mean + _CAUTION * deviation > 0)
        return total


def _grouped(g: Floats) -> Floats:
    if g.shape[1] <= MOST_LIMITS or not len(g):
        return g[:, :MOST_LIMITS]
    sizes = np.median(np.abs(g), axis=0)
    scaled = g / np.where(sizes > 0, sizes, 1.0)
    return np.column_stack([scaled[:, first::MOST_LIMITS].max(axis=1) for first in range(MOST_LIMITS)])
