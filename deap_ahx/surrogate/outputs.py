"""Output warping (Snelson et al., 2003), for values that span decades."""

from typing import NamedTuple

import numpy as np

from deap_ahx.common.arrays import Flags, Floats

LARGEST = 1e150  # whose square is still finite
_LARGEST_WARPED = 300.0  # whose sinh is still finite
_ROUNDING = 1e-9  # of the usual gap between values


class Warp(NamedTuple):
    """Linear within `scale` of `centre`, and logarithmic beyond."""

    centre: float
    scale: float

    def __call__(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = (y - self.centre) / self.scale
        return np.asarray(np.arcsinh(scaled.clip(-LARGEST, LARGEST)))

    def inverse(self, warped: Floats) -> Floats:
        return self.centre + self.scale * np.sinh(warped.clip(-_LARGEST_WARPED, _LARGEST_WARPED))

    def log_jacobian(self, y: Floats) -> float:
        """Summed over the values. It makes the likelihoods under two warps comparable."""
        return float(-np.log(np.hypot(self.scale, y - self.centre)).sum())


def warps_for(y: Floats, centre: float | None) -> list[Warp]:
    """From nearly linear to logarithmic. They are centred on the least value, unless a `centre` is given."""
    least = y.min()
    middle = least if centre is None else centre
    at_middle = ties_with(middle, y)
    gaps = np.sort(np.abs(y - middle)[~at_middle])
    gaps = gaps[gaps > np.finfo(float).tiny]
    if not len(gaps):
        return [Warp(middle, 1.0)]

    median = gaps[len(gaps) // 2]
    smallest_tenth = gaps[len(gaps) // 10]
    warps = [Warp(middle, 3 * gaps[-1]), Warp(middle, 2 * median)]
    if at_middle.sum() < 2:  # the likelihood of a logarithm grows without end on values that tie at its centre
        warps += [Warp(middle, median / 2), Warp(middle, min(smallest_tenth, median / 5))]
    spans_a_decade = 0 < least < y.max() / 10
    if centre is None and spans_a_decade and ties_with(0.0, y).sum() < 2:
        warps.append(Warp(0.0, max(least / 2, np.finfo(float).tiny)))  # the plain logarithm
    return warps


def ties_with(value: float, y: Floats) -> Flags:
    """Equal but for rounding, as the cosine of a right angle is to zero."""
    gaps = np.abs(y - value)
    upper_quartile = np.sort(gaps)[3 * len(gaps) // 4]
    return np.asarray(gaps <= _ROUNDING * upper_quartile)
