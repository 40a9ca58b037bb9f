"""How the package compiles and caches."""

import functools
import sys
import types
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_USUAL = {"error_model": "numpy", "_nrt": True}
# The switch that `register_jitable` documents. Counting references would make MOEA/D three times as slow.
_LEAN = {**_USUAL, "_nrt": False}
_options: dict[Any, dict[str, Any]] = {}


def kernel(function: F) -> F:
    """Compile a function that Python calls, or that the engine's loop is given."""
    return cast(F, _cached(function, _USUAL))


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so is spared numba's reference counting."""
    return cast(F, _cached(function, _LEAN))


def helper(function: F) -> F:
    """Compile a function only into the kernels that call it, which is quicker. Python runs it as it is."""
    return cast(F, register_jitable(**_USUAL)(function))


def lean_helper(function: F) -> F:
    """A `helper` that allocates nothing, and is inlined."""
    return cast(F, register_jitable(**_LEAN, forceinline=True)(function))


@functools.cache
def specialised(function: Any, *arguments: Any, **callees: Any) -> Any:
    """A kernel compiled now for just these argument types, in which global names stand for the kernels in `callees`.

    It gets cache files of its own: processes that add different signatures to one index can mix them up.
    """
    return _cached(function.py_func, _options[function], arguments, **callees)


@functools.cache
def _as_helper(function: Any) -> Any:
    return (lean_helper if _options[function] is _LEAN else helper)(function.py_func)


@functools.cache
def _checksum() -> int:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return zlib.crc32(b"".join(text for text in sources if b"kernels.jit" in text))


def _cached(function: Any, options: dict[str, Any], signature: tuple[Any, ...] | None = None, **callees: Any) -> Any:
    helpers = {name: _as_helper(callee) for name, callee in callees.items()}
    namespace = function.__globals__ | helpers if helpers else function.__globals__
    twin = types.FunctionType(function.__code__, namespace, closure=function.__closure__)
    # numba watches only a function's own file, and names cache files after the function. So a checksum of
    # all compiled sources goes into the name, and an edited helper never runs stale.
    origins = [f"{each.__module__}.{each.__name__}" for each in helpers.values()]
    twin.__qualname__ = f"{twin.__name__}_{zlib.crc32(str((signature, origins, options)).encode(), _checksum()):x}"
    in_checksum = all(origin.startswith("deap_ahx.") for origin in origins)
    try:
        compiled = numba.njit(signature, cache=in_checksum, **options)(twin)
    except RuntimeError:  # no folder is writable
        _Notice.line = "deap-ahx is compiling; to do so only once, set NUMBA_CACHE_DIR to a writable folder"
        compiled = numba.njit(signature, **options)(twin)
    _options[compiled] = options
    return compiled


class _Notice(event.Listener):
    """Explains the first wait."""

    line = "deap-ahx is compiling for this machine; later runs start at once"
    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and str(compilation.data["dispatcher"].py_func.__module__).startswith("deap_ahx."):
            self.given = True
            print(self.line, file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
