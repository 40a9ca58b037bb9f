"""Moving genes between DEAP individuals and arrays."""

import array

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.kernels.variation import Box
from deap_ahx.tools.individuals import Individual


def storage(individual: Individual) -> str:
    """The type code of an individual's genes; empty for a list, which holds anything."""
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


def write(individual: Individual, code: str, genes: Floats, integer_places: list[int]) -> None:
    if isinstance(individual, np.ndarray):
        individual[:] = genes
        return
    values = genes.tolist()
    for place in integer_places:
        values[place] = int(values[place])
    individual[:] = array.array(code, values) if code else values
