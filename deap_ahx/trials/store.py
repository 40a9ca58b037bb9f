"""The finished trials in the order of their finishing, as far as memory allows, and the archive of the best."""

import copy
import itertools
import sys
from typing import Any, Self

import numpy as np

from deap_ahx.common import checks
from deap_ahx.notices import warn
from deap_ahx.problems.outcomes import Outcomes
from deap_ahx.trials.rows import INFO, Extras, Rows, joined
from deap_ahx.trials.thinning import bounded_front

MOST_ARCHIVED = 5000  # designs, once the log is full
_LOG_SHARE = 0.8  # of the memory limit; the rest is for the archive and its intake
_INTAKE = 10  # archives' worth of evaluations between two thinnings


class Columns:
    """Rows that only grow, so that a view of them stays true."""

    def __init__(self, n_var: int, outcomes: Outcomes, capacity: int) -> None:
        self.capacity = capacity
        self._outcomes = outcomes
        self._count = 0
        self._arrays: list[np.ndarray] = [np.empty((0, n_var)), outcomes.blank(0), np.empty(0, INFO)]
        self._extras: list[Extras] = []

    def __len__(self) -> int:
        return self._count

    def rows(self, start: int = 0) -> Rows:
        x, outputs, info = (array[start : self._count] for array in self._arrays)
        extras = self._extras[start : self._count]
        if extras:
            extras += [None] * (len(x) - len(extras))
        return Rows(self._outcomes, x, outputs, info, extras)

    def append(self, rows: Rows) -> None:
        start, end = self._count, self._count + len(rows)
        if end > len(self._arrays[0]):
            self._grow(end)
        for array, part in zip(self._arrays, (rows.x, rows.outputs, rows.info), strict=True):
            array[start:end] = part
        self._count = end
        if rows.extras:
            self._extras += [None] * (start - len(self._extras))
            self._extras += rows.extras

    def _grow(self, needed: int) -> None:
        # Pages cost nothing until they are written, and long strides keep the copying small.
        size = max(self.capacity, needed)
        while size // 16 >= max(needed, 2**15):
            size //= 16
        old, self._arrays = self._arrays, [np.empty((size, *each.shape[1:]), each.dtype) for each in self._arrays]
        for array, kept in zip(self._arrays, old, strict=True):
            array[: self._count] = kept[: self._count]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_arrays": [array[: self._count] for array in self._arrays]}


class Store:
    def __init__(self, n_var: int, outcomes: Outcomes, megabytes: float) -> None:
        self.megabytes = checks.number("log_megabytes", megabytes, 0)
        self._shape = n_var, outcomes
        self._row_bytes = 8 * (n_var + outcomes.width) + INFO.itemsize
        self._room = int(_LOG_SHARE * 1e6 * megabytes)  # bytes
        self._claimed = 0
        self.log = Columns(n_var, outcomes, self._room // self._row_bytes)
        self.overflow: Columns | None = None  # once the log is full: the best so far, then the latest
        self._archive = self.log.rows()
        self._archived = 0  # first rows of the log that the archive has seen
        self.unlogged = 0

    def candidates(self) -> Rows:
        """Rows that include the archive."""
        return _competing(self.log.rows()) if self.overflow is None else self.overflow.rows()

    def archive(self) -> Rows:
        if self.overflow is not None:
            return self.overflow.rows().best()
        self._archive = joined([self._archive, _competing(self.log.rows(self._archived))]).best()
        self._archived = len(self.log)
        return self._archive

    def add(self, rows: Rows) -> int:
        """Returns how many of the first rows the log had room for."""
        fitting = 0
        if self.overflow is None:
            fitting = self._claim_room(rows)
            if fitting == len(rows):
                self.log.append(rows)
                return fitting
            self.log.append(rows[:fitting])
            warn(
                f"the log is full at {len(self.log):,} evaluations. The run goes on, with an archive thinned to "
                f"{self._archive_size(rows):,} designs; to keep more, raise log_megabytes={self.megabytes:g}"
            )
            self.overflow = self._thinned(rows[:0], self._archive_size(rows))
            self._spill(self.log.rows())
        self.unlogged += len(rows) - fitting
        self._spill(rows[fitting:])
        return fitting

    def refill(self, log: Rows, overflow: Rows | None = None, capacity: int = 0) -> None:
        """Hold these rows in place of all others, even if the limit is lower now. Earlier views stay as they were."""
        self.log, self._claimed = Columns(*self._shape, self.log.capacity), 0
        self._archive, self._archived = self.log.rows(), 0
        self._claim_room(log)
        self.log.append(log)
        if overflow is not None:
            self.overflow = Columns(*self._shape, capacity)
            self.overflow.append(overflow)

    def snapshot(self) -> Self:
        """A view that later rows do not change. It must not be added to."""
        twin = copy.copy(self)
        twin.log, twin.overflow = copy.copy(self.log), copy.copy(self.overflow)
        return twin

    def _claim_room(self, rows: Rows) -> int:
        """How many of these rows fit in the log."""
        free = max(self._room - self._claimed, 0)
        if rows.extras:
            totals = list(itertools.accumulate(self._row_bytes + _size(extras) for extras in rows.extras))
            fitting, needed = sum(total <= free for total in totals), totals[-1]
        else:
            fitting, needed = min(len(rows), free // self._row_bytes), len(rows) * self._row_bytes
        self._claimed += needed
        return fitting

    def _archive_size(self, sample: Rows) -> int:
        row_bytes = self._row_bytes + max(map(_size, sample.extras), default=0)
        affordable = (1 - _LOG_SHARE) * 1e6 * self.megabytes / (2 * _INTAKE * row_bytes)  # a result copies it
        return int(np.clip(affordable, 100, MOST_ARCHIVED))

    def _spill(self, rows: Rows) -> None:
        assert self.overflow is not None
        rows = _competing(rows)
        while len(rows):
            room = self.overflow.capacity - len(self.overflow)
            self.overflow.append(rows[:room])
            rows = rows[room:]
            if len(self.overflow) == self.overflow.capacity:
                self.overflow = self._thinned(self.overflow.rows(), self.overflow.capacity // _INTAKE)

    def _thinned(self, rows: Rows, size: int) -> Columns:
        columns = Columns(*self._shape, _INTAKE * size)
        columns.append(rows[bounded_front(*rows.scores(), size)])
        return columns


def _competing(rows: Rows) -> Rows:
    """Those that may reach the front, in an order that does not depend on timing."""
    return rows.evaluated().inside().in_order()


def _size(extras: Extras) -> int:
    return sys.getsizeof(extras) + sum(map(sys.getsizeof, extras.values())) if extras else 0
