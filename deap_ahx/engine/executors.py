"""Evaluating on the user's executor or Dask client."""

import concurrent.futures as futures
import pickle
import threading
from typing import Any

from deap_ahx.arrays import Floats
from deap_ahx.engine.workers import Lost, Outcomes, packed, too_slow, values_of
from deap_ahx.problems.problem import Problem


def _task(problem: Problem | bytes, x: Floats, timeout: float | None) -> Floats:
    """One evaluation on a worker that is not ours to kill: a late one is left behind in its thread."""
    loaded = pickle.loads(problem) if isinstance(problem, bytes) else problem
    if timeout is None:
        return values_of(loaded, x)
    future: futures.Future[Floats] = futures.Future()

    def evaluate() -> None:
        try:
            future.set_result(values_of(loaded, x))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=evaluate, daemon=True).start()
    if not futures.wait([future], timeout).done:
        raise too_slow(timeout)
    return future.result()


class OnExecutor:
    def __init__(self, problem: Problem, executor: Any, timeout: float | None) -> None:
        self.executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        self.problem = problem if isinstance(executor, futures.ThreadPoolExecutor) else packed(problem)
        self.timeout = timeout
        self.running: dict[futures.Future[Floats], int] = {}

    def has_room(self) -> bool:
        return True

    def busy(self) -> bool:
        return bool(self.running)

    def submit(self, child: int, x: Floats) -> None:
        self.running[self.executor.submit(_task, self.problem, x, self.timeout)] = child

    def collect(self) -> Outcomes:
        outcomes: Outcomes = []
        for future in futures.wait(self.running, return_when=futures.FIRST_COMPLETED).done:
            error = futures.CancelledError() if future.cancelled() else future.exception()
            if isinstance(error, futures.BrokenExecutor | futures.CancelledError):
                error = Lost(f"the executor has stopped working: {error!r}")
            outcomes.append((self.running.pop(future), error or future.result()))
        return outcomes

    def withdraw(self) -> None:
        self.running = {future: child for future, child in self.running.items() if not future.cancel()}

    def close(self) -> None:
        self.withdraw()
