"""Advancing an `Optimizer` with the problem's own function."""

import time
from collections.abc import Callable

from deap_ahx.engine.compiled_objective import compiled_objective
from deap_ahx.engine.evaluation import Evaluator, Policy
from deap_ahx.engine.loop import ALLOWANCE, BUDGET, PAUSE_AT, PLANNED, SPENT
from deap_ahx.engine.optimizer import Optimizer


class Driver:
    def __init__(self, optimizer: Optimizer, policy: Policy, after_each: Callable[[], None] | None) -> None:
        run, problem = optimizer._run, optimizer.problem
        self.optimizer, self.tally = optimizer, run.tally
        self.evaluator = Evaluator(problem, policy, optimizer._children, run.values, run.known, after_each)
        self.objective = compiled_objective(problem) if policy.in_process and optimizer._novelty is None else None
        self.steps = optimizer._start_loop(self.objective)
        self.stride = 1

    def advance(self, one_generation: bool) -> None:
        """Run up to the next snapshot, or to the end of this generation."""
        optimizer, tally, size = self.optimizer, self.tally, self.optimizer._pool.pop_size
        end = (tally[SPENT] // size + 1) * size if one_generation else tally[BUDGET]
        tally[PAUSE_AT], tally[ALLOWANCE] = min(optimizer._next_snapshot(), end), 0
        if self.objective:
            self._inside_the_loop()
        elif optimizer._novelty is not None:
            self._without_repeats()
        else:
            self.evaluator.evaluate(iter(self.steps.__next__, 0))
        optimizer._take_snapshot()

    def close(self) -> None:
        self.optimizer._last_error = self.evaluator.last_error
        self.evaluator.close()

    def _without_repeats(self) -> None:
        optimizer = self.optimizer
        while not optimizer.done:
            if len(optimizer._waiting()):
                self.evaluator.evaluate([int(self.tally[PLANNED])])
            if optimizer._exhausted:
                self.tally[PAUSE_AT] = 0
            if optimizer.done or not next(self.steps):
                return

    def _inside_the_loop(self) -> None:
        """Let the loop evaluate, in strides short enough for Python to notice Ctrl-C."""
        while True:
            self.tally[ALLOWANCE], started = self.stride, time.monotonic()
            try:
                if not next(self.steps):
                    return
            except Exception:
                if not len(waiting := self.optimizer._waiting()):
                    raise
                # The function raised. Python calls it again, to get the full error and apply the policy.
                self.steps = self.optimizer._start_loop(self.objective)
                self.evaluator.one_by_one([int(waiting[0]) + 1])
            quick = time.monotonic() - started < 0.05
            self.stride = min(2 * self.stride, 4096) if quick else max(self.stride // 2, 1)
            if self.evaluator.after_each:
                self.evaluator.after_each()
