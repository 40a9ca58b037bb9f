"""One writer at a time for a file. Readers take no lock."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from deap_ahx.notices import warn


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuse at once if another run is writing to `path`. The system frees the lock of a process that is killed.

    The lock is on a hidden file beside `path`, which is itself replaced now and then.
    """
    import filelock

    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=0, is_singleton=True, fallback_to_soft=False)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except filelock.Timeout:
            raise BlockingIOError(
                f"{path} is in use by another run; wait until it ends, or name another file"
            ) from None
        except (OSError, NotImplementedError) as error:
            warn(f"{path} cannot be locked ({error}), so take care that no second run writes to it")
        stack.callback(lambda: _remove(lock))
        yield


def _remove(lock: Any) -> None:
    """While it is still held. A rival that has opened the file by then notices that it is gone, and tries anew."""
    if lock.lock_counter <= 1:
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()
