"""NSGA-II's survival: rank, then crowding distance (Deb et al., 2002)."""

import numpy as np

from deap_ahx.arrays import Floats, Ints
from deap_ahx.kernels.dominance import sort_fronts
from deap_ahx.kernels.jit import helper, kernel
from deap_ahx.kernels.rows import filled, sort_by


@helper
def assign_crowding(f: Floats, front: Ints, distance: Floats) -> None:
    """distance[row] = the mean, over objectives, of the gap between its neighbours / the front's range.

    The extremes get infinity, but a constant objective has none. Reorders `front`.
    """
    n_obj, last = f.shape[1], len(front) - 1
    key = np.empty(len(f), np.float64)
    for row in front:
        distance[row] = 0.0 if last > 1 else np.inf
    for k in range(n_obj - 1, -1, -1):
        for row in front:
            key[row] = f[row, k]
        sort_by(front, key)
        width = n_obj * (f[front[last], k] - f[front[0], k])
        if width > 0.0:
            distance[front[0]] = distance[front[last]] = np.inf
            for i in range(1, last):
                distance[front[i]] += (f[front[i + 1], k] - f[front[i - 1], k]) / width


@kernel
def best_by_crowding(f: Floats, violation: Floats, keep: int) -> tuple[Ints, Floats]:
    """The best `keep` rows, and the crowding distances by row."""
    rows, ends = sort_fronts(f, violation)
    distance = filled(len(f), 0.0)
    start = 0
    for end in ends:
        if start >= keep:
            break
        front = rows[start:end]
        assign_crowding(f, front, distance)
        if end > keep:
            closeness = np.empty(len(f), np.float64)
            for row in front:
                closeness[row] = -distance[row]
            sort_by(front, closeness)
        start = end
    return rows[:keep], distance
