"""Marking what is compiled. A kernel is compiled when Python first calls it, together with all that it calls."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import overload, register_jitable

from deap_ahx.kernels.cache import LONG_WAIT, SHORT_WAIT, Cached

F = TypeVar("F", bound=Callable[..., Any])

_USUAL = {"error_model": "numpy", "_nrt": True}
# The switch that `register_jitable` documents. Counting references would make MOEA/D three times as slow.
_LEAN = {**_USUAL, "_nrt": False}
_options: dict[Any, dict[str, Any]] = {}  # of each kernel


def kernel(function: F) -> F:
    """Compile a function that Python calls, or that the engine's loop is given."""
    return cast(F, _kernel(function, _USUAL, LONG_WAIT))


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so is spared numba's reference counting."""
    return cast(F, _kernel(function, _LEAN, SHORT_WAIT))


def helper(function: F) -> F:
    """Compile a function only into the kernels that call it. Python runs it as it is."""
    return cast(F, register_jitable(**_USUAL)(function))


def lean_helper(function: F) -> F:
    """A `helper` that allocates nothing, and is inlined."""
    return cast(F, register_jitable(**_LEAN, forceinline=True)(function))


@functools.cache
def specialised(function: Any, *types: Any, wait: str = SHORT_WAIT, **callees: Any) -> Any:
    """A kernel compiled now for just these argument types, in which global names stand for the kernels in `callees`.

    Unlike a kernel, it can be passed to compiled code. A function that the user has compiled comes back as it is.
    """
    if function not in _options:
        return function
    helpers = {name: _as_helper(callee) for name, callee in callees.items()}
    return Cached(function.__wrapped__, _options[function], wait, types, helpers).compiled()


def _kernel(function: Any, options: dict[str, Any], wait: str) -> Any:
    cached = Cached(function, options, wait)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return cached.call(arguments)

    overload(call, jit_options=options, strict=False)(lambda *_: function)  # for compiled callers
    _options[call] = options
    return call


@functools.cache
def _as_helper(function: Any) -> Any:
    if _options[function] is _LEAN:
        return lean_helper(function.__wrapped__)
    return helper(function.__wrapped__)
