"""Choosing among the points of a front. All objectives are minimised."""

import numpy as np

from deap_ahx.arrays import Floats, Ints


def _shortfalls(f: Floats) -> Floats:
    widths = np.ptp(f, axis=0)
    return (f - f.min(axis=0)) / np.where(widths > 0, widths, 1.0)


def compromise(f: Floats, weights: Floats) -> int:
    """The row whose worst weighted shortfall is least."""
    shortfalls = _shortfalls(f)
    return int(np.lexsort((shortfalls.sum(axis=1), (weights * shortfalls).max(axis=1)))[0])


def spread_places(f: Floats, count: int) -> Ints:
    """Rows that stand for all: the best in each objective, then each time the farthest from those so far."""
    if len(f) <= count:
        return np.arange(len(f))
    points = _shortfalls(f)
    ends = [int(np.lexsort((points.sum(axis=1), column))[0]) for column in points.T]
    picks, gaps = list(dict.fromkeys(ends)), np.full(len(f), np.inf)
    for i in range(count - 1):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picks[i]], axis=1))
        gaps[picks[i]] = -1.0
        if len(picks) == i + 1:
            picks.append(int(gaps.argmax()))
    return np.array(picks[:count])
