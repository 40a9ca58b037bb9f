"""Picking the candidates that are expected to add most hypervolume."""

import numpy as np

from deap_ahx.arrays import Floats

_RAYS = 48  # for each case
_REFERENCE = 1.2
_BEST_CREDIBLE = -0.2  # a promise further below the ideal point counts as this


class Gains:
    """Hypervolume in polar form: the mean, over rays from the reference point, of a power of the longest reach.

    Each outcome of the candidates gets rays of its own, so one sum covers both the volume and the uncertainty.
    """

    def __init__(self, front: Floats, outcomes: Floats, rng: np.random.Generator) -> None:
        """`outcomes` has the normalised objectives of each candidate, in each of some equally likely cases."""
        cases, _, n_obj = outcomes.shape
        normal = np.abs(rng.standard_normal((n_obj, cases, 1, _RAYS))) + 1e-9
        self._slowness = (np.linalg.norm(normal, axis=0) / normal / np.sqrt(n_obj)).astype(np.float32)
        self._reaches = self._volumes(outcomes)
        self._covered = self._volumes(front[None]).max(axis=1, keepdims=True, initial=0.0)

    def expected(self) -> Floats:
        return np.maximum(self._reaches - self._covered, 0).mean(axis=(0, 2), dtype=np.float64)

    def take(self, candidate: int) -> None:
        np.maximum(self._covered, self._reaches[:, [candidate]], out=self._covered)

    def _volumes(self, points: Floats) -> np.ndarray:
        gaps = (_REFERENCE - np.clip(points, _BEST_CREDIBLE, _REFERENCE)).astype(np.float32)
        reach = gaps[..., 0, None] * self._slowness[0]
        for k in range(1, points.shape[2]):
            np.minimum(reach, gaps[..., k, None] * self._slowness[k], out=reach)
        return reach ** points.shape[2]
