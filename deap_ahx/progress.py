"""A progress bar with the time left."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(label: str, total: int, completed: Callable[[], int]) -> Iterator[None]:
    """Show `completed()` of `total` with the time left, once the work has lasted half a second.

    A pipe gets no bar, only a line a minute.
    """
    over = threading.Event()

    def draw() -> None:
        if over.wait(0.5):
            return
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn(label, markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        )
        console = Console(stderr=True)
        with progress.Progress(*columns, console=console, transient=True, speed_estimate_period=600) as bar:
            task = bar.add_task("", total=total, completed=completed())
            while not over.wait(0.1):
                bar.update(task, completed=completed())

    def log() -> None:
        first, minutes = completed(), 0
        while not over.wait(60):
            minutes, done = minutes + 1, completed()
            left = f", about {minutes * (total - done) / (done - first):.0f} min left" if done > first else ""
            print(f"{label}: {done:,} of {total:,}{left}", file=sys.stderr)

    thread = threading.Thread(target=draw if sys.stderr.isatty() else log, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
