"""Evaluating on a Dask client."""

import contextlib
import io
import os
import secrets
import socket
import sys
import threading
from collections.abc import Iterator
from typing import Any

from deap_ahx.evaluators.dask_pool import DaskPool
from deap_ahx.evaluators.executors import perform
from deap_ahx.evaluators.travel import packed, unpacked_error
from deap_ahx.evaluators.workers import Outcome, Task
from deap_ahx.problems.problem import Problem

_diverting = threading.Lock()


def is_dask(workers: Any) -> bool:
    return hasattr(workers, "nthreads") and hasattr(workers, "submit")


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


class _Diversion(io.StringIO):
    """Stands in for a worker's stream while any of our evaluations runs there."""

    def __init__(self, original: Any) -> None:
        super().__init__()
        self.original, self.users = original, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)

    def fileno(self) -> int:
        return int(self.original.fileno())


@contextlib.contextmanager
def _diverted(name: str, texts: dict[str, str]) -> Iterator[None]:
    with _diverting:
        if not isinstance(stream := getattr(sys, name), _Diversion):
            setattr(sys, name, stream := _Diversion(stream))
        stream.users += 1
    try:
        yield
    finally:
        with _diverting:
            texts[name], stream.users = stream.getvalue(), stream.users - 1
            stream.seek(0)
            stream.truncate()
            if not stream.users:
                setattr(sys, name, stream.original)


def _perform_and_listen(origin: tuple[str, int], *arguments: Any) -> tuple[Any, dict[str, str]]:
    """The outcome, and what the model printed where its user cannot see it."""
    texts: dict[str, str] = {}
    if origin == _process():
        return perform(*arguments), texts
    with _diverted("stdout", texts), _diverted("stderr", texts):
        outcome = perform(*arguments)
    return outcome, texts


class OnCluster(DaskPool):
    def __init__(self, problem: Problem, client: Any, timeout: float | None) -> None:
        self._key, self._parcel, self._timeout = secrets.token_hex(8), packed(problem), timeout
        self._supplied: set[str] = set()
        super().__init__(client, self._call)

    def collect(self) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for task, answer in super().collect():
            outcome, texts = (answer, {}) if isinstance(answer, BaseException) else answer
            for name, text in texts.items():
                print(text, end="", file=getattr(sys, name), flush=True)
            if outcome is None:  # the worker lacks the model after all
                self._supplied.clear()
                self.submit(task)
            else:
                outcomes.append((task, unpacked_error(outcome) if isinstance(outcome, bytes) else outcome))
        return outcomes

    def _call(self, task: Task, worker: str) -> tuple[Any, ...]:
        parcel = None if worker in self._supplied else self._parcel
        self._supplied.add(worker)
        return _perform_and_listen, _process(), self._key, parcel, task, self._timeout
