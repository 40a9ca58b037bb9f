"""What all kinds of workers share. A worker imports this folder and the model, so nothing here may import numba."""

import time
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.problems.problem import Problem, Seed

PATIENCE = 0.1  # seconds that `collect` may wait, so that signals and clocks are noticed


class Task(NamedTuple):
    number: int
    x: Floats
    seed: Seed


class Measured(NamedTuple):
    values: Floats
    extras: dict[str, Any] | None = None
    seconds: float = 0.0
    altered: bool = False  # whether the model changed its argument


Outcome = tuple[Task, Measured | BaseException]


class Lost(OSError):
    """The workers cannot evaluate anything, so no design is to blame."""


class Workers(Protocol):
    def has_room(self) -> bool: ...
    def submit(self, task: Task) -> None: ...
    def collect(self) -> Iterable[Outcome]:
        """Wait a little for something to happen, and give the evaluations that ended."""

    def withdraw(self) -> list[Task]:
        """Drop the evaluations that have not begun, and return them."""

    def close(self) -> None: ...


def measure(problem: Problem, task: Task) -> Measured:
    values, started = np.empty(problem.n_obj + problem.n_constr), time.monotonic()
    extras = problem.fill(argument := task.x.copy(), values, task.seed)
    return Measured(values, extras, time.monotonic() - started, argument.tobytes() != task.x.tobytes())


def too_slow(timeout: float) -> TimeoutError:
    return TimeoutError(f"an evaluation took longer than timeout={timeout:g} seconds")
