"""When and how a running search is saved."""

import functools
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from deap_ahx.files import remove_drafts
from deap_ahx.storage import checkpoint
from deap_ahx.storage.background import Background
from deap_ahx.storage.journal import Journal
from deap_ahx.storage.trees import Tree

_WORK_A_SAVE = 25  # seconds of running for each second of saving
_PRECIOUS = 0.5  # seconds; an evaluation that took so long is saved at once
_LONG_LOG = 1_000_000  # bytes; from here on, the file is a journal
_MOST_UNWRITTEN = 1_000_000  # bytes of the log, so that the run never ends with much to write


class Saver:
    """A journal's routine saves, and its rows between those, are written while the run goes on."""

    def __init__(
        self,
        path: str | PathLike[str],
        state: Callable[[], Tree],
        log_from: Callable[[int], Tree],
        log_bytes: Callable[[], int],
    ) -> None:
        self._path, self._state, self._log_from, self._log_bytes = path, state, log_from, log_bytes
        self._journal, self._background = Journal(path), Background()
        self._due, self._written_bytes = 0.0, 0
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(path)
        self.save()  # a path that cannot be written fails now, not after a generation's work

    def save(self) -> None:
        """Returns once the run is on disk."""
        save = self._prepare()
        self._background.finish()
        save()

    def save_if_due(self, longest_evaluation: float) -> None:
        if longest_evaluation >= _PRECIOUS or self._background.failed:  # an error that lasts is raised here
            return self.save()
        if self._background.busy:
            return
        due, log_bytes = time.monotonic() >= self._due, self._log_bytes()
        behind = log_bytes - self._written_bytes >= _MOST_UNWRITTEN
        if due and log_bytes < _LONG_LOG:
            self.save()
        elif behind and not due and self._journal.begun:
            self._written_bytes, rows = log_bytes, self._log_from(self._journal.rows)
            self._background.start(functools.partial(self._journal.write_ahead, rows))
        elif due or behind:
            self._background.start(self._prepare())

    def _prepare(self) -> Callable[[], None]:
        """A function that saves the run as it is now, and sets when the next save is due."""
        started, self._written_bytes, state = time.monotonic(), self._log_bytes(), self._state()
        short = self._written_bytes < _LONG_LOG
        write = functools.partial(checkpoint.write, self._path, state) if short else self._journal.prepare(state)

        def save() -> None:
            write()
            self._due = started + (1 + _WORK_A_SAVE) * (time.monotonic() - started)

        return save
