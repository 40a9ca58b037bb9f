"""The hypervolume of minimised points: exact where that is quick, else a repeatable estimate."""

import moocore
import numpy as np

from deap_ahx.arrays import Floats

MOST_EXACT_OBJECTIVES = 6  # above this, a hundred points can take minutes
_FEW_POINTS = 12  # which are quick with any number of objectives
_MOOCORE_LIMIT = 31  # objectives
_MOST_POLAR_OBJECTIVES = 12  # above this, too few rays reach the far corners
_SAMPLES = 2**16


class Estimate(float):
    """A number that says that it is an estimate when it is printed."""

    def __repr__(self) -> str:
        return f"{float(self):.4g} (estimate)"


def volume(points: Floats, corner: Floats, exact: bool | None) -> float:
    sides = (corner - points)[(points < corner).all(axis=1)]
    if len(sides) < 2:
        return float(sides.prod(axis=1).sum())
    if exact is None:
        exact = len(corner) <= MOST_EXACT_OBJECTIVES or (len(sides) <= _FEW_POINTS and len(corner) <= _MOOCORE_LIMIT)
    if exact and len(corner) > _MOOCORE_LIMIT:
        raise ValueError(f"exact=True takes at most {_MOOCORE_LIMIT} objectives, not {len(corner)}; leave it out")
    if exact or len(corner) == 1:
        return float(moocore.hypervolume(points, corner))
    longest = sides.max(axis=0)
    sides /= longest
    if len(corner) <= _MOST_POLAR_OBJECTIVES:
        return Estimate(longest.prod() * moocore.hv_approx(-sides, np.zeros(len(corner)), nsamples=_SAMPLES))
    return Estimate(longest.prod() * _union_of_boxes(sides))


def _union_of_boxes(sides: Floats) -> float:
    """Karp and Luby's estimate: draw points from the boxes, and count each by 1 / the boxes that hold it."""
    rng, volumes = np.random.default_rng(0), sides.prod(axis=1)
    owners = np.searchsorted(volumes.cumsum(), (np.arange(_SAMPLES) + 0.5) / _SAMPLES * volumes.sum())
    samples, holders = rng.random((sides.shape[1], _SAMPLES)) * sides[owners].T, np.zeros(_SAMPLES)
    for box in sides:
        holders += (samples <= box[:, None]).all(axis=0)
    return float(volumes.sum() * np.mean(1 / holders))
