"""When a running search is saved."""

import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from deap_ahx.files import remove_drafts
from deap_ahx.storage import checkpoint

_WORK_A_SAVE = 25  # seconds of running for each second of saving
_PRECIOUS = 0.5  # seconds; an evaluation that took so long is saved at once
_TRIFLE = 0.02  # seconds; a whole save that is this quick needs no second file


class Saver:
    def __init__(self, path: str | PathLike[str], state: Callable[[], checkpoint.Tree]) -> None:
        self._path, self._state = path, state
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(path)
        remove_drafts(checkpoint.recent_path(path))
        self.save()  # a path that cannot be written fails now, not after a generation's work

    def save(self) -> None:
        started = time.monotonic()
        self._base = checkpoint.write(self._path, self._state())
        self._cost = time.monotonic() - started
        self._due = started + (1 + _WORK_A_SAVE) * self._cost

    def save_if_due(self, longest_evaluation: float) -> None:
        precious = longest_evaluation >= _PRECIOUS
        if time.monotonic() >= self._due or (precious and self._cost < _TRIFLE):
            self.save()
        elif precious:
            checkpoint.write_recent(self._path, self._state(), self._base)
