"""Readings that would mislead a model: penalties, outliers, and values that come in steps. Less is better in each."""

import numpy as np

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.surrogate.outputs import LARGEST, ties_with

_PENALTY_GAP = 1e3  # a penalty is so many times as large as any other value
_LEAST_PENALTY = 999.0  # or ordinary values would pass for penalties beside a few that are nearly zero
_PENALTY_SPREAD = 10.0  # and the penalties of one kind are within this factor of each other
OUTLIER_GAP = 1.5  # ranges of all other readings, by which an outlier lies beyond them
_LEAST_FOR_OUTLIERS = 10  # readings; with fewer, the others' range says little
_MOSTLY_DISTINCT = 0.9  # of the readings


def penalised(values: Floats) -> Flags:
    """The rows in which a simulator has reported its breakdown by a huge number. Less is better in each column."""
    flags = np.zeros(len(values), np.bool_)
    for column in values.T:
        huge = np.abs(column) > LARGEST
        while not huge.all():
            top = ~huge & (column >= max(column[~huge].max() / _PENALTY_SPREAD, _LEAST_PENALTY))
            rest = np.abs(column[~huge & ~top])
            if len(rest) < 2 or not 0 < rest.max() < column[top].min(initial=np.inf) / _PENALTY_GAP or not top.any():
                break
            huge |= top
        flags |= huge
    return flags


def winsorised(y: Floats) -> Floats:
    """With one outlier at either end moved to the next reading. If it is real, its neighbours will confirm it."""
    if len(y) < _LEAST_FOR_OUTLIERS:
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


def floor_of(y: Floats) -> float:
    """If several designs share the best value and hardly any others tie, it is probably the best that can be had."""
    at_best = ties_with(y.min(), y)
    others = y[~at_best]
    if at_best.sum() > 1 and len(np.unique(others)) > _MOSTLY_DISTINCT * len(others):
        return float(y.min())
    return -np.inf


def step_of(y: Floats) -> float:
    """If many readings tie, as whole percentages do, the least difference between two; and otherwise 0."""
    others = y[~ties_with(y.min(), y)]
    distinct = np.unique(others)
    if 1 < len(distinct) < _MOSTLY_DISTINCT * len(others):
        return float(np.diff([y.min(), *distinct]).min())
    return 0.0
