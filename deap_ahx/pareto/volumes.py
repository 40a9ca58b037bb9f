"""The hypervolume of minimised points: exact where that is quick, else a repeatable estimate."""

import itertools
from collections.abc import Iterable

import moocore
import numpy as np

from deap_ahx.common.arrays import Flags, Floats

MOST_EXACT_OBJECTIVES = 6  # above this, a hundred points can take minutes
_FEW_POINTS = 12  # which are quick with any number of objectives
_MOOCORE_LIMIT = 31  # objectives
_MOST_POLAR_OBJECTIVES = 12  # above this, too few rays reach the far corners
_SAMPLES, _QUICK_SAMPLES = 2**16, 2**11
_GROWTH_STEPS = 40


class Estimate(float):
    """A number that says that it is an estimate when it is printed."""

    def __repr__(self) -> str:
        return f"{float(self):.4g} (estimate)"


def volume(points: Floats, corner: Floats, exact: bool | None, samples: int = _SAMPLES) -> float:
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
        return Estimate(longest.prod() * moocore.hv_approx(-sides, np.zeros(len(corner)), nsamples=samples))
    return Estimate(longest.prod() * _union_of_boxes(sides, samples))


def volumes_beside(final: Floats, fronts: Iterable[Floats]) -> list[float]:
    """Quick volumes to judge progress by, up to a point that lies one range beyond the `final` front."""
    # A few far points that nothing happens to dominate must not set the scale.
    ideal, worst = final.min(axis=0), np.quantile(final, 0.9, axis=0)
    widths = np.where(worst > ideal, worst - ideal, np.abs(ideal))
    widths[widths == 0] = 1.0
    corner = np.full(len(ideal), 2.0)
    return [volume((front - ideal) / widths, corner, len(ideal) <= 3, _QUICK_SAMPLES) for front in fronts]


def growth(f: Floats, feasible: Flags) -> list[tuple[int, float]]:
    """The share of the final volume that the first so many rows reach, at some even steps."""
    ends, fronts = np.unique(np.linspace(0, len(f), _GROWTH_STEPS + 1).astype(int)).tolist(), [f[:0]]
    if not feasible.any():
        return []
    for start, end in itertools.pairwise(ends):
        points = np.vstack([fronts[-1], f[start:end][feasible[start:end]]])
        fronts.append(
            points[moocore.is_nondominated(points)] if len(points) and f.shape[1] > 1 else np.sort(points, 0)[:1]
        )
    volumes = volumes_beside(fronts[-1], fronts)
    return [(end, each / (volumes[-1] or 1.0)) for end, each in zip(ends, volumes, strict=True)]


def _union_of_boxes(sides: Floats, count: int) -> float:
    """Karp and Luby's estimate: draw points from the boxes, and count each by 1 / the boxes that hold it."""
    rng, volumes = np.random.default_rng(0), sides.prod(axis=1)
    owners = np.searchsorted(volumes.cumsum(), (np.arange(count) + 0.5) / count * volumes.sum())
    samples, holders = rng.random((sides.shape[1], count)) * sides[owners].T, np.zeros(count)
    for box in sides:
        holders += (samples <= box[:, None]).all(axis=0)
    return float(volumes.sum() * np.mean(1 / holders))
