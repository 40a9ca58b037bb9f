"""Where parallel evaluations run: in processes of our own, or on the user's executor.

Workers import this module, so it stays clear of numba.
"""

import concurrent.futures as futures
import contextlib
import numbers
import os
import pickle
import signal
import threading
import time
import traceback
from multiprocessing.connection import wait
from typing import Any, Protocol

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.problems.problem import Problem

Outcomes = list[tuple[int, Floats | BaseException]]

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Lost(OSError):
    """The workers cannot evaluate anything, so no design is to blame."""


class Workers(Protocol):
    def has_room(self) -> bool: ...
    def busy(self) -> bool: ...
    def submit(self, child: int, x: Floats) -> None: ...
    def collect(self) -> Outcomes:
        """Wait for something to happen, and return the evaluations that ended."""

    def withdraw(self) -> None:
        """Drop the evaluations that have not begun."""

    def close(self) -> None: ...


def worker_count(workers: Any) -> int:
    """How many evaluations can run at once."""
    if workers is None:
        return 1
    if isinstance(workers, numbers.Real):
        import joblib

        return int(joblib.effective_n_jobs(int(float(workers))))
    client = getattr(workers, "_client", workers)
    if hasattr(client, "nthreads"):  # Dask
        return max(sum(client.nthreads().values()), 1)
    return int(getattr(workers, "_max_workers", os.cpu_count() or 1))


def start_workers(problem: Problem, workers: Any, timeout: float | None) -> Workers:
    if hasattr(workers, "submit"):
        return _OnExecutor(problem, workers, timeout)
    return _OwnProcesses(problem, worker_count(workers), timeout)


def _values(problem: Problem, x: Floats) -> Floats:
    values = np.empty(problem.n_obj + problem.n_constr)
    problem._fill(x, values)
    return values


def _too_slow(timeout: float) -> TimeoutError:
    return TimeoutError(f"an evaluation took longer than timeout={timeout:g} seconds")


def packed(problem: Problem) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(problem))
    except Exception as error:
        raise Lost(f"the function cannot be sent to a worker ({error}); open such resources inside it") from error


def _serve(connection: Any, parcel: bytes) -> None:
    """A worker's life: say that it is ready, then answer each design with its values or its error."""
    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is the parent's to handle, and a kill must reach the programs that we start
    with contextlib.suppress(EOFError, OSError):  # the parent has gone
        try:
            problem = pickle.loads(parcel)
        except Exception as error:
            connection.send(Lost(f"a worker could not load the function: {error!r}"))
            return
        connection.send(None)
        while True:
            x = np.array(connection.recv())
            try:
                answer: Any = _values(problem, x).tolist()
            except Exception as error:
                answer = _portable(error)
            connection.send(answer)


def _portable(error: Exception) -> Exception:
    note = "In the worker:\n" + traceback.format_exc().rstrip()
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


class _Process:
    """One worker with at most one design, so that a death or a hang has one culprit."""

    def __init__(self, parcel: bytes, siblings: int) -> None:
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")
        self.connection, far_end = context.Pipe()
        threads = str(max((os.cpu_count() or 1) // siblings, 1))  # or each worker's libraries claim every core
        limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
        self.process = context.Process(target=_serve, args=(far_end, parcel), env=limits)
        self.process.start()
        far_end.close()
        self.ready = False
        self.child: int | None = None
        self.deadline = np.inf

    def kill(self) -> None:
        with contextlib.suppress(AttributeError, OSError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.terminate()
        self.process.join()
        self.connection.close()


class _OwnProcesses:
    def __init__(self, problem: Problem, count: int, timeout: float | None) -> None:
        self.parcel, self.timeout = packed(problem), timeout or np.inf
        self.processes = [_Process(self.parcel, count) for _ in range(count)]

    def has_room(self) -> bool:
        return any(worker.ready and worker.child is None for worker in self.processes)

    def busy(self) -> bool:
        return any(worker.child is not None for worker in self.processes)

    def submit(self, child: int, x: Floats) -> None:
        worker = next(worker for worker in self.processes if worker.ready and worker.child is None)
        worker.child, worker.deadline = child, time.monotonic() + self.timeout
        with contextlib.suppress(OSError):  # `collect` finds it dead
            worker.connection.send(x.tolist())

    def collect(self) -> Outcomes:
        soonest = min(worker.deadline for worker in self.processes) - time.monotonic()
        answered = wait([worker.connection for worker in self.processes], min(max(soonest, 0), 1.0))
        outcomes: Outcomes = []
        for place, worker in enumerate(self.processes):
            answer: Any
            try:
                if worker.connection in answered:
                    answer = worker.connection.recv()
                elif not worker.process.is_alive():
                    raise EOFError
                elif time.monotonic() > worker.deadline:
                    raise _too_slow(self.timeout)
                else:
                    continue
            except (EOFError, OSError) as error:
                worker.kill()
                died = ChildProcessError(f"a worker died with exit code {worker.process.exitcode}")
                if not worker.ready:
                    raise Lost(f"{died} before its first evaluation") from None
                answer, self.processes[place] = (
                    error if isinstance(error, TimeoutError) else died,
                    _Process(self.parcel, len(self.processes)),
                )
            if worker.child is not None:
                outcomes.append((worker.child, answer))
            elif isinstance(answer, Lost):
                raise answer
            worker.ready, worker.child, worker.deadline = True, None, np.inf
        return outcomes

    def withdraw(self) -> None:
        """Nothing waits here: a design is handed over only when a worker is free."""

    def close(self) -> None:
        for worker in self.processes:
            if not worker.connection.closed:
                worker.kill()


def _task(problem: Problem | bytes, x: Floats, timeout: float | None) -> Floats:
    """One evaluation on a worker that is not ours to kill: a late one is left behind in its thread."""
    loaded = pickle.loads(problem) if isinstance(problem, bytes) else problem
    if timeout is None:
        return _values(loaded, x)
    future: futures.Future[Floats] = futures.Future()

    def evaluate() -> None:
        try:
            future.set_result(_values(loaded, x))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=evaluate, daemon=True).start()
    if not futures.wait([future], timeout).done:
        raise _too_slow(timeout)
    return future.result()


class _OnExecutor:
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
