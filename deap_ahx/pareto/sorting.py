"""Sorting into fronts, and NSGA-II's crowding distance (Deb et al., 2002).

`f` has shape (n, m) and is minimised. `violation` has shape (n,): 0 if feasible, and infinite for a failure.
The engine's compiled loop has kernels for the same rules, and a test holds the two equal.
"""

import moocore
import numpy as np

from deap_ahx.common.arrays import Floats, Ints


def scored(values: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """`f` and `violation`, for rows of objectives followed by constraints. A failure's objectives become 0."""
    n_obj = len(signs)
    f = values[:, :n_obj] * signs
    with np.errstate(over="ignore"):
        violation = np.maximum(values[:, n_obj:], 0.0).sum(axis=1)
    if np.isfinite(f).all() and np.isfinite(violation).all():
        return f, violation
    failed = ~(np.isfinite(f).all(axis=1) & np.isfinite(violation))
    f[failed] = 0.0
    violation[failed] = np.inf
    return f, violation


def best_first(f: Floats, violation: Floats) -> Ints:
    """All rows in NSGA-II's order: by front, and within one the least crowded first."""
    if not len(f):
        return np.arange(0)
    front = front_numbers(f, violation)
    return np.lexsort((-crowding_distances(f, front), front))


def front_numbers(f: Floats, violation: Floats) -> Ints:
    """Each row's front, from 0 for the best. The smaller violation wins, and between equal ones dominance decides."""
    if (violation == violation[0]).all():
        return moocore.pareto_rank(f).astype(np.int64)
    _, level, level_sizes = np.unique(violation, return_inverse=True, return_counts=True)
    rank = np.zeros(len(f), np.int64)
    for shared in np.flatnonzero(level_sizes > 1):
        rows = level == shared
        rank[rows] = moocore.pareto_rank(f[rows])
    return np.unique(level * len(f) + rank, return_inverse=True)[1]


def find_copies(f: Floats, front: Ints) -> tuple[Ints, Ints]:
    """For each row, how many earlier rows of its front have the same objectives, and which is the first of them all."""
    positions = np.arange(len(f))
    copies = np.zeros(len(f), np.int64)
    values = np.sort(f[:, 0])
    if (values[1:] != values[:-1]).all():  # as is usual with real genes
        return copies, positions
    keys = (*f.T, front)
    order = np.lexsort(keys)
    starts_group = np.zeros(len(f), np.bool_)
    for key in keys:
        ordered = key[order]
        starts_group[1:] |= ordered[1:] != ordered[:-1]
    group_start = np.maximum.accumulate(positions * starts_group)
    copies[order] = positions - group_start
    first = np.empty(len(f), np.int64)
    first[order] = order[group_start]
    return copies, first


def crowding_distances(f: Floats, front: Ints) -> Floats:
    """The mean, over objectives, of the gap between a row's neighbours in its front, as a share of the front's range.

    The extremes get infinity, but a constant objective has none. Fronts must be numbered without gaps.
    """
    n, m = f.shape
    # One sort serves all objectives and fronts: each pair of those is a group, and the groups lie end to end.
    group = np.add.outer(np.arange(m), m * front).ravel()
    values = f.T.ravel() / 2  # the whole range may overflow
    order = np.lexsort((values, group))
    values = values[order]
    sizes = np.bincount(group)
    last = sizes.cumsum() - 1
    first = last - sizes + 1

    gap = np.empty(n * m)
    gap[1:-1] = values[2:] - values[:-2]
    gap[first] = np.inf
    gap[last] = np.inf
    width = values[last] - values[first]
    constant = width == 0
    if constant.any():
        gap[(constant & (sizes > 2)).repeat(sizes)] = 0.0
        width[constant] = 1.0
    return np.bincount(order % n, gap / width.repeat(sizes)) / m
