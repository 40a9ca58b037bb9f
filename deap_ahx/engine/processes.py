"""Evaluating in processes of our own, which can be killed and replaced one at a time."""

import contextlib
import os
import pickle
import signal
import time
import traceback
from collections import deque
from multiprocessing.connection import wait
from typing import Any

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.engine.workers import Lost, Outcomes, packed, too_slow, values_of
from deap_ahx.problems.problem import Problem

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_QUICK = 0.1  # seconds for a mean evaluation; above that, a worker's wait for its next design does not show
_SMALL = 512  # variables; a design up to that size fits in any pipe, so sending it to a busy worker cannot block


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
            x = np.frombuffer(connection.recv_bytes()).copy()
            try:
                answer: Any = values_of(problem, x).tolist()
            except Exception as error:
                answer = _portable(error)
            connection.send_bytes(pickle.dumps(answer))  # `send` would build a pickler each time


def _portable(error: Exception) -> Exception:
    note = "In the worker:\n" + traceback.format_exc().rstrip()
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


class _Process:
    """One worker. It takes its designs in order, so that a death or a hang has one culprit: the first."""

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
        self.designs: deque[tuple[int, Floats]] = deque()
        self.began = 0.0

    def elapsed(self) -> float:
        """Seconds spent on the first design."""
        return time.monotonic() - self.began if self.ready and self.designs else 0.0

    def send(self, child: int, x: Floats) -> None:
        if not self.designs:
            self.began = time.monotonic()
        self.designs.append((child, x))
        with contextlib.suppress(OSError):  # `collect` finds it dead
            self.connection.send_bytes(x.tobytes())

    def kill(self) -> None:
        with contextlib.suppress(AttributeError, OSError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.terminate()
        self.process.join()
        self.connection.close()


class OwnProcesses:
    def __init__(self, problem: Problem, count: int, timeout: float | None) -> None:
        self.parcel, self.timeout, self.small = packed(problem), timeout or np.inf, problem.n_var <= _SMALL
        self.processes = [_Process(self.parcel, count) for _ in range(count)]
        self.evaluations, self.seconds = 0, 0.0

    def has_room(self) -> bool:
        """With quick evaluations, a worker holds its next design too, and so never waits for us."""
        most = 2 if self.small and self.seconds < _QUICK * self.evaluations else 1
        return any(worker.ready and len(worker.designs) < most for worker in self.processes)

    def busy(self) -> bool:
        return any(worker.designs for worker in self.processes)

    def submit(self, child: int, x: Floats) -> None:
        min(self.processes, key=lambda worker: (not worker.ready, len(worker.designs))).send(child, x)

    def collect(self) -> Outcomes:
        time_left = self.timeout - max(worker.elapsed() for worker in self.processes)
        answered = wait([worker.connection for worker in self.processes], min(max(time_left, 0), 1.0))
        outcomes: Outcomes = []
        for worker in self.processes:
            if worker.connection in answered:
                outcomes += self._hear(worker)
            elif worker.elapsed() > self.timeout and not worker.connection.poll():
                outcomes += self._replace(worker, too_slow(self.timeout))
            elif not worker.process.is_alive() and not worker.connection.poll():  # its own children hold the pipe
                outcomes += self._replace(worker)
        return outcomes

    def withdraw(self) -> None:
        """Nothing to drop: what a worker holds is under way, or quick."""

    def close(self) -> None:
        for worker in self.processes:
            if not worker.connection.closed:
                worker.kill()

    def _hear(self, worker: _Process) -> Outcomes:
        try:
            answer = worker.connection.recv()
        except (EOFError, OSError):
            return self._replace(worker)
        if isinstance(answer, Lost) and not worker.ready:
            raise answer
        outcomes = self._settle(worker, answer) if worker.ready else []
        worker.ready, worker.began = True, time.monotonic()
        return outcomes

    def _replace(self, worker: _Process, error: Exception | None = None) -> Outcomes:
        """Blame the design that a dead or late worker was on, and hand any other to a new worker."""
        worker.kill()
        error = error or ChildProcessError(f"a worker died with exit code {worker.process.exitcode}")
        if not worker.ready:
            raise Lost(f"{error} before its first evaluation")
        outcomes = self._settle(worker, error) if worker.designs else []
        successor = self.processes[self.processes.index(worker)] = _Process(self.parcel, len(self.processes))
        for design in worker.designs:
            successor.send(*design)
        return outcomes

    def _settle(self, worker: _Process, outcome: Floats | BaseException) -> Outcomes:
        self.evaluations, self.seconds = self.evaluations + 1, self.seconds + worker.elapsed()
        child, _ = worker.designs.popleft()
        return [(child, outcome)]
