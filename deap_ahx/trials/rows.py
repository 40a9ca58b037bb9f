"""Evaluated designs, as the parts of a run hand them to each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx.common.arrays import Flags, Floats, Ints, first_occurrences
from deap_ahx.kernels.scoring import scored
from deap_ahx.pareto.indicators import best_places
from deap_ahx.tables.states import ABANDONED, COMPLETE, FAILED

Extras = dict[str, Any] | None
Saved = dict[str, Any]  # a part's state: arrays, what JSON can hold, and more of these mappings

# What the table keeps of each trial beside its design and outputs, and the value that stands if nobody gives one.
INFO_COLUMNS = {
    "trial": (np.int64, -1),
    "state": (np.uint8, COMPLETE),
    "seconds": (np.float64, np.nan),
    "outside": (np.bool_, False),  # the design is not in the problem's space, and so never reaches the front
    "earlier": (np.bool_, False),  # it was finished before this run, and so costs none of the budget
}
INFO = np.dtype([(name, kind) for name, (kind, _) in INFO_COLUMNS.items()])
_DEFAULT_INFO = np.array([tuple(default for _, default in INFO_COLUMNS.values())], INFO)
_NO_INFO = _DEFAULT_INFO[:0]


def new_info(count: int, **columns: ArrayLike) -> np.ndarray:
    info = _DEFAULT_INFO.repeat(count)
    for name, column in columns.items():
        info[name] = column
    return info


@dataclass(frozen=True)
class Rows:
    x: Floats  # in a search, genes; in the table and in results, the numbers that the user sees
    values: Floats  # objectives in the user's units, then constraints
    extras: Sequence[Extras] = ()  # one for each row, or none at all
    info: np.ndarray = field(default_factory=lambda: _NO_INFO)  # likewise

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, indices: slice | Ints) -> "Rows":
        if isinstance(indices, slice):
            return Rows(self.x[indices], self.values[indices], self.extras[indices], self.info[indices])
        extras = [self.extras[i] for i in indices.tolist()] if self.extras else ()
        return Rows(self.x[indices], self.values[indices], extras, self.info[indices] if len(self.info) else _NO_INFO)

    def where(self, flags: Flags) -> "Rows":
        return self if flags.all() else self[np.flatnonzero(flags)]

    def all_extras(self) -> Sequence[Extras]:
        return self.extras or [None] * len(self)

    def best(self, signs: Floats) -> "Rows":
        """The distinct designs that no other beats."""
        indices = best_places(*scored(self.values, signs))
        return self[indices[first_occurrences(self.x[indices])]]

    def in_order(self) -> "Rows":
        """By trial number."""
        numbers = self.info["trial"]
        return self if (numbers[1:] > numbers[:-1]).all() else self[np.argsort(numbers, kind="stable")]

    def evaluated(self) -> "Rows":
        """The complete and the failed trials. One that was marked as failed in spite of its values gets NaN."""
        states = self.info["state"]
        if (states == COMPLETE).all():
            return self
        marked = (states == FAILED) & np.isfinite(self.values).all(axis=1)
        values = np.where(marked[:, None], np.nan, self.values) if marked.any() else self.values
        return Rows(self.x, values, self.extras, self.info).where((states >= COMPLETE) & (states != ABANDONED))

    def inside(self) -> "Rows":
        return self.where(~self.info["outside"])


def states_of(values: Floats, signs: Floats) -> Ints:
    return np.where(scored(values, signs)[1] == np.inf, FAILED, COMPLETE)


def joined(parts: Iterable[Rows]) -> Rows:
    first, *others = parts
    filled = [part for part in (first, *others) if len(part)]
    if len(filled) < 2:
        return filled[0] if filled else first
    extras = [each for part in filled for each in part.all_extras()] if any(part.extras for part in filled) else ()
    info = np.concatenate([part.info for part in filled]) if all(len(part.info) for part in filled) else _NO_INFO
    return Rows(np.vstack([part.x for part in filled]), np.vstack([part.values for part in filled]), extras, info)
