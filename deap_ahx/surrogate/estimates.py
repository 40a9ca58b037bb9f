"""Models of a run's outputs for reporting: estimates of noisy readings, and predictions at new designs."""

from typing import NamedTuple

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.gaussian_process import hyperparameter_samples, one_thread
from deap_ahx.surrogate.models import Model, TrainingData, first_guess, fit_with_restart
from deap_ahx.surrogate.stretching import restretched

_FIT_SAMPLE, _FIT_STEPS = 250, 60  # rows from which hyperparameters are learnt, and steps of L-BFGS
_MOST_FOR_ENSEMBLE, _ENSEMBLE = 120, 12  # with more rows than that, one set of hyperparameters is sure enough
_MOST_RESTRETCHINGS = 4
_QUADRATURE = np.polynomial.hermite_e.hermegauss(9)
_CHUNK = 250  # designs that are predicted at once


class Prediction(NamedTuple):
    mean: Floats
    std: Floats


class Estimator:
    """For each column of `values`, Gaussian processes that differ in their hyperparameters as the data allow."""

    def __init__(self, problem: Problem, genes: Floats, values: Floats) -> None:
        targets = [TrainingData(genes, column) for column in values.T]
        self.encoding, rng = Encoding(problem), np.random.default_rng(0)
        samples, learnt = (
            [target.sample(_FIT_SAMPLE) for target in targets],
            [first_guess(self.encoding)] * len(targets),
        )
        with one_thread():
            inputs = self.encoding.inputs(samples[0].genes)
            learnt = [
                fit_with_restart(each, inputs, its, _FIT_STEPS).parameters
                for each, its in zip(samples, learnt, strict=True)
            ]
            for turn in range(_MOST_RESTRETCHINGS):
                before = self.encoding
                self.encoding, learnt = restretched(before, samples, learnt, _FIT_STEPS, turn)
                if self.encoding is before:
                    break
            inputs, self._ensembles = self.encoding.inputs(genes), []
            for target, its in zip(targets, learnt, strict=True):
                best = Model(target, inputs, its)
                others = []
                if len(genes) <= _MOST_FOR_ENSEMBLE and np.ptp(target.y):
                    others = hyperparameter_samples(
                        inputs, target.warped(best.warp)[0], its.hyperparameters, _ENSEMBLE, rng
                    )
                self._ensembles.append(
                    [best, *(Model(target, inputs, its._replace(hyperparameters=each)) for each in others)]
                )
        self._values = values

    def predict(self, genes: Floats, with_noise: bool = False) -> Prediction:
        """A row for each design: of the true outputs, or `with_noise` of one reading."""
        parts = [
            self._moments(genes[start : start + _CHUNK], with_noise) for start in range(0, max(len(genes), 1), _CHUNK)
        ]
        return Prediction(*map(np.vstack, zip(*parts, strict=True)))

    def median(self, genes: Floats) -> Floats:
        """Quicker than `predict`, by the most probable hyperparameters alone."""
        chunks = (self.encoding.inputs(genes[start : start + _CHUNK]) for start in range(0, len(genes), _CHUNK))
        with one_thread():
            return np.block([[m.output(m.process.mean(each))[:, None] for m, *_ in self._ensembles] for each in chunks])

    def left_out(self) -> Floats:
        """Each value as the other rows predict it."""
        columns = zip(self._ensembles, self._values.T, strict=True)
        return np.column_stack(
            [best.warp.inverse(best.warp(y) - best.process.left_out_errors) for (best, *_), y in columns]
        )

    def explained(self) -> Floats:
        """For each output, R² of leave-one-out cross-validation, on the scale on which it is modelled."""
        return np.array([1 - best.unexplained for best, *_ in self._ensembles])

    def _moments(self, genes: Floats, with_noise: bool) -> Prediction:
        inputs, (nodes, weights), means, stds = self.encoding.inputs(genes), _QUADRATURE, [], []
        for ensemble in self._ensembles:
            outcomes = np.empty((len(ensemble), len(nodes), len(genes)))
            for model, its_outcomes in zip(ensemble, outcomes, strict=True):
                posterior = model.process.posterior(inputs)
                deviation = np.sqrt(posterior.variance + with_noise * model.process.noise_variance)
                its_outcomes[:] = model.output(posterior.mean + nodes[:, None] * deviation)
            shares = weights[:, None] / weights.sum() / len(ensemble)
            means.append((shares * outcomes).sum(axis=(0, 1)))
            stds.append(np.sqrt((shares * (outcomes - means[-1]) ** 2).sum(axis=(0, 1))))
        return Prediction(np.column_stack(means), np.column_stack(stds))
