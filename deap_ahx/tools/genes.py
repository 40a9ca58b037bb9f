"""Moving genes between DEAP individuals and arrays."""

import array
import functools
import math
import struct

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.kernels.variation import Box
from deap_ahx.tools.individuals import Individual


def storage(individual: Individual) -> str:
    """The type code of an individual's genes; empty for a list, which holds anything."""
    if isinstance(individual, list):
        return ""
    if isinstance(individual, np.ndarray):
        return individual.dtype.char
    if isinstance(individual, array.array):
        return individual.typecode
    if not hasattr(individual, "__setitem__"):
        raise TypeError(f"a {type(individual).__name__} cannot change in place; use a list, array or ndarray")
    return ""


def box_for(low: ArrayLike, up: ArrayLike, integer: ArrayLike, length: int, codes: set[str]) -> Box:
    """Bounds for `length` genes that storage of these type codes can hold without leaving them."""
    lows, ups, integers = checks.bounds(low, up, integer, length, "gene")
    for dtype in (np.dtype(code) for code in codes if code):
        if dtype.kind in "iu" and integers.all():
            if lows.min() < np.iinfo(dtype).min or ups.max() > np.iinfo(dtype).max:
                raise TypeError(f"{dtype} cannot hold genes from {lows.min():g} to {ups.max():g}; use a wider type")
        elif dtype.kind not in "fO":
            raise TypeError(f"{dtype} would truncate real genes; store floats, or pass integer=True")
        elif dtype.itemsize < 8:
            near_low, near_up = lows.astype(dtype), ups.astype(dtype)
            lows = np.where(near_low < lows, np.nextafter(near_low, near_up), near_low).astype(np.float64)
            ups = np.where(near_up > ups, np.nextafter(near_up, near_low), near_up).astype(np.float64)
    return Box(lows, ups, integers)


def read(parents: tuple[Individual, ...]) -> list[bytes]:
    """Each parent's genes as packed doubles, once all are known to be finite and of one length."""
    if not isinstance(parents[0], np.ndarray):
        try:
            pack = _doubles(len(parents[0])).pack
            if math.isfinite(sum(map(sum, parents))):
                return [pack(*parent) for parent in parents]
        except (struct.error, TypeError, OverflowError):
            pass  # the careful way explains what is wrong
    if len(lengths := set(map(len, parents))) > 1:
        raise ValueError(f"parents must have one length, not {' and '.join(map(str, sorted(lengths)))} genes")
    given = checks.floats("an individual", parents)
    if given.ndim != 2:
        raise ValueError(f"an individual must be a flat sequence of numbers, not of shape {given.shape[1:]}")
    if not np.isfinite(given).all():
        parent, gene = np.argwhere(~np.isfinite(given))[0]
        raise ValueError(f"gene {gene} of parent {parent + 1} is {given[parent, gene]}; genes must be finite")
    return [row.tobytes() for row in given]


@functools.cache
def _doubles(count: int) -> struct.Struct:
    return struct.Struct(f"{count}d")


def write(individual: Individual, code: str, genes: Floats, integer_places: list[int]) -> None:
    if isinstance(individual, np.ndarray):
        individual[:] = genes
        return
    values = genes.tolist()
    for place in integer_places:
        values[place] = int(values[place])
    individual[:] = array.array(code, values) if code else values
