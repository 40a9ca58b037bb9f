"""A progress bar with the time left. It redirects nothing, so the model's own output stays as it is."""

import contextlib
import datetime
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

_BAR = 20  # characters
_SAVE_CURSOR, _RESTORE_CURSOR = "\x1b7", "\x1b8"


class Status(NamedTuple):
    text: str
    share: float | None  # of the work that is done, if the end is known


class _Pipe:
    """A log gets a line a minute."""

    interval = 60.0

    def show(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)

    def close(self, line: str) -> None:
        pass


class _Notebook(_Pipe):
    interval = 0.5

    def __init__(self, line: str) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": line}, raw=True, display_id=True)

    def show(self, line: str) -> None:
        self._handle.update({"text/plain": line}, raw=True)

    close = show


class _Terminal(_Pipe):
    """The bar has the bottom row to itself, and all else scrolls above it, whichever process prints it."""

    interval = 0.2
    _rows = 0

    def show(self, line: str) -> None:
        columns, rows = os.get_terminal_size(sys.stderr.fileno())
        columns, rows = columns or 80, rows or 24
        if rows != self._rows:
            self._write(f"\x1bD\x1b[A{_SAVE_CURSOR}\x1b[1;{rows - 1}r{_RESTORE_CURSOR}")
            self._rows = rows
        self._write(f"{_SAVE_CURSOR}\x1b[{rows};1H\x1b[2K{line[: columns - 1]}{_RESTORE_CURSOR}")

    def close(self, line: str) -> None:
        if self._rows:
            self._write(f"{_SAVE_CURSOR}\x1b[r\x1b[{self._rows};1H\x1b[2K{_RESTORE_CURSOR}")

    def _write(self, codes: str) -> None:
        sys.stderr.write(codes)
        sys.stderr.flush()


@contextlib.contextmanager
def progress_bar(status: Callable[[], Status]) -> Iterator[None]:
    started, first, over = time.monotonic(), status().share or 0.0, threading.Event()

    def line() -> str:
        (text, share), seconds = status(), time.monotonic() - started
        if share is None:
            return f"{text} in {_duration(seconds)}"
        left = f", {_duration(seconds * (1 - share) / (share - first))} left" if first < share < 1 else ""
        return f"[{'#' * int(_BAR * min(share, 1)):.<{_BAR}}] {text}{left}"

    def draw() -> None:
        while not over.wait(screen.interval):
            screen.show(line())

    screen = _screen(line())
    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        screen.close(line())


def _screen(line: str) -> _Pipe:
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _Notebook(line)
    understands_codes = os.environ.get("TERM") != "dumb" and (os.name != "nt" or "WT_SESSION" in os.environ)
    return _Terminal() if sys.stderr.isatty() and understands_codes else _Pipe()


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e9))))
