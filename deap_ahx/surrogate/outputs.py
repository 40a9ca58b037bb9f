"""Making outputs fit for a Gaussian process: penalties, wild readings, and values that span decades."""

from typing import NamedTuple

import numpy as np

from deap_ahx.common.arrays import Flags, Floats

_PENALTY_GAP = 1e3  # a penalty is so many times as large as any other value
_LEAST_PENALTY = 999.0  # or ordinary values would pass for penalties beside a few that are nearly zero
_PENALTY_SPREAD = 10.0  # and the penalties of one kind are within this factor of each other
_LARGEST = 1e150  # whose square is still finite
_WILD_GAP = 1.5  # ranges of all other readings, by which a wild one lies beyond them
_FEW_DISTINCT = 0.9  # of the readings
_LEAST_FOR_WILD = 10  # readings


class Warp(NamedTuple):
    """Output warping (Snelson et al., 2003): linear within `scale` of `centre`, and logarithmic beyond."""

    centre: float
    scale: float

    def __call__(self, y: Floats) -> Floats:
        return np.asarray(np.arcsinh(((y - self.centre) / self.scale).clip(-_LARGEST, _LARGEST)))

    def inverse(self, warped: Floats) -> Floats:
        return self.centre + self.scale * np.sinh(warped.clip(-300, 300))

    def log_slope(self, y: Floats) -> float:
        """Summed over the values: what makes the likelihoods under two warps comparable."""
        return float(-np.log(np.hypot(self.scale, y - self.centre)).sum())


def warps_for(y: Floats, centre: float | None) -> list[Warp]:
    """From nearly linear to logarithmic. They are centred on the least value unless a `centre` is given."""
    middle = y.min() if centre is None else centre
    tied = _at(middle, y)
    if not len(gaps := np.abs(y - middle)[~tied]):
        return [Warp(middle, 1.0)]
    typical, small = np.quantile(gaps, [0.5, 0.1])
    warps = [Warp(middle, scale) for scale in (3 * gaps.max(), 2 * typical, 0.5 * typical, min(small, 0.2 * typical))]
    # The likelihood of a logarithm would grow without end on values that tie at its centre.
    positive = centre is None and 0 < y.min() < y.max() / 10 and _at(0.0, y).sum() < 2
    return warps[: 2 if tied.sum() > 1 else None] + [Warp(0.0, y.min() / 2)] * bool(positive)


def penalised(values: Floats) -> Flags:
    """The rows in which a simulator has reported its breakdown by a huge number. Less is better in each column."""
    flags = np.zeros(len(values), np.bool_)
    for column in values.T:
        huge = np.abs(column) > _LARGEST
        while not huge.all():
            top = ~huge & (column >= max(column[~huge].max() / _PENALTY_SPREAD, _LEAST_PENALTY))
            rest = np.abs(column[~huge & ~top])
            if len(rest) < 2 or not 0 < rest.max() < column[top].min(initial=np.inf) / _PENALTY_GAP or not top.any():
                break
            huge |= top
        flags |= huge
    return flags


def tamed(y: Floats) -> Floats:
    """With one wild reading at either end moved to the next one. If it is real, its neighbours will confirm it."""
    if len(y) < _LEAST_FOR_WILD:
        return y
    least, second, *_, second_last, most = np.sort(y)
    reach = _WILD_GAP * (second_last - second)
    low, up = second if second - least > reach else least, second_last if most - second_last > reach else most
    return y.clip(low, up) if reach else y


def floor_of(y: Floats) -> float:
    """If several designs share the best value and hardly any others tie, it is probably the best that can be had."""
    at_best = _at(y.min(), y)
    return (
        float(y.min())
        if at_best.sum() > 1 and len(np.unique(y[~at_best])) > _FEW_DISTINCT * (~at_best).sum()
        else -np.inf
    )


def step_of(y: Floats) -> float:
    """If many readings tie, as whole percentages do, the least difference between two; and otherwise 0."""
    distinct = np.unique(y[~_at(y.min(), y)])
    tied = 1 < len(distinct) < _FEW_DISTINCT * np.count_nonzero(y > y.min())
    return float(np.diff([y.min(), *distinct]).min()) if tied else 0.0


def _at(value: float, y: Floats) -> Flags:
    """Equal but for rounding, as the cosine of a right angle is to zero."""
    gaps = np.abs(y - value)
    return np.asarray(gaps <= 1e-9 * np.quantile(gaps, 0.75))
