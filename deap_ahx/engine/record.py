"""Every evaluation, in order, as far as memory allows. The archive derives from it."""

import itertools
import sys

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.engine.rows import Extras, Rows, Saved, joined
from deap_ahx.engine.thinning import bounded_front
from deap_ahx.kernels.scoring import scored
from deap_ahx.notices import warn

MOST_ARCHIVED = 5000  # designs, once the log is full
_LOG_SHARE = 0.8  # of the memory limit; the rest is for the archive and its intake
_INTAKE = 10  # archives' worth of evaluations between two thinnings


class _Table:
    """Rows that only grow, so that a view of them stays true."""

    def __init__(self, n_var: int, width: int, capacity: int) -> None:
        self.capacity, self._count = capacity, 0
        self._x, self._values = np.empty((0, n_var)), np.empty((0, width))
        self._extras: list[Extras] = []

    def __len__(self) -> int:
        return self._count

    def rows(self, start: int = 0) -> Rows:
        return Rows(self._x[start : self._count], self._values[start : self._count], self._extras[start:])

    def append(self, rows: Rows) -> None:
        start, end = self._count, self._count + len(rows)
        if end > len(self._x):
            self._grow(end)
        self._x[start:end], self._values[start:end], self._count = rows.x, rows.values, end
        if rows.extras or self._extras:
            self._extras += [None] * (start - len(self._extras))
            self._extras += rows.all_extras()

    def _grow(self, needed: int) -> None:
        # Pages cost nothing until they are written, and long strides keep the copying small.
        size = max(self.capacity, needed)
        while size // 16 >= max(needed, 2**15):
            size //= 16
        kept = self._x[: self._count], self._values[: self._count]
        self._x, self._values = (np.empty((size, part.shape[1])) for part in kept)
        self._x[: self._count], self._values[: self._count] = kept

    def __getstate__(self) -> Saved:
        return {**vars(self), "_x": self._x[: self._count], "_values": self._values[: self._count]}


class Record:
    def __init__(self, n_var: int, width: int, signs: Floats, megabytes: float) -> None:
        self.megabytes, self._signs, self._shape = checks.number("log_megabytes", megabytes, 0), signs, (n_var, width)
        self._row_bytes = 8 * (n_var + width)
        self._room, self._claimed = int(_LOG_SHARE * 1e6 * megabytes), 0  # bytes
        self._log = _Table(n_var, width, self._room // self._row_bytes)
        self._overflow: _Table | None = None  # once the log is full: the best so far, then the latest
        self._archive, self._archived = self._log.rows(), 0  # of so many first rows of the log
        self.unlogged = 0
        self.summed = 0  # first rows whose constraints are known only by their sum, from an old checkpoint

    @property
    def full(self) -> bool:
        return self._overflow is not None

    def log(self, start: int = 0) -> Rows:
        return self._log.rows(start)

    def log_bytes(self) -> int:
        return self._claimed

    def candidates(self) -> Rows:
        """Rows that include the archive."""
        return (self._log if self._overflow is None else self._overflow).rows()

    def archive(self) -> Rows:
        if self._overflow is not None:
            return self._overflow.rows().best(self._signs)
        self._archive = joined([self._archive, self._log.rows(self._archived)]).best(self._signs)
        self._archived = len(self._log)
        return self._archive

    def add(self, rows: Rows) -> None:
        if self._overflow is None:
            fitting = self._claim_room(rows)
            self._log.append(rows[:fitting])
            if fitting == len(rows):
                return
            warn(
                f"the log is full at {len(self._log):,} evaluations. The run goes on, with an archive thinned to "
                f"{self._archive_size(rows):,} designs; to keep more, raise log_megabytes={self.megabytes:g}"
            )
            self._overflow = self._thinned(rows[:0], self._archive_size(rows))
            self._spill(self.log())
            rows = rows[fitting:]
        self.unlogged += len(rows)
        self._spill(rows)

    def saved(self) -> Saved:
        overflow = self._overflow
        kept = None if overflow is None else {**overflow.rows().saved(), "capacity": overflow.capacity}
        return {"log": self.log().saved(), "overflow": kept, "unlogged": self.unlogged, "summed": self.summed}

    def restore(self, saved: Saved) -> None:
        """A stored log opens whole, even if the limit is lower now."""
        log, self.unlogged, self.summed = Rows(**saved["log"]), saved["unlogged"], saved["summed"]
        self._claim_room(log)
        self._log.append(log)
        if saved["overflow"] is not None:
            overflow = dict(saved["overflow"])
            self._overflow = _Table(*self._shape, overflow.pop("capacity"))
            self._overflow.append(Rows(**overflow))

    def _claim_room(self, rows: Rows) -> int:
        """How many of these rows fit in the log."""
        free = max(self._room - self._claimed, 0)
        if rows.extras:
            totals = list(itertools.accumulate(self._row_bytes + _size(extras) for extras in rows.extras))
            fitting, needed = int(np.searchsorted(totals, free, "right")), totals[-1]
        else:
            fitting, needed = min(len(rows), free // self._row_bytes), len(rows) * self._row_bytes
        self._claimed += needed
        return fitting

    def _archive_size(self, sample: Rows) -> int:
        row_bytes = self._row_bytes + max(map(_size, sample.extras), default=0)
        affordable = (1 - _LOG_SHARE) * 1e6 * self.megabytes / (2 * _INTAKE * row_bytes)  # a result copies it
        return int(np.clip(affordable, 100, MOST_ARCHIVED))

    def _spill(self, rows: Rows) -> None:
        assert self._overflow is not None
        while len(rows):
            room = self._overflow.capacity - len(self._overflow)
            self._overflow.append(rows[:room])
            rows = rows[room:]
            if len(self._overflow) == self._overflow.capacity:
                self._overflow = self._thinned(self.candidates(), self._overflow.capacity // _INTAKE)

    def _thinned(self, rows: Rows, size: int) -> _Table:
        places = bounded_front(*scored(rows.values, self._signs), size)
        table = _Table(*self._shape, _INTAKE * size)
        table.append(rows[places])
        return table


def _size(extras: Extras) -> int:
    return sys.getsizeof(extras) + sum(map(sys.getsizeof, extras.values())) if extras else 0
