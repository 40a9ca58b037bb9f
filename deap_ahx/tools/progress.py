"""How a crossover learns how much of the budget is spent."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from deap_ahx import checks
from deap_ahx.tools.individuals import Individual


@dataclass
class LoopState:
    """What one of our loops tells the crossover, through any decorators round it."""

    max_evaluations: int
    evaluations: int = 0
    donors: Sequence[Individual] = ()  # one for each child that the loop will keep


running_loop: ContextVar[LoopState | None] = ContextVar("running_loop", default=None)


class Clock:
    """Progress from, in this order: the user's function, our loop, real counts, or an estimate."""

    def __init__(self, max_evaluations: int | None, progress: Callable[[], float] | None) -> None:
        if max_evaluations is not None and progress is not None:
            raise ValueError("give max_evaluations or progress, not both")
        if progress is not None and not callable(progress):
            raise TypeError(f"progress must be a function such as `lambda: gen / NGEN`, not {progress!r}")
        self.budget = None if max_evaluations is None else checks.whole("max_evaluations", max_evaluations, 1)
        self.function = progress
        self.tracked = False
        self.reset()

    def reset(self) -> None:
        self.evaluations = 0
        self.uncounted = 0  # children made since the last real count
        self.loop_budget: int | None = None
        self.warned = False

    def read(self) -> float:
        if self.function is None:
            budget = self.loop_budget or self.budget
            return min(self.evaluations / budget, 1.0) if budget else 0.0
        value = self.function()
        if not isinstance(value, numbers.Real) or math.isnan(value):
            raise ValueError(f"progress() must return a number from 0 to 1, not {value!r}")
        return min(max(float(value), 0.0), 1.0)

    def before_mating(self, loop: LoopState | None) -> float:
        if loop is not None:
            self.evaluations, self.loop_budget = loop.evaluations, loop.max_evaluations
        elif self.budget is not None:
            self.loop_budget = None
            if self.uncounted > self.budget:
                self._warn("sees no evaluations; call track(toolbox) after registering evaluate and map")
            elif self.evaluations > 1.5 * self.budget:
                self._warn(f"is far past max_evaluations={self.budget}; call reset() before each new run")
        elif self.function is None:
            raise ValueError("this crossover follows the budget: give it max_evaluations=... or progress=...")
        return self.read()

    def after_mating(self) -> None:
        if self.tracked:
            self.uncounted += 2
        else:
            self.evaluations += 2

    def count_to(self, evaluations: int) -> None:
        self.evaluations, self.uncounted = evaluations, 0

    def track(self, toolbox: Any) -> None:
        if not hasattr(toolbox, "evaluate"):
            raise ValueError('register "evaluate" in the toolbox before calling track')
        toolbox.register("evaluate", _CountedEvaluate(self, toolbox.evaluate))
        toolbox.register("map", _CountedMap(self, toolbox, toolbox.map))
        self.tracked = True

    def _warn(self, message: str) -> None:
        if not self.warned:
            self.warned = True
            warnings.warn(f"the crossover {message}", stacklevel=5)


# Both counters set a total from the count before the call, so nesting them counts nothing twice.
class _CountedEvaluate:
    __slots__ = ("clock", "evaluate")

    def __init__(self, clock: Clock, evaluate: Callable[..., Any]) -> None:
        self.clock, self.evaluate = clock, evaluate

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        before = self.clock.evaluations
        values = self.evaluate(*args, **kwargs)
        self.clock.count_to(before + 1)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker's count would never come back, so it gets the bare function.
        return _unchanged, (self.evaluate,)


def _unchanged(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


class _CountedMap:
    __slots__ = ("clock", "map", "toolbox")

    def __init__(self, clock: Clock, toolbox: Any, map_: Callable[..., Iterable[Any]]) -> None:
        self.clock, self.toolbox, self.map = clock, toolbox, map_

    def __call__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterable[Any]:
        if function is not self.toolbox.evaluate:
            return self.map(function, *args, **kwargs)
        before = self.clock.evaluations
        results = list(self.map(function, *args, **kwargs))
        self.clock.count_to(before + len(results))
        return results
