"""The models of a whole problem, as the search needs them: objectives, limits, and failure.

Shapes: n designs, m objectives. Objectives `f` are minimised, and a constraint `g` is met at 0 or less.
"""

import numpy as np
from scipy.special import log_ndtr

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.surrogate import cleaning
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.gaussian_process import Inputs, Posterior
from deap_ahx.surrogate.models import Model, Parameters, TrainingData

PRIOR_QUANTILE = 0.85  # far from all designs, an objective is expected to be worse than this share of them
FAILURE_MARGIN = 3.0  # standard deviations by which a design must be predicted not to fail
_MOST_LIMITS = 10  # more constraints are modelled in so many groups, to bound the time
_LAST_RESORT = -100.0  # a log chance that no improvement makes up for
_LEAST_CONSTRAINT = -1e100  # stands for minus infinity


class Observations:
    """Evaluated designs, cleaned of what would mislead a model. Only those that are `inside` the space compete.

    `genes`, `f` and `violation` are of the designs that succeeded. `training` has the data of each model by its
    index: the objectives, then the limits, then failure. What has never gone wrong needs no model.
    """

    def __init__(self, genes: Floats, f: Floats, g: Floats, inside: Flags) -> None:
        g = g.clip(_LEAST_CONSTRAINT)
        values = np.hstack([f, g])
        succeeded = np.isfinite(values).all(axis=1)
        succeeded[succeeded] = ~cleaning.penalised(values[succeeded])
        limits = _grouped(g[succeeded])

        self.n_obj = f.shape[1]
        self.genes = genes[succeeded]
        self.f = np.column_stack([cleaning.winsorised(y) for y in f[succeeded].T])
        self.violation = np.where(inside[succeeded], limits.clip(0).sum(axis=1), np.finfo(np.float32).max)

        self.training = {i: TrainingData(self.genes, y, None, PRIOR_QUANTILE) for i, y in enumerate(self.f.T)}
        for i, y in enumerate(limits.T, self.n_obj):
            if (y > 0).any():
                self.training[i] = TrainingData(self.genes, y, centre=0.0)
        self.failure_index = self.n_obj + limits.shape[1]
        if not succeeded.all():
            self.training[self.failure_index] = TrainingData(genes, np.where(succeeded, -1.0, 1.0), centre=0.0)


class Surrogate:
    def __init__(self, observations: Observations, encoding: Encoding, parameters: dict[int, Parameters]) -> None:
        self.observations = observations
        self.encoding = encoding
        models = {
            i: Model(data, encoding.inputs(data.genes), parameters[i]) for i, data in observations.training.items()
        }
        self.objectives = [models.pop(i) for i in range(observations.n_obj)]
        self._failure = models.get(observations.failure_index)
        self._limits = list(models.values())  # failure is one of them

        self._floors = [cleaning.floor_of(y) for y in observations.f.T]
        self.steps = np.array([cleaning.step_of(y) for y in observations.f.T])
        self.unexplained = max(model.unexplained for model in self.objectives)
        self.noise_share = max(model.noise_share for model in self.objectives)
        # The posterior means at the designs that succeeded, of shape (n, m).
        self.estimates = np.column_stack(
            [self.objective(i, model.process.fitted_values) for i, model in enumerate(self.objectives)]
        )

    def predict(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The objectives, of shape (n, m), and the sum of the unmet limits, of shape (n,)."""
        f = [self.objective(i, model.process.mean(inputs)) for i, model in enumerate(self.objectives)]
        violation = np.zeros(len(inputs))
        for model in self._limits:
            violation += (model.process.mean(inputs) + model.prior_mean).clip(0)
        return np.column_stack(f), violation

    def objective(self, i: int, predicted: Floats) -> Floats:
        """From what its Gaussian process predicts."""
        return np.maximum(self.objectives[i].output(predicted), self._floors[i])

    def rounded(self, f: Floats) -> Floats:
        """Objectives as they would be read, so that a gain of less than half a step is none."""
        if not self.steps.any():
            return f
        least = self.observations.f.min(axis=0)
        steps = np.where(self.steps > 0, self.steps, 1.0)
        return np.where(self.steps > 0, least + np.round((f - least) / steps) * steps, f)

    def posteriors(self, inputs: Inputs) -> list[Posterior]:
        return [model.process.posterior(inputs) for model in self.objectives]

    def log_feasibility(self, inputs: Inputs) -> Floats:
        """The logarithm of the chance that a design meets all limits and does not fail, of shape (n,)."""
        total = np.zeros(len(inputs))
        for model in self._limits:
            posterior = model.process.posterior(inputs)
            margin = -(posterior.mean + model.prior_mean) / (np.sqrt(posterior.variance) + 1e-9)
            total += log_ndtr(margin)
            if model is self._failure:  # a failure teaches the objectives' models nothing, so their promise never fades
                total += _LAST_RESORT * (margin < FAILURE_MARGIN)
        return total


def _grouped(g: Floats) -> Floats:
    """The worst constraint of each group, once all have the same typical size."""
    if g.shape[1] <= _MOST_LIMITS or not len(g):
        return g[:, :_MOST_LIMITS]
    sizes = np.median(np.abs(g), axis=0)
    scaled = g / np.where(sizes > 0, sizes, 1.0)
    return np.column_stack([scaled[:, first::_MOST_LIMITS].max(axis=1) for first in range(_MOST_LIMITS)])
