"""Evaluating a batch from Python, and what to do when an evaluation fails."""

import numbers
import struct
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Flags, Floats
from deap_ahx.engine.executors import OnExecutor
from deap_ahx.engine.processes import OwnProcesses
from deap_ahx.engine.workers import Lost, Workers, worker_count
from deap_ahx.problems.problem import Problem, WrongValues

_SEQUENCES = (tuple, list)


@dataclass(frozen=True)
class Policy:
    """Where evaluations run, and what a failure means."""

    workers: Any = None
    on_error: str = "raise"
    retries: int = 0
    timeout: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "on_error", checks.choice("on_error", self.on_error, ("raise", "fail")))
        checks.whole("retries", self.retries, 0)
        if self.timeout is not None:
            checks.number("timeout", self.timeout, 1e-3, 1e6)
        if isinstance(self.workers, numbers.Real) and self.workers != -1:
            checks.whole("workers (-1 for every core)", self.workers, 1, 1024)
        elif self.workers not in (None, -1) and not hasattr(self.workers, "submit"):
            raise TypeError(f"workers must be a number or an executor, not {self.workers!r}")

    @property
    def in_process(self) -> bool:
        return self.workers in (None, 1) and self.timeout is None

    def start_workers(self, problem: Problem) -> Workers:
        if hasattr(self.workers, "submit"):
            return OnExecutor(problem, self.workers, self.timeout)
        return OwnProcesses(problem, worker_count(self.workers), self.timeout)


class Evaluator:
    """Fills `values` for the children in `x` that are not yet `known`, calling `after_each` as it goes."""

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        x: Floats,
        values: Floats,
        known: Flags,
        after_each: Callable[[], None] | None,
    ) -> None:
        self.problem, self.policy, self.after_each = problem, policy, after_each
        self.x, self.values, self.known = x, values, known
        self.designs = list(x)
        self.attempts: Counter[int] = Counter()  # failed ones, for each child of this batch
        self.last_error: BaseException | None = None
        self.workers: Workers | None = None

    def evaluate(self, batches: Iterable[int]) -> None:
        """Evaluate one batch after another; `batches` gives the size of each once the last is complete."""
        if self.policy.in_process and not self.problem.vectorized:
            self.one_by_one(batches)
            return
        for count in batches:
            self.attempts.clear()
            (self._all_at_once if self.policy.in_process else self._in_workers)(count)

    def close(self) -> None:
        if self.workers:
            self.workers.close()

    def one_by_one(self, batches: Iterable[int], retrying: bool = False) -> None:
        # With a cheap function these lines are most of a run's time, hence the raw views.
        problem, values, known, after_each = self.problem, self.values, self.known.data, self.after_each
        function: Any = problem.function
        simple, designs = not (problem.n_constr or problem.vectorized), self.designs
        pack, buffer, row_bytes = struct.Struct(f"{problem.n_obj}d").pack_into, values.data, values.strides[0]
        for count in batches:
            if self.attempts and not retrying:
                self.attempts.clear()
            for child in range(count):
                while not known[child]:
                    try:
                        if simple:
                            output = function(designs[child].copy())
                            try:
                                pack(buffer, child * row_bytes, *(output if type(output) in _SEQUENCES else ()))
                            except struct.error:  # the careful way takes the rest, or explains what is wrong
                                problem._store(output, values[child])
                        else:
                            problem._fill(designs[child].copy(), values[child])
                        known[child] = True
                    except Exception as error:
                        self._failed(child, error)
                    if after_each:
                        after_each()

    def _all_at_once(self, count: int) -> None:
        waiting = np.flatnonzero(~self.known[:count])
        values = np.empty((len(waiting), self.values.shape[1]))
        try:
            self.problem._fill(self.x[waiting], values)
        except Exception as error:
            if len(waiting) == 1:
                self._failed(int(waiting[0]), error)
            elif isinstance(error, WrongValues) or (self.policy.on_error == "raise" and not self.policy.retries):
                raise
            self.one_by_one([count], retrying=True)  # finds the designs at fault
        else:
            self.values[waiting], self.known[waiting] = values, True

    def _in_workers(self, count: int) -> None:
        workers = self.workers = self.workers or self.policy.start_workers(self.problem)
        queue, fatal = deque(np.flatnonzero(~self.known[:count]).tolist()), None
        while (queue and not fatal) or workers.busy():
            while queue and not fatal and workers.has_room():
                child = queue.popleft()
                workers.submit(child, self.x[child].copy())
            for child, outcome in workers.collect():
                if not isinstance(outcome, BaseException):
                    self.values[child], self.known[child] = outcome, True
                    continue
                try:
                    self._failed(child, outcome)
                except Exception as error:  # evaluations under way are worth waiting for
                    fatal = fatal or error
                    workers.withdraw()
                if not self.known[child]:
                    queue.append(child)
            if self.after_each:
                self.after_each()
        if fatal:
            raise fatal

    def _failed(self, child: int, error: BaseException) -> None:
        """Leave the child for another attempt, count it as failed, or raise."""
        if isinstance(error, WrongValues | Lost):
            raise error
        self.last_error = error
        self.attempts[child] += 1
        if self.attempts[child] <= self.policy.retries:
            return
        del self.attempts[child]
        if self.policy.on_error == "raise":
            error.add_note(f"The design was {np.array2string(self.x[child], threshold=40, max_line_width=10**6)}.")
            raise error
        self.values[child], self.known[child] = np.nan, True
