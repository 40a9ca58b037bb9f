"""How the package compiles: four decorators, and the disk cache behind them."""

import contextlib
import functools
import inspect
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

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


def entry_point(function: Any, *arguments: Any) -> Any:
    """`function` compiled for arguments like these. Calls skip type checks, so the types must not change."""
    return function.compile(tuple(numba.typeof(argument) for argument in arguments))


def is_cached_kernel(function: Any) -> bool:
    return isinstance(function, _Kernel)


@functools.cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import its whole compiler, which is a third of a short run's time.
        rtsys.initialize(target_context)
        self._choose_file(sig)
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):  # unreadable: compile again
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):  # costs only the next start time
            super().save_overload(sig, data)

    def _choose_file(self, sig: Any) -> None:
        """One index a signature, so that processes compiling side by side cannot mix up their entries.

        It is stamped with whole folders: numba watches only a function's own file, and misses an edited helper.
        """
        name = f"{self._impl.filename_base}-{zlib.crc32(str(sig).encode()):x}"
        folders = Path(__file__).parent, Path(inspect.getfile(self._py_func)).parent
        self._cache_file = IndexDataCacheFile(self._cache_path, name, tuple(map(_checksum, folders)))


class _Compiled(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, targetoptions={"nopython": True, "error_model": "numpy", **options})

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile a fresh copy for each constant argument.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def __reduce__(self) -> str:
        return str(self.__qualname__)  # pickles by name, like any function


class _Kernel(_Compiled):
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, **options)
        with contextlib.suppress(RuntimeError):  # no folder is writable: compile in each process
            self._cache = _Cache(function)


class _Helper(_Compiled):
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)

    def __call__(self, *args: Any) -> Any:
        return self.py_func(*args)
