"""What all kinds of workers share. They import this module and their own, so neither may import numba."""

import numbers
import os
from typing import Any, Protocol

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.problems.problem import Problem

Outcomes = list[tuple[int, Floats | BaseException]]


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


def values_of(problem: Problem, x: Floats) -> Floats:
    values = np.empty(problem.n_obj + problem.n_constr)
    problem._fill(x, values)
    return values


def too_slow(timeout: float) -> TimeoutError:
    return TimeoutError(f"an evaluation took longer than timeout={timeout:g} seconds")


def packed(problem: Problem) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(problem))
    except Exception as error:
        raise Lost(f"the function cannot be sent to a worker ({error}); open such resources inside it") from error
