"""Writing while the run goes on."""

import queue
import threading
from collections.abc import Callable


class Background:
    """Does one job at a time. Its thread is kept between jobs, since starting one costs as much as a small save."""

    def __init__(self) -> None:
        self.busy = self.failed = False
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def start(self, job: Callable[[], None]) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, daemon=True)
            self._thread.start()
        self.busy = True
        self._jobs.put(job)

    def finish(self) -> None:
        """Wait for the job, end the thread, and forget any failure."""
        if self._thread is not None:
            self._jobs.put(None)
            self._thread.join()
        self._thread, self.failed = None, False

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            try:
                job()
            except Exception:
                self.failed = True
            self.busy = False
