"""Finding an operator behind the decorators that `toolbox.decorate` has put round it."""

import functools
import inspect
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_LAYERS = 20  # more than any program nests, and few enough to end a cycle


def found_within(function: Any, kind: type[T]) -> T | None:
    """The outermost instance of `kind` that this function wraps. DEAP's own decorators set no `__wrapped__`."""
    layer = [function]
    for _ in range(_MOST_LAYERS):
        for each in layer:
            if isinstance(each, kind):
                return each
        layer = list({id(inner): inner for each in layer for inner in _held_by(each) if callable(inner)}.values())
    return None


def _held_by(wrapper: Any) -> list[Any]:
    if isinstance(wrapper, functools.partial):
        return [wrapper.func, *wrapper.args, *wrapper.keywords.values()]
    if inspect.ismethod(wrapper):
        return list(getattr(wrapper.__self__, "__dict__", {}).values())
    if inspect.isfunction(wrapper):
        return list(inspect.getclosurevars(wrapper).nonlocals.values())
    if inspect.isclass(wrapper):
        return []
    return list(getattr(wrapper, "__dict__", {}).values())
