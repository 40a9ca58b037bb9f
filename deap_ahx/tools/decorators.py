"""Looking behind the decorators that `toolbox.decorate` has put round a function."""

import contextlib
import functools
import inspect
import sysconfig
from collections.abc import Iterator
from typing import Any

_MOST_LAYERS = 20  # more than any program nests
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


def held_by(function: Any) -> Iterator[Any]:
    """This function, what it wraps or refers to, and so on inwards. DEAP's own decorators set no `__wrapped__`."""
    seen = {id(function): function}
    layer = [function]
    for _ in range(_MOST_LAYERS):
        yield from layer
        inner = {id(part): part for each in layer if callable(each) for part in _parts_of(each)}
        layer = [part for key, part in inner.items() if key not in seen]
        seen |= inner


def _parts_of(wrapper: Any) -> list[Any]:
    if isinstance(wrapper, functools.partial):
        return [wrapper.func, *wrapper.args, *wrapper.keywords.values()]
    if inspect.ismethod(wrapper):
        return [wrapper.__func__, *getattr(wrapper.__self__, "__dict__", {}).values()]
    if inspect.isfunction(wrapper):
        with contextlib.suppress(ValueError):  # a variable of its closure has no value yet
            variables = inspect.getclosurevars(wrapper)
            if wrapper.__code__.co_filename.startswith(_LIBRARY_FOLDERS):  # whose globals are none of the program's
                return list(variables.nonlocals.values())
            return [*variables.nonlocals.values(), *variables.globals.values()]
    if inspect.isclass(wrapper):
        return []
    return list(getattr(wrapper, "__dict__", {}).values())
