"""A Gaussian process with a Matérn 5/2 kernel, a length for each input, and noise (Rasmussen and Williams, 2006).

Its *shape* is the logarithms of the lengths and, last, of the noise's share of the variance.
"""

import numpy as np
from scipy import linalg, optimize

from deap_ahx.arrays import Floats

_LENGTHS = (np.log(0.02), np.log(200.0))  # inputs run from 0 to 1
_NOISE = (np.log(1e-8), 0.0)  # its floor keeps the kernel's matrix regular, even with repeated points
_PRIOR_SPREAD = 1.5  # of a length's logarithm


def first_shape(n_inputs: int) -> Floats:
    """Distances grow with the root of the dimension, so the expected lengths do too."""
    return np.append(np.full(n_inputs, 0.5 * np.log(n_inputs)), np.log(1e-4))


def refined_shape(u: Floats, y: Floats, shape: Floats, steps: int) -> Floats:
    """Some steps towards the most probable shape."""
    if np.ptp(y) == 0:
        return shape
    bounds = [_LENGTHS] * u.shape[1] + [_NOISE]
    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
    found = optimize.minimize(misfit, shape, (u, y - y.mean()), "L-BFGS-B", jac=True, bounds=bounds, options=options)
    return found.x if np.isfinite(found.x).all() else shape


class GaussianProcess:
    def __init__(self, u: Floats, y: Floats, shape: Floats, prior: float) -> None:
        """`prior` is the value that it expects far from all of `u`."""
        self._lengths, self._mean = np.exp(shape[:-1]), prior
        self._z = u / self._lengths
        self._whitener = _whitener(_matern(_distances(self._z, self._z)), np.exp(shape[-1]))
        white = self._whitener @ (y - self._mean)
        self._weights, self._variance = self._whitener.T @ white, white @ white / len(y)
        left_out_errors = self._weights / (self._whitener**2).sum(axis=0)
        self.unexplained = float(np.mean(left_out_errors**2) / y.var()) if y.var() else 0.0

    def mean(self, u: Floats) -> Floats:
        return self._mean + _matern(_distances(u / self._lengths, self._z)) @ self._weights

    def deviation(self, u: Floats) -> Floats:
        white = _matern(_distances(u / self._lengths, self._z)) @ self._whitener.T
        return np.sqrt(self._variance * np.maximum(1 - np.einsum("ij,ij->i", white, white), 1e-12))


def _distances(a: Floats, b: Floats) -> Floats:
    """Times the root of 5."""
    squares = np.column_stack([a, (a * a).sum(axis=1), np.ones(len(a))])
    squares = squares @ (5 * np.column_stack([-2 * b, np.ones(len(b)), (b * b).sum(axis=1)])).T
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _matern(r: Floats) -> Floats:
    return (1 + r * (1 + r / 3)) * np.exp(-r)


def _whitener(correlations: Floats, noise: float) -> Floats:
    """The inverse of the Cholesky factor. More noise is assumed until there is one."""
    while True:
        factor, failed = linalg.lapack.dpotrf(correlations + noise * np.eye(len(correlations)), lower=True)
        if not failed:
            return np.asarray(linalg.lapack.dtrtri(factor, lower=True)[0])
        noise *= 10


def misfit(shape: Floats, u: Floats, y: Floats) -> tuple[float, Floats]:
    """Minus the log posterior, with the variance at its best value, and the gradient."""
    z, noise = u / np.exp(shape[:-1]), np.exp(shape[-1])
    r = _distances(z, z)
    whitener = _whitener(_matern(r), noise)
    inverse = whitener.T @ whitener
    weights = inverse @ y
    variance = max(float(y @ weights) / len(y), 1e-300)
    tension = inverse - np.outer(weights, weights / variance)
    pull = tension * (5 / 3) * (1 + r) * np.exp(-r)
    surprise = (shape - first_shape(u.shape[1]))[:-1] / _PRIOR_SPREAD
    by_length = pull.sum(axis=1) @ z**2 - (z * (pull @ z)).sum(axis=0) + surprise / _PRIOR_SPREAD
    misfit = 0.5 * len(y) * np.log(variance) - np.log(whitener.diagonal()).sum() + 0.5 * surprise @ surprise
    return misfit, np.append(by_length, 0.5 * noise * tension.trace())
