"""Cutting many evaluations down to a front of bounded size."""

import numpy as np

from deap_ahx.common.arrays import Flags, Floats, Ints
from deap_ahx.kernels.cells import least_in_each_cell
from deap_ahx.pareto.indicators import least_violating, non_dominated

_SIEVE_CELLS = 2**14
_FINEST_GRID = 20  # halvings of each objective's range
_BISECTIONS = 8


def bounded_front(f: Floats, violation: Floats, size: int) -> Ints:
    """The places of the best rows: all if they are at most `size`, and otherwise some from every part of the front."""
    places = least_violating(violation)
    if len(places) > size and f.shape[1] in (2, 3):  # with more objectives, the sieve would be too coarse
        places = places[~plainly_dominated(f.take(places, axis=0), size)]
    places = places[non_dominated(f.take(places, axis=0))]
    return places if len(places) <= size else places[_one_a_cell(f.take(places, axis=0), size)]


def plainly_dominated(f: Floats, typical: int) -> Flags:
    """Most of the dominated rows and no others, found without sorting.

    A grid over all objectives but the last spans the first `typical` rows. A row is dominated if any cell that is
    lower in all of them holds a last objective that is no greater.
    """
    *others, last = f.T
    side, cells = int(_SIEVE_CELLS ** (1 / len(others))), np.zeros(len(f), np.int64)
    for column in others:
        cells = cells * side + (_scaled(column, column[:typical]) * (side - 1)).astype(np.int64)
    least = np.full((side,) * len(others), np.inf)
    np.minimum.at(least.ravel(), cells, last)
    for axis in range(least.ndim):
        np.minimum.accumulate(least, axis, out=least)
    below = np.full_like(least, np.inf)
    below[(slice(1, None),) * least.ndim] = least[(slice(-1),) * least.ndim]
    return np.asarray(below.take(cells) <= last)


def _one_a_cell(f: Floats, size: int) -> Flags:
    """The front's ends, and the row with the least sum in each cell of the finest grid that leaves room for all."""
    scaled = np.array([_scaled(column, column) for column in f.T])
    ends, sums = scaled.argmin(axis=1)[: size - 1], scaled.sum(axis=0)
    mixers = np.random.default_rng(0).integers(2**63, size=(len(scaled), 1))

    def one_a_cell(halvings: float) -> Ints:
        return least_in_each_cell(((scaled * (2**halvings - 0.5)).astype(np.int64) * mixers).sum(axis=0), sums)

    coarse, fine = 0.0, float(_FINEST_GRID)
    for _ in range(_BISECTIONS):
        middle = (coarse + fine) / 2
        fits = len(one_a_cell(middle)) <= size - len(ends)
        coarse, fine = (middle, fine) if fits else (coarse, middle)
    chosen = np.zeros(len(f), np.bool_)
    chosen[one_a_cell(coarse)] = chosen[ends] = True
    return chosen


def _scaled(values: Floats, sample: Floats) -> Floats:
    """From 0 at the least of the sample to 1 at its greatest, and no further."""
    low, up = sample.min() / 2, sample.max() / 2  # the whole range may overflow
    return np.asarray(((values / 2).clip(low, up) - low) / (up - low or 1.0))
