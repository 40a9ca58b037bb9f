"""Moving genes between DEAP individuals and arrays."""

import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx.common import checks
from deap_ahx.common.arrays import Floats
from deap_ahx.kernels.variation import Box
from deap_ahx.tools.individuals import Individual

_NEAR = 0.1  # of a gene's range: how far an unbounded mutation may stray without a warning
_INTS = (int, np.integer, np.bool_)


class Bounds:
    """Bounds as the user gave them: one value or one for each gene, with None or infinity for no bound."""

    def __init__(self, low: Any, up: Any, integer: ArrayLike) -> None:
        self._given = _filled(low, -np.inf), _filled(up, np.inf), np.array(integer)
        self._length = checks.length_of(*self._given)
        checks.bounds(*self._given, self._length or 1, "gene", finite=False)

    def box(self, length: int, codes: Sequence[str], open_ends: bool = False) -> Box:
        """Bounds for `length` genes that storage of these type codes can hold without leaving them.

        With `open_ends`, those of a real gene are the nearest values strictly inside.
        """
        checks.whole("the number of genes", length, 1)
        if self._length is not None and self._length > length:
            raise ValueError(
                f"the bounds have {self._length} values for {length} genes; pass low[:{length}] and up[:{length}]"
            )
        lows, ups, integers = checks.bounds(*self._given, length, "gene", finite=False)
        if open_ends:
            lows, ups = np.where(integers, [lows, ups], [_inwards(lows, ups), _inwards(ups, lows)])
        for dtype in (np.dtype(code) for code in set(codes) if code):
            if dtype.kind in "iu" and integers.all():
                least, most = max(np.iinfo(dtype).min, -(2**53)), min(np.iinfo(dtype).max, 2**53)
                lows, ups = np.nan_to_num(lows, neginf=least), np.nan_to_num(ups, posinf=most)
                if lows.min() < np.iinfo(dtype).min or ups.max() > np.iinfo(dtype).max:
                    raise TypeError(f"{dtype} cannot hold genes from {lows.min():g} to {ups.max():g}; use a wider type")
            elif dtype.kind not in "fO":
                raise TypeError(f"{dtype} would truncate real genes; store floats, or pass integer=True")
            elif dtype.itemsize < 8:
                near_low, near_up = lows.astype(dtype), ups.astype(dtype)
                lows = np.where(near_low < lows, np.nextafter(near_low, near_up), near_low).astype(np.float64)
                ups = np.where(near_up > ups, np.nextafter(near_up, near_low), near_up).astype(np.float64)
        return Box(lows, ups, integers, np.zeros(length, np.bool_))


def _filled(bound: Any, missing: float) -> Floats:
    given = np.array(bound, dtype=object)
    return checks.floats("a bound", np.where(np.equal(given, None), missing, given))  # type: ignore[call-overload]


def _inwards(bounds: Floats, opposite: Floats) -> Floats:
    return np.where(np.isfinite(bounds), np.nextafter(bounds, opposite), bounds)


def halfway_to_bounds(child: Floats, parent: Floats, box: Box) -> None:
    """Put each real gene that lies beyond a bound halfway between that bound and the parent's gene."""
    clipped = child.clip(box.low, box.up)
    beyond = (clipped != child) & ~box.integer
    child[beyond] = (clipped[beyond] + parent[beyond]) / 2


def int_places(parents: Sequence[Individual], places: Sequence[int]) -> list[int]:
    """Those of the `places` at which every parent holds an int, and not a float."""
    return [place for place in places if all(isinstance(parent[place], _INTS) for parent in parents)]


def surroundings(box: Box) -> tuple[Floats, Floats]:
    """The least and greatest value of each gene that is not far outside the box."""
    width = box.up - box.low
    sizes = np.abs(np.nan_to_num([box.low, box.up], posinf=0, neginf=0)).max(axis=0, initial=1)
    margin = _NEAR * np.where((width > 0) & (width < np.inf), width, sizes)
    return box.low - margin, box.up + margin


def storage(individual: Individual) -> str:
    """The type code of an individual's genes; empty for a list, which holds anything."""
    if isinstance(individual, np.ndarray):
        return individual.dtype.char
    if isinstance(individual, array.array):
        return individual.typecode
    if not hasattr(individual, "__setitem__"):
        raise TypeError(f"a {type(individual).__name__} cannot change in place; use a list, array or ndarray")
    return ""


def read(parents: Sequence[Individual]) -> Floats:
    """The parents' genes, a row for each."""
    if len(lengths := set(map(len, parents))) > 1:
        raise ValueError(f"parents must have one length, not {' and '.join(map(str, sorted(lengths)))} genes")
    given = checks.floats("an individual", parents)
    if given.ndim != 2:
        raise ValueError(f"an individual must be a flat sequence of numbers, not of shape {given.shape[1:]}")
    return given


def write(individual: Individual, genes: Floats, integer_places: list[int]) -> None:
    values = genes.tolist()
    for place in integer_places:
        values[place] = int(values[place])
    individual[:] = array.array(individual.typecode, values) if isinstance(individual, array.array) else values
