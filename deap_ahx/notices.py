"""Warnings that point at the user's own line."""

import inspect
import warnings

_LIBRARIES = ("deap_ahx", "deap", "contextlib")


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


class Once:
    """Gives its first warning, and no other."""

    def __init__(self) -> None:
        self.given = False

    def __call__(self, message: str) -> None:
        if not self.given:
            self.given = True
            warn(message)


def add_note(error: BaseException, note: str) -> None:
    """As `error.add_note`, which a frozen exception refuses."""
    vars(error).setdefault("__notes__", []).append(note)
