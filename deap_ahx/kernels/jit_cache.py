"""numba's disk cache, made quick to load, safe to share between processes, and aware of edited helpers."""

import contextlib
import functools
import inspect
import pickle
import zlib
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


@functools.cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


class _Entry(CompileResultCacheImpl):
    def reduce(self, result: Any) -> tuple[Any, ...]:
        # The callees' Python globals would import their modules on loading, and compiled code reads none of them.
        *kept, _callees_globals = super().reduce(result)
        return *kept, ()


class KernelCache(FunctionCache):
    _impl_class = _Entry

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
