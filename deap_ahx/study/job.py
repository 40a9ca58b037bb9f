"""One run of a study, as a worker makes it."""

import functools
import os
import pickle
import signal
import threading
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.engine.optimize import optimize
from deap_ahx.problems.loading import one_line
from deap_ahx.study.store import Record, pack

TRACED_RUNS = 5  # the first runs of a cell keep their history, for the convergence curves
_TRACED_MOMENTS = 10


class Job(NamedTuple):
    cell: str
    number: int
    seed: int
    problem: bytes  # pickled once for all of its runs
    options: dict[str, Any]

    def failed(self, error: BaseException) -> Record:
        return Record(self.cell, self.number, self.seed, error=one_line(error))


_load = functools.lru_cache(maxsize=64)(pickle.loads)


def perform(job: Job) -> Record:
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = optimize(_load(job.problem), seed=job.seed, **job.options)
    except Exception as error:
        return job.failed(error)
    seconds, history = time.perf_counter() - started, b""
    if job.number < TRACED_RUNS:
        for moment in np.unique(np.linspace(0, len(result.history) - 1, _TRACED_MOMENTS + 1).round().astype(int)):
            spent, f, feasible = result.history[moment]
            points = f if feasible else np.full((1, f.shape[1]), np.nan)
            history += pack(np.column_stack([np.full(len(points), spent), points]))
    front = pack(result.f) if result.feasible else b""
    return Record(job.cell, job.number, job.seed, seconds, result.evaluations, None, front, history)


def follow_parent(parent: int) -> None:
    """Make a local worker leave Ctrl-C to its parent, and end when that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
