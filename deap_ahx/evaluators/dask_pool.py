"""Calls on a Dask cluster, each tied to one worker so that a death has a known culprit.

Left to itself, Dask passes a deadly call from worker to worker, blames the calls queued beside it too, and waits
for ever once no worker is left.
"""

import contextlib
import queue
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from deap_ahx.evaluators.workers import PATIENCE, Lost
from deap_ahx.notices import Once

GRACE = 30.0  # seconds that a cluster may be without workers
_CENSUS_INTERVAL = 0.5


@dataclass(eq=False)
class _Call:
    item: Any
    worker: str = ""
    future: Any = None
    suspect: bool = False  # its worker died once, so it gets the next one to itself


class DaskPool:
    """`call_for(item, worker)` gives the function and the arguments to run there."""

    def __init__(self, client: Any, call_for: Callable[[Any, str], tuple[Any, ...]]) -> None:
        self._client, self._call_for = client, call_for
        self._waiting: deque[_Call] = deque()
        self._running: list[_Call] = []
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}
        self._counted = self._staffed = time.monotonic()
        self._ever_staffed, self._warn = False, Once()
        self._census()

    def has_room(self) -> bool:
        return not self._waiting and self._free_worker(alone=False) is not None

    def submit(self, item: Any) -> None:
        self._waiting.append(_Call(item))
        self._dispatch()

    def collect(self) -> list[tuple[Any, Any]]:
        """Items, each with its result or its error."""
        with contextlib.suppress(queue.Empty):
            self._ended.get(timeout=PATIENCE)
        if time.monotonic() - self._counted > _CENSUS_INTERVAL:
            self._census()
        over = [call for call in self._running if call.future.done() or call.worker not in self._threads]
        self._running = [call for call in self._running if call not in over]
        outcomes = [outcome for call in over for outcome in self._settle(call)]
        self._dispatch()
        return outcomes

    def withdraw(self) -> list[Any]:
        items, self._waiting = [call.item for call in self._waiting], deque()
        return items

    def close(self) -> None:
        for call in self._running:
            call.future.release()

    def _census(self) -> None:
        try:
            self._threads, self._counted = self._client.nthreads(), time.monotonic()
        except (OSError, RuntimeError, AttributeError) as error:
            raise Lost(f"the Dask scheduler has gone: {error!r}") from error
        if self._threads:
            self._ever_staffed, self._staffed = True, self._counted
        elif self._counted - self._staffed > GRACE:
            if self._ever_staffed:
                raise Lost(f"the Dask cluster has had no worker for {GRACE:g} seconds")
            self._warn("the Dask cluster has no worker yet; waiting for one")

    def _free_worker(self, alone: bool) -> str | None:
        free = dict(self._threads)
        for call in self._running:
            free[call.worker] = 0 if alone or call.suspect else free.get(call.worker, 0) - 1
        return max((worker for worker in free if free[worker] > 0), key=free.__getitem__, default=None)

    def _dispatch(self) -> None:
        while self._waiting and (worker := self._free_worker(self._waiting[0].suspect)):
            call = self._waiting.popleft()
            call.worker = worker
            call.future = self._client.submit(*self._call_for(call.item, worker), workers=[worker], pure=False)
            call.future.add_done_callback(self._ended.put)
            self._running.append(call)

    def _settle(self, call: _Call) -> list[tuple[Any, Any]]:
        from distributed import KilledWorker

        try:
            if call.future.done():
                return [(call.item, self._result(call))]
        except (KilledWorker, LookupError):
            self._threads.pop(call.worker, None)
        except Exception as error:
            return [(call.item, error)]
        finally:
            call.future.release()
        if call.suspect:
            return [(call.item, ChildProcessError("its Dask worker died, and so did a second one"))]
        self._waiting.appendleft(_Call(call.item, suspect=True))
        return []

    def _result(self, call: _Call) -> Any:
        """Raises LookupError if the worker dies before it hands the result over."""
        if call.future.cancelled():
            return Lost("the Dask scheduler has gone, or cancelled the work")
        while True:
            try:
                return call.future.result(timeout=5)
            except TimeoutError:
                self._census()
                if call.worker not in self._threads:
                    raise LookupError from None
