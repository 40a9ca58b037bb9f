"""When a running search is saved."""

import time
from collections.abc import Callable
from pathlib import Path

from deap_ahx.common.files import remove_drafts
from deap_ahx.storage.journal import Journal, Save

WORK_A_SAVE = 25  # seconds of running for each second of saving
PRECIOUS = 0.5  # seconds; an evaluation that took so long is saved at once


class Saver:
    def __init__(self, path: Path, current: Callable[[], Save]) -> None:
        self._journal, self._current, self._due = Journal(path), current, 0.0
        remove_drafts(path)
        self.save()  # a path that cannot be written fails now, not after a generation's work

    def save(self) -> None:
        """Returns once the run is on disk."""
        started = time.monotonic()
        self._journal.write(self._current())
        self._due = started + (1 + WORK_A_SAVE) * (time.monotonic() - started)

    def save_if_due(self, evaluating_seconds: float) -> None:
        if evaluating_seconds >= PRECIOUS or time.monotonic() >= self._due:
            self.save()
