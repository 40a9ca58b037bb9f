"""How the package compiles: four decorators, and the dispatchers behind them."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from deap_ahx.kernels.jit_cache import KernelCache
from deap_ahx.kernels.jit_pipeline import HelperCompiler, KernelCompiler

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that Python calls, or that the engine's loop takes as an argument."""
    return cast(F, _Kernel(function, _nrt=True))


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so is spared numba's reference counting."""
    return cast(F, _Kernel(function, _nrt=False))


def helper(function: F) -> F:
    """Compile a function only into the kernels that call it, which is quicker. Python runs it as it is."""
    return cast(F, _Helper(function, _nrt=True))


def lean_helper(function: F) -> F:
    """A `helper` that allocates nothing, and is inlined."""
    return cast(F, _Helper(function, _nrt=False, forceinline=True))


def is_kernel(function: Any) -> bool:
    return isinstance(function, _Kernel)


def has_cache(function: Any) -> bool:
    return isinstance(function._cache, KernelCache)


class _Compiled(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], compiler: type, **options: bool) -> None:
        target_options = {"nopython": True, "error_model": "numpy", **options}
        super().__init__(function, targetoptions=target_options, pipeline_class=compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a fresh copy for each constant argument.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __reduce__(self) -> str:
        return str(self.__qualname__)  # pickles by name, like any function


class _Kernel(_Compiled):
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, KernelCompiler, **options)
        with contextlib.suppress(RuntimeError):  # no folder is writable: compile in each process
            self._cache = KernelCache(function)


class _Helper(_Compiled):
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, HelperCompiler, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)

    def add_overload(self, result: Any) -> None:
        # Callers look up a function by its entry point. A helper has none, so its description stands in.
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[result.signature.args] = result._replace(entry_point=result.fndesc)

    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)
