"""Telling the huge number by which a simulator reports its breakdown from a reading that is merely large."""

import numpy as np

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.trials.rows import Rows

_NINES = [10.0**digits - 1 for digits in range(3, 10)]
_LEAST_POWER = 1e5  # of ten; a price may well be 10,000
_NEARLY = 1e-3  # of a power of ten, as when an ordinary value is added to it
_BEYOND_PHYSICS = 1e25  # from here on, as for the largest float, any digits will do
_GAP = 10.0  # ranges of the other readings, by which a placeholder lies beyond them


def placeholder_cells(rows: Rows, choices: Flags) -> Floats:
    """Of shape (rows, outputs): 1 for a placeholder far above the other readings, -1 for one far below, and else 0.

    A placeholder is a number that a person would type: a row of nines, a high power of ten, or one large value that
    fills several outputs. If it comes with just one option of one of the `choices`, it is that option's true value.
    """
    readings = rows.outputs[:, : len(rows.outcomes.names)]
    suspects = _look_typed(readings)
    sides = np.zeros(readings.shape)
    for k in np.flatnonzero(suspects.any(axis=0)):
        column = readings[:, k]
        measured = np.isfinite(column)
        others = column[measured & ~suspects[:, k]]
        if len(others) < 2:
            continue
        with np.errstate(over="ignore"):
            gap = _GAP * (np.ptp(others) or np.abs(others[0]))
            sides[suspects[:, k] & (column > others.max() + gap), k] = 1
            sides[suspects[:, k] & (column < others.min() - gap), k] = -1
        is_conceivable = np.abs(column[measured]).max() < _BEYOND_PHYSICS
        if is_conceivable and goes_with_an_option(rows.x[measured][:, choices], sides[measured, k] != 0):
            sides[:, k] = 0
    return sides


def penalty_cells(rows: Rows, choices: Flags) -> Flags:
    """The placeholders that lie on an output's bad side."""
    sides = placeholder_cells(rows, choices)
    low_is_bad, high_is_bad = rows.outcomes.bad_sides()
    return np.asarray(((sides > 0) & high_is_bad) | ((sides < 0) & low_is_bad))


def goes_with_an_option(options: Floats, chosen: Flags) -> bool:
    """Whether the `chosen` rows are just those that have one option in some column."""
    if not chosen.any():
        return False
    return bool(((options == options[chosen.argmax()]) == chosen[:, None]).all(axis=0).any())


def _look_typed(readings: Floats) -> Flags:
    sizes = np.where(np.isfinite(readings), np.abs(readings), 0.0)
    is_large = sizes >= _NINES[0]
    if not is_large.any():
        return is_large
    exponents = np.log10(np.maximum(sizes, 1.0))
    is_power = (np.abs(exponents - exponents.round()) <= np.log10(1 + _NEARLY)) & (sizes >= _LEAST_POWER)
    ordered = np.sort(sizes, axis=1)
    repeated = np.where(ordered[:, 1:] == ordered[:, :-1], ordered[:, 1:], 0.0).max(axis=1, initial=0.0)
    is_typed = np.isin(sizes, _NINES) | is_power | (sizes >= _BEYOND_PHYSICS) | (sizes == repeated[:, None])
    return np.asarray(is_large & is_typed)
