"""Evaluating on the user's executor, whose workers are not ours to start or kill."""

import concurrent.futures as futures
import secrets
import threading
from typing import Any

from deap_ahx.evaluators.travel import (
    Stopwatch,
    answer,
    packed,
    packed_error,
    reporting_compilation,
    unpacked,
    unpacked_error,
)
from deap_ahx.evaluators.workers import PATIENCE, Lost, Measured, Outcome, Task, measure, too_slow
from deap_ahx.problems.problem import Problem

_MOST_MODELS = 16  # that one worker keeps, for runs that share an executor
_models: dict[str, Problem] = {}
_loading = threading.Lock()


def perform(key: str, parcel: bytes | None, task: Task, timeout: float | None) -> Measured | bytes | None:
    """One evaluation in another process, which keeps the model. None asks for the parcel."""
    try:
        with _loading:
            if key not in _models and parcel is None:
                return None
            problem = _models[key] = _models.pop(key) if key in _models else unpacked(parcel or b"")  # now the latest
            if len(_models) > _MOST_MODELS:
                del _models[next(iter(_models))]
        return _within(timeout, answer, problem, task)
    except (Lost, TimeoutError) as error:
        return packed_error(error)


def _within(timeout: float | None, function: Any, *arguments: Any) -> Any:
    """A late evaluation is left behind in its thread."""
    if timeout is None:
        return function(*arguments)
    future: futures.Future[Any] = futures.Future()

    def evaluate() -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    watches: list[Stopwatch] = []
    with reporting_compilation(lambda now: watches[0].compiling(now) if watches else None):
        watches.append(Stopwatch())
        threading.Thread(target=evaluate, daemon=True).start()
        while not futures.wait([future], max(timeout - watches[0].seconds, 1e-3)).done:
            if watches[0].seconds >= timeout:
                raise too_slow(timeout)
    return future.result()


def executor_size(executor: Any) -> int | None:
    """Executors have no public way to tell this, but those of the standard library and their kin agree on a name."""
    return getattr(executor, "_max_workers", None)


class OnExecutor:
    def __init__(self, problem: Problem, executor: Any, timeout: float | None, most_at_once: int | None) -> None:
        self._executor, self._timeout, size = executor, timeout, executor_size(executor)
        self._shared = problem if isinstance(executor, futures.ThreadPoolExecutor) else None
        self._key, self._parcel = secrets.token_hex(8), None if self._shared else packed(problem)
        self._most = most_at_once or (2 * size if size else None)
        self._unsent = size or 1  # workers that have yet to get the model, as far as we can know
        self._running: dict[futures.Future[Any], Task] = {}

    def has_room(self) -> bool:
        return self._most is None or len(self._running) < self._most

    def submit(self, task: Task) -> None:
        parcel, self._unsent = self._parcel if self._unsent else None, max(self._unsent - 1, 0)
        call = (_within, self._timeout, measure, self._shared, task)
        try:
            future = self._executor.submit(*call if self._shared else (perform, self._key, parcel, task, self._timeout))
        except RuntimeError as error:  # broken, or shut down
            future = futures.Future()
            future.set_exception(futures.BrokenExecutor(str(error)))
        self._running[future] = task

    def collect(self) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for future in futures.wait(self._running, PATIENCE, futures.FIRST_COMPLETED).done:
            task = self._running.pop(future)
            error = futures.CancelledError() if future.cancelled() else future.exception()
            if isinstance(error, futures.BrokenExecutor | futures.CancelledError):
                error = Lost(f"the executor has stopped working: {error!r}")
            if (outcome := error or future.result()) is None:
                self._unsent += 1
                self.submit(task)
            else:
                outcomes.append((task, unpacked_error(outcome) if isinstance(outcome, bytes) else outcome))
        return outcomes

    def withdraw(self) -> list[Task]:
        return [self._running.pop(future) for future in list(self._running) if future.cancel()]

    def close(self) -> None:
        self.withdraw()
