"""Evaluated designs, as the engine's parts hand them to each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from deap_ahx.arrays import Floats, Ints, first_occurrences
from deap_ahx.indicators import best_places
from deap_ahx.kernels.scoring import scored

Extras = dict[str, Any] | None
Saved = dict[str, Any]  # a part's state: arrays, what JSON can hold, and more of these mappings


@dataclass(frozen=True)
class Rows:
    x: Floats
    values: Floats  # objectives in the user's units, then constraints
    extras: Sequence[Extras] = ()  # one for each row, or none at all

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, places: slice | Ints) -> "Rows":
        if isinstance(places, slice):
            return Rows(self.x[places], self.values[places], self.extras[places])
        extras = [self.extras[i] for i in places.tolist()] if self.extras else ()
        return Rows(self.x[places], self.values[places], extras)

    def all_extras(self) -> Sequence[Extras]:
        return self.extras or [None] * len(self)

    def best(self, signs: Floats) -> "Rows":
        """The distinct designs that no other beats."""
        places = best_places(*scored(self.values, signs))
        return self[places[first_occurrences(self.x[places])]]

    def saved(self) -> Saved:
        return {"x": self.x, "values": self.values, "extras": list(self.extras)}


def joined(parts: Iterable[Rows]) -> Rows:
    first, *others = parts
    filled = [part for part in (first, *others) if len(part)]
    if len(filled) < 2:
        return filled[0] if filled else first
    extras = [each for part in filled for each in part.all_extras()] if any(part.extras for part in filled) else ()
    return Rows(np.vstack([part.x for part in filled]), np.vstack([part.values for part in filled]), extras)
