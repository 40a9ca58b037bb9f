"""Evaluating in processes of our own, which can be killed and replaced one at a time."""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from multiprocessing.connection import wait
from typing import Any

from deap_ahx.evaluators.travel import Stopwatch, answer, packed, reporting_compilation, unpacked, unpacked_error
from deap_ahx.evaluators.workers import PATIENCE, Lost, Measured, Outcome, Task, too_slow
from deap_ahx.problems.problem import Problem

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_QUICK = 0.1  # seconds for a mean evaluation; above that, a worker's wait for its next design does not show
_SMALL = 256  # variables; a design up to that size fits in any pipe, so sending it to a busy worker cannot block


def core_count() -> int:
    """The cores that this job may use, within its affinity and its container's limit."""
    import joblib

    return int(joblib.cpu_count())


def follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end, with what it has started, when the parent does."""
    if not hasattr(os, "setsid"):  # then it ends only when it next finds its pipe closed
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return
    os.setsid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        _kill_group(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def _kill_group(leader: int) -> None:
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _serve(connection: Any, parcel: bytes, parent: int, timed: bool) -> None:
    """A worker's life: say that it is ready, then answer each task. If `timed`, say when it compiles."""
    follow_parent(parent)
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    with contextlib.suppress(EOFError, OSError):  # the parent has gone
        try:
            problem = unpacked(parcel)
        except Lost as error:
            connection.send(error)
            return
        with reporting_compilation(connection.send) if timed else contextlib.nullcontext():
            connection.send(None)
            while True:
                task = pickle.loads(connection.recv_bytes())
                connection.send_bytes(pickle.dumps(answer(problem, task)))  # `send` would build a pickler each time


class _Process:
    """One worker. It takes its tasks in order, so that a death or a hang has one culprit: the first."""

    def __init__(self, parcel: bytes, siblings: int, timed: bool) -> None:
        from joblib.externals.loky.backend import get_context

        context = get_context("loky")
        self.connection, far_end = context.Pipe()
        threads = str(max(core_count() // siblings, 1))  # or each worker's libraries claim every core
        limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
        self.process = context.Process(target=_serve, args=(far_end, parcel, os.getpid(), timed), env=limits)
        self.process.start()
        far_end.close()
        self.ready = False
        self.tasks: deque[Task] = deque()
        self.watch = Stopwatch()

    def elapsed(self) -> float:
        """Seconds spent on the first task."""
        return self.watch.seconds if self.ready and self.tasks else 0.0

    def send(self, task: Task) -> None:
        if not self.tasks:
            self.watch = Stopwatch()
        self.tasks.append(task)
        with contextlib.suppress(OSError):  # `collect` finds it dead
            self.connection.send_bytes(pickle.dumps(task))

    def kill(self) -> None:
        _kill_group(self.process.pid)
        self.process.terminate()
        self.process.join()
        self.connection.close()


class OwnProcesses:
    def __init__(self, problem: Problem, count: int, timeout: float | None) -> None:
        self._parcel, self._timeout, self._small = packed(problem), timeout, problem.n_var <= _SMALL
        self._processes = [_Process(self._parcel, count, bool(timeout)) for _ in range(count)]
        self._evaluations, self._seconds = 0, 0.0

    def has_room(self) -> bool:
        """With quick evaluations, a worker holds its next design too, and so never waits for us."""
        most = 2 if self._small and self._seconds < _QUICK * self._evaluations else 1
        return any(worker.ready and len(worker.tasks) < most for worker in self._processes)

    def submit(self, task: Task) -> None:
        min(self._processes, key=lambda worker: (not worker.ready, len(worker.tasks))).send(task)

    def collect(self) -> list[Outcome]:
        answered = wait([worker.connection for worker in self._processes], PATIENCE)
        outcomes: list[Outcome] = []
        for worker in self._processes:
            if worker.connection in answered:
                outcomes += self._hear(worker)
            elif self._timeout and worker.elapsed() > self._timeout and not worker.connection.poll():
                outcomes += self._replace(worker, too_slow(self._timeout))
            elif not worker.process.is_alive() and not worker.connection.poll():  # its own children hold the pipe
                outcomes += self._replace(worker)
        return outcomes

    def withdraw(self) -> list[Task]:
        return []  # what a worker holds is under way, or quick

    def close(self) -> None:
        for worker in self._processes:
            if not worker.connection.closed:
                worker.kill()

    def _hear(self, worker: _Process) -> list[Outcome]:
        try:
            message = worker.connection.recv()
        except (EOFError, OSError):
            return self._replace(worker)
        if isinstance(message, Lost):
            raise message
        if isinstance(message, bool):
            worker.watch.compiling(message)
            return []
        outcome = unpacked_error(message) if isinstance(message, bytes) else message
        outcomes = self._settle(worker, outcome) if worker.ready else []
        worker.ready, worker.watch = True, Stopwatch()
        return outcomes

    def _replace(self, worker: _Process, error: Exception | None = None) -> list[Outcome]:
        """Blame the design that a dead or late worker was on, and hand any other to a new worker."""
        worker.kill()
        error = error or ChildProcessError(f"a worker died with exit code {worker.process.exitcode}")
        if not worker.ready:
            raise Lost(f"{error} before its first evaluation")
        outcomes = self._settle(worker, error) if worker.tasks else []
        successor = _Process(self._parcel, len(self._processes), bool(self._timeout))
        self._processes[self._processes.index(worker)] = successor
        for task in worker.tasks:
            successor.send(task)
        return outcomes

    def _settle(self, worker: _Process, outcome: Measured | BaseException) -> list[Outcome]:
        self._evaluations, self._seconds = self._evaluations + 1, self._seconds + worker.elapsed()
        return [(worker.tasks.popleft(), outcome)]
