"""Expected hypervolume improvement, by quasi-Monte Carlo, for batches and under noise (Daulton et al., 2021)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from deap_ahx.common.arrays import Floats
from deap_ahx.surrogate.gaussian_process import Inputs, Posterior
from deap_ahx.surrogate.surrogate import Surrogate

_BEST_CREDIBLE = 1.5  # boxes' widths: a promise further below the reference point counts as this
_DOUBT = 0.7  # multiplies the posterior's deviation, which in full explores more than a small budget repays
_PLATEAU_DOUBT = 4.0  # is added in proportion as picks stop changing the outputs, so that the search leaves a plateau
# Two more samples lie far out in the hopeful tail, with tiny weights. They rank candidates where no other sample
# improves on the front, as the logarithm does in LogEI (Ament et al., 2023).
_TAIL_DRAWS, _TAIL_WEIGHTS = (-3.0, -7.0), (1e-3, 1e-7)
_MOST_JOINT = 60  # uncertain designs that candidates are correlated with, since the cost grows with the cube
_JITTER = 1e-9  # of the largest variance


class Box(NamedTuple):
    """The part of objective space that counts."""

    ideal: Floats
    reference: Floats


class Improvement:
    """Hypervolume in polar form: the mean, over rays from the reference point, of a power of the longest reach.

    Each posterior sample gets rays of its own, so one sum covers both the volume and the uncertainty
    (Deng and Zhang, 2019).
    """

    def __init__(self, box: Box, samples: int, rays: int, rng: np.random.Generator) -> None:
        self._weights = np.append(np.full(samples, 1 / samples), _TAIL_WEIGHTS).astype(np.float32)
        n_obj, samples = len(box.ideal), len(self._weights)
        rays = rays if n_obj > 1 else 1
        normal = np.abs(stratified_normal(samples * rays, n_obj, rng)).T.reshape(n_obj, samples, 1, rays) + 1e-9
        self._slowness = (np.linalg.norm(normal, axis=0) / normal / np.sqrt(n_obj)).astype(np.float32)
        self._box, self._covered = box, np.zeros((samples, 1, rays), np.float32)

    def cover(self, points: Floats) -> None:
        """Count these as reached. They are indexed by sample, point and objective; one sample stands for all."""
        self._covered = np.maximum(self._covered, self._volumes(points).max(axis=1, keepdims=True, initial=0.0))

    def expected(self, points: Floats) -> Floats:
        gains = self._volumes(points)
        gains -= self._covered
        return np.asarray(
            np.tensordot(self._weights, np.maximum(gains, 0, out=gains), 1).mean(axis=1, dtype=np.float64)
        )

    def _volumes(self, points: Floats) -> np.ndarray:
        ideal, reference = self._box
        gaps = (
            ((reference - points) / (reference - ideal))
            .clip(0, _BEST_CREDIBLE if len(ideal) > 1 else 1e6)
            .astype(np.float32)
        )
        reach = gaps[..., 0, None] * self._slowness[0]
        for i in range(1, len(ideal)):
            np.minimum(reach, gaps[..., i, None] * self._slowness[i], out=reach)
        volumes = reach.copy()
        for _ in range(1, len(ideal)):
            volumes *= reach
        return volumes


class Candidates(NamedTuple):
    inputs: Inputs
    posteriors: list[Posterior]
    log_feasibility: Floats


class Acquisition:
    """Scores candidates by what they add to a front, and to some designs whose true values are not yet known.

    Those are pending, or were read with noise. Candidates are sampled jointly with them, so a near one adds little.
    """

    def __init__(self, model: Surrogate, improvement: Improvement, samples: int, rng: np.random.Generator) -> None:
        self._model, self._improvement, self._rng = model, improvement, rng
        draws = (_DOUBT + _PLATEAU_DOUBT * model.seen.on_plateau) * stratified_normal(
            samples, len(model.objectives), rng
        ).T
        self._draws = np.hstack([draws, np.tile(_TAIL_DRAWS, (len(draws), 1))])
        self._uncertain: list[Posterior] = []
        self._factors: list[Floats] = []
        self._their_draws = np.empty((*self._draws.shape, 0))

    def candidates(self, inputs: Inputs) -> Candidates:
        return Candidates(inputs, self._model.posteriors(inputs), self._model.log_feasibility(inputs))

    def add_uncertain(self, inputs: Inputs) -> None:
        """Count these designs as reached, at whatever values they take in each sample."""
        n_obj, samples, count = self._their_draws.shape
        joint = max(_MOST_JOINT - count, 0)
        if len(later := inputs[np.arange(joint, len(inputs))]):
            self._improvement.cover(self._outcomes(self._model.posteriors(later)))
        if not len(inputs := inputs[np.arange(min(joint, len(inputs)))]):
            return
        draws = _DOUBT * stratified_normal(samples, n_obj * len(inputs), self._rng).reshape(samples, n_obj, -1)
        self._their_draws = np.concatenate([self._their_draws, draws.transpose(1, 0, 2)], axis=2)
        if self._uncertain:
            inputs = Inputs(np.vstack([self._uncertain[0].inputs.u, inputs.u]), inputs.variables, inputs.ordered)
        self._uncertain, self._factors, outcomes = self._model.posteriors(inputs), [], []
        for i, (model, posterior) in enumerate(zip(self._model.objectives, self._uncertain, strict=True)):
            self._factors.append(_cholesky(model.process.covariance(posterior, posterior)))
            outcomes.append(self._model.objective(i, posterior.mean + self._their_draws[i] @ self._factors[i].T))
        self._improvement.cover(self._model.rounded(np.stack(outcomes, axis=2)[:, count:]))

    def scores(self, candidates: Candidates) -> Floats:
        """The logarithm of the expected improvement times the chance to be feasible."""
        expected = self._improvement.expected(self._outcomes(candidates.posteriors))
        return np.asarray(np.log(expected + 1e-20) + candidates.log_feasibility)

    def _outcomes(self, posteriors: list[Posterior]) -> Floats:
        """By sample, design and objective, given the values of the uncertain designs in that sample."""
        outcomes = []
        for i, (model, posterior) in enumerate(zip(self._model.objectives, posteriors, strict=True)):
            mean, variance = posterior.mean, posterior.variance
            if self._uncertain:
                covariance = model.process.covariance(self._uncertain[i], posterior)
                shared = linalg.solve_triangular(self._factors[i], covariance, lower=True, check_finite=False)
                mean, variance = mean + self._their_draws[i] @ shared, (variance - (shared**2).sum(axis=0)).clip(0)
            outcomes.append(self._model.objective(i, mean + self._draws[i, :, None] * np.sqrt(variance)))
        return self._model.rounded(np.stack(outcomes, axis=2))


def stratified_normal(count: int, width: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube of standard normal draws."""
    return np.asarray(ndtri((rng.permuted(np.tile(np.arange(count), (width, 1)), axis=1).T + 0.5) / count))


def _cholesky(covariance: Floats) -> Floats:
    jitter = _JITTER * np.abs(covariance).max() + 1e-300
    while True:
        factor, failed = linalg.lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=True)
        if not failed:
            return np.asarray(factor)
        jitter *= 10
