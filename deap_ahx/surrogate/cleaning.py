"""Readings that would mislead a model: cliffs, outliers, floors and plateaus. Less is better in each."""

import numpy as np

from deap_ahx.common.arrays import Floats, first_occurrences
from deap_ahx.surrogate.outputs import ties_with

CLIFF = 100.0  # ranges of the better readings, from which a gap above them is a cliff
_ROUNDING = 1e-13  # of the whole range: readings that differ by less are one value
_PILED_UP = 0.01  # of their range: if half of them lie so near the least, they span decades, and wide gaps are usual
OUTLIER_GAP = 1.5  # ranges of all other readings, by which an outlier lies beyond them
LEAST_FOR_OUTLIERS = 10  # readings; with fewer, the others' range says little
FLAT = 0.5  # of the readings: if more are equal, the output is mostly flat
LEAST_ON_FLOOR = 3  # designs; two tie whenever an outlier has been moved
MOSTLY_DISTINCT = 0.9  # of the readings: if fewer are distinct, the output merely has few values


def levelled(y: Floats) -> Floats:
    """With the readings above a cliff moved to just above the others, in their order. Else those would all look alike.

    They may be penalties, or the true cost of a dear option, so they still compete.
    """
    if not len(y):
        return y
    ordered = np.sort(y) / 2  # the whole range may overflow
    gaps = np.diff(ordered)
    widths = ordered[:-1] - ordered[:1]
    below = np.arange(len(gaps))
    has_enough_below = below >= max(len(y) // 4, 2)
    median_widths = widths[below // 2]
    is_spread_below = (median_widths > _PILED_UP * widths) & (widths > _ROUNDING * np.ptp(ordered))
    cliffs = np.flatnonzero(has_enough_below & is_spread_below & (gaps / CLIFF > widths))
    if not len(cliffs):
        return y
    edge = 2 * ordered[cliffs[0]]
    width = 2 * widths[cliffs[0]]
    is_above = y > edge
    levels, ranks = np.unique(y[is_above], return_inverse=True)
    y = y.copy()
    y[is_above] = edge + width * (ranks + 1) / len(levels)
    return y


def winsorised(y: Floats) -> Floats:
    """With one outlier at either end moved to the next reading. If it is real, its neighbours will confirm it."""
    if len(y) < LEAST_FOR_OUTLIERS:
        return y
    least, second, *_, second_last, most = np.sort(y)
    reach = OUTLIER_GAP * (second_last - second)
    if not reach:
        return y
    if second - least > reach:
        least = second
    if most - second_last > reach:
        most = second_last
    return y.clip(least, most)


def floor_of(genes: Floats, y: Floats) -> float:
    """The best reading, if several designs share it, as they do an error of 0. A model would promise to go below."""
    is_best = ties_with(y.min(), y)
    others = y[~is_best]
    is_shared = len(first_occurrences(genes[is_best])) >= LEAST_ON_FLOOR
    if is_shared and len(np.unique(others)) > MOSTLY_DISTINCT * len(others):
        return float(y.min())
    return -np.inf


def is_mostly_flat(genes: Floats, y: Floats) -> bool:
    """Whether most designs read the same, as with yields of 0. A model would take the few others for noise.

    If a design was repeated, the model can tell noise by itself.
    """
    _, counts = np.unique(y, return_counts=True)
    is_flat = counts.max(initial=0) > FLAT * len(y)
    return bool(is_flat) and len(first_occurrences(genes)) == len(genes)
