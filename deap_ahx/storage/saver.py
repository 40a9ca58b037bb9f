"""When and how a running search is saved."""

import functools
import threading
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from deap_ahx.files import remove_drafts
from deap_ahx.storage import checkpoint
from deap_ahx.storage.journal import Journal
from deap_ahx.storage.trees import Tree

_WORK_A_SAVE = 25  # seconds of running for each second of saving
_PRECIOUS = 0.5  # seconds; an evaluation that took so long is saved at once
_LONG_LOG = 1_000_000  # bytes; from here on, the file is a journal
_MOST_UNSAVED = 4_000_000  # bytes of the log, so that the run never ends with much to write


class Saver:
    """A journal's routine saves are written by a thread, while the run goes on."""

    def __init__(self, path: str | PathLike[str], state: Callable[[], Tree], log_bytes: Callable[[], int]) -> None:
        self._path, self._state, self._log_bytes, self._journal = path, state, log_bytes, Journal(path)
        self._thread: threading.Thread | None = None
        self._failed = False
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(path)
        self.save()  # a path that cannot be written fails now, not after a generation's work

    def save(self) -> None:
        """Returns once the run is on disk."""
        if self._thread:
            self._thread.join()
        self._write(time.monotonic(), self._prepare())

    def save_if_due(self, longest_evaluation: float) -> None:
        if longest_evaluation >= _PRECIOUS or self._failed:
            self.save()
        elif self._is_due():
            if self._log_bytes() < _LONG_LOG:
                self.save()
            else:
                self._thread = threading.Thread(target=self._try_writing, args=(time.monotonic(), self._prepare()))
                self._thread.start()

    def _is_due(self) -> bool:
        if self._thread and self._thread.is_alive():
            return False
        return time.monotonic() >= self._due or self._log_bytes() - self._saved_bytes >= _MOST_UNSAVED

    def _prepare(self) -> Callable[[], None]:
        self._saved_bytes = self._log_bytes()
        if self._saved_bytes < _LONG_LOG:
            return functools.partial(checkpoint.write, self._path, self._state())
        return self._journal.prepare(self._state())

    def _write(self, started: float, write: Callable[[], None]) -> None:
        write()
        self._failed, self._due = False, started + (1 + _WORK_A_SAVE) * (time.monotonic() - started)

    def _try_writing(self, started: float, write: Callable[[], None]) -> None:
        try:
            self._write(started, write)
        except Exception:  # the run's own thread tries again, and raises the error if it lasts
            self._failed = True
