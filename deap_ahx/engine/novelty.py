"""Never evaluating one design twice."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.engine.rows import Saved
from deap_ahx.kernels.rng import Rng
from deap_ahx.kernels.variation import Box, mutate

_DIGEST_BYTES = 16
_NUDGES = 30
_MOST_REPAIRED_ALIKE = 100_000


class Novelty:
    """Remembers a digest of every design, and moves a repeated one to a new place."""

    def __init__(self, box: Box, rng: Rng) -> None:
        self._box, self._rng = box, rng
        self._seen: dict[bytes, None] = {}
        self._cursor: Floats | None = box.low.copy()  # how far a search through the whole box has come
        free = box.low < box.up
        countable = box.integer[free].all() and free.sum() < 64
        self._space = math.prod(int(width) + 1 for width in box.up - box.low) if countable else math.inf

    @property
    def exhausted(self) -> bool:
        return self._cursor is None or len(self._seen) >= self._space

    def note(self, designs: Floats) -> None:
        for design in designs:
            self._add(design)

    def claim(self, design: Floats, repair: Callable[[Floats], None]) -> bool:
        """Record `design`, first changing it if it is a repeat. False if no new design is left."""
        for nudge in range(_NUDGES):
            if self._add(design):
                return True
            mutate(design, self._box, 1.0, 20.0 / (1 + nudge), self._rng)  # ever longer steps
            repair(design)
        for _ in range(len(self._seen) + _MOST_REPAIRED_ALIKE):
            if self._cursor is None:
                break
            design[:] = self._cursor
            repair(design)
            if self._add(design):
                return True
            self._cursor = _following(self._cursor, self._box)
        self._cursor = None
        return False

    def saved(self) -> Saved:
        digests = np.frombuffer(b"".join(self._seen), np.uint8).reshape(-1, _DIGEST_BYTES)
        return {"digests": digests, "exhausted": self.exhausted}

    def restore(self, saved: Saved) -> None:
        self._seen = dict.fromkeys(row.tobytes() for row in saved["digests"])
        self._cursor = None if saved["exhausted"] else self._cursor

    def _add(self, design: Floats) -> bool:
        before = len(self._seen)
        self._seen[hashlib.blake2b((design + 0.0).tobytes(), digest_size=_DIGEST_BYTES).digest()] = None  # -0.0 is 0.0
        return len(self._seen) > before


def _following(design: Floats, box: Box) -> Floats | None:
    """Count through the box like an odometer. A real variable steps to the next float."""
    for i in range(len(design)):
        if design[i] < box.up[i]:
            design[i] = max(math.nextafter(design[i], math.inf), design[i] + box.integer[i])
            return design
        design[i] = box.low[i]
    return None
