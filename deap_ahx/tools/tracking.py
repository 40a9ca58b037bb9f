"""Counting a toolbox's real evaluations.

Both counters set a total from the count before the call, so nesting them counts nothing twice.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from deap_ahx.tools.progress import Clock


def track(clock: Clock, toolbox: Any) -> None:
    if not hasattr(toolbox, "evaluate"):
        raise ValueError('register "evaluate" in the toolbox before calling track')
    toolbox.register("evaluate", _CountedEvaluate(clock, toolbox.evaluate))
    toolbox.register("map", _CountedMap(clock, toolbox, toolbox.map))
    clock.count_to(clock.evaluations)


@contextlib.contextmanager
def outermost(toolbox: Any) -> Iterator[None]:
    """Take the counters off a toolbox for a while, and put them back round whatever was registered meanwhile."""
    clocks = []
    while isinstance(counted := getattr(toolbox.evaluate, "func", None), _CountedEvaluate):
        clocks.append(counted.clock)
        toolbox.evaluate = counted.evaluate
        if isinstance(its_map := getattr(toolbox.map, "func", None), _CountedMap):
            toolbox.map = its_map.map
    try:
        yield
    finally:
        for clock in reversed(clocks):
            track(clock, toolbox)


def uncounted(evaluate: Any) -> Any:
    """A toolbox's `evaluate` as it was before `track`."""
    while isinstance(counted := getattr(evaluate, "func", None), _CountedEvaluate):
        evaluate = counted.evaluate
    return evaluate


class _CountedEvaluate:
    __slots__ = ("clock", "evaluate")

    def __init__(self, clock: Clock, evaluate: Callable[..., Any]) -> None:
        self.clock, self.evaluate = clock, evaluate

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        before = self.clock.counted
        values = self.evaluate(*args, **kwargs)
        self.clock.count_to(before + 1)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker's count would never come back, so it gets the bare function.
        return _unchanged, (self.evaluate,)


def _unchanged(function: Callable[..., Any]) -> Callable[..., Any]:
    """Pickles name this function."""
    return function


class _CountedMap:
    __slots__ = ("clock", "map", "toolbox")

    def __init__(self, clock: Clock, toolbox: Any, map_: Callable[..., Iterable[Any]]) -> None:
        self.clock, self.toolbox, self.map = clock, toolbox, map_

    def __call__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterable[Any]:
        if function is not self.toolbox.evaluate:
            return self.map(function, *args, **kwargs)
        before = self.clock.counted
        returned = self.map(function, *args, **kwargs)
        results = returned if isinstance(returned, list) else list(returned)
        self.clock.count_to(before + len(results))
        return results
