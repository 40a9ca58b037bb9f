"""Never evaluating one design twice."""

import hashlib
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from deap_ahx.arrays import Floats
from deap_ahx.kernels.rng import Rng
from deap_ahx.kernels.variation import Box, mutate

_DIGEST_BYTES = 16
_NUDGES = 30


class Novelty:
    """Remembers a digest of every design, and moves a repeated one to a new place."""

    def __init__(self, box: Box, rng: Rng) -> None:
        self._box, self._rng = box, rng
        self._seen: dict[bytes, None] = {}
        self._grid = _every_design(box)
        free = box.low < box.up
        countable = box.integer[free].all() and free.sum() < 64
        self.space = math.prod(int(width) + 1 for width in box.up - box.low) if countable else math.inf

    def __len__(self) -> int:
        return len(self._seen)

    def claim(self, design: Floats) -> bool:
        """Record `design`, first changing it if it is a repeat. False if no new design is left."""
        for nudge in range(_NUDGES):
            if self._add(design):
                return True
            mutate(design, self._box, 1.0, 20.0 / (1 + nudge), self._rng)  # ever longer steps
        for candidate in self._grid:
            if self._add(candidate):
                design[:] = candidate
                return True
        return False

    def digests(self) -> NDArray[np.uint8]:
        return np.frombuffer(b"".join(self._seen), np.uint8).reshape(-1, _DIGEST_BYTES)

    def restore(self, digests: NDArray[np.uint8]) -> None:
        self._seen = dict.fromkeys(row.tobytes() for row in digests)

    def _add(self, design: Floats) -> bool:
        before = len(self._seen)
        self._seen[hashlib.blake2b((design + 0.0).tobytes(), digest_size=_DIGEST_BYTES).digest()] = None  # -0.0 is 0.0
        return len(self._seen) > before


def _every_design(box: Box) -> Iterator[Floats]:
    """Count through the box like an odometer. A real variable steps to the next float."""
    design = box.low.copy()
    while True:
        yield design
        for i in range(len(design)):
            if design[i] < box.up[i]:
                design[i] = max(math.nextafter(design[i], math.inf), design[i] + box.integer[i])
                break
            design[i] = box.low[i]
        else:
            return
