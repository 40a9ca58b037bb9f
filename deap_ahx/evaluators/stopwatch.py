"""Timing an evaluation against its limit, without the time that numba spends compiling."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def reporting_compilation(report: Callable[[bool], None]) -> Iterator[None]:
    """Call `report(True)` when numba starts to compile or load, and `report(False)` when it has finished."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                report(True)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                report(False)

    with event.install_listener("numba:compiler_lock", Listener()):
        yield


class Stopwatch:
    """The seconds that an evaluation has taken, less those of compiling."""

    def __init__(self) -> None:
        self._seconds, self._since = 0.0, time.monotonic()
        self._compiling = False

    def compiling(self, now: bool) -> None:
        self._seconds, self._since, self._compiling = self.seconds, time.monotonic(), now

    @property
    def seconds(self) -> float:
        return self._seconds + (0.0 if self._compiling else time.monotonic() - self._since)
