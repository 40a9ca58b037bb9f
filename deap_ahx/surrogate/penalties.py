"""Telling the huge number by which a simulator reports its breakdown from a reading that is merely large."""

import numpy as np

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.trials.rows import Rows

_LEAST_PENALTY = 999.0
_NEARLY = 1.1e-3  # of a power of ten: 999 is that near, and so is 1e6 with an ordinary value added
_BEYOND_PHYSICS = 1e25  # from here on, as for the largest float, any digits will do
_GAP = 100.0  # ranges of the other readings, by which a penalty lies beyond them


def penalty_cells(rows: Rows) -> Flags:
    """Of shape (rows, outputs). A penalty lies far on an output's bad side, and is a number that a person would type.

    That is a power of ten or a row of nines, or else one value that fills several outputs of a row.
    """
    outcomes = rows.outcomes
    readings = rows.outputs[:, : len(outcomes.names)]
    suspects = _look_typed(readings)
    if not suspects.any():
        return suspects
    low_is_bad, high_is_bad = outcomes.bad_sides()
    cells = np.zeros_like(suspects)
    for k in np.flatnonzero(suspects.any(axis=0)):
        others = readings[np.isfinite(readings[:, k]) & ~suspects[:, k], k]
        if len(others) < 2:
            continue
        with np.errstate(over="ignore"):
            gap = _GAP * (np.ptp(others) or np.abs(others[0]))
            too_high = high_is_bad[k] & (readings[:, k] > others.max() + gap)
            too_low = low_is_bad[k] & (readings[:, k] < others.min() - gap)
        cells[:, k] = suspects[:, k] & (too_high | too_low)
    return cells


def _look_typed(readings: Floats) -> Flags:
    sizes = np.where(np.isfinite(readings), np.abs(readings), 0.0)
    is_large = sizes >= _LEAST_PENALTY
    if not is_large.any():
        return is_large
    exponents = np.log10(np.maximum(sizes, 1.0))
    is_round = np.abs(exponents - exponents.round()) <= np.log10(1 + _NEARLY)
    ordered = np.sort(sizes, axis=1)
    repeated = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], 0.0).max(axis=1, initial=0.0)
    return np.asarray(is_large & (is_round | (sizes >= _BEYOND_PHYSICS) | (sizes == repeated[:, None])))
