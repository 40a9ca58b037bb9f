"""Ending a worker together with every program that it has started."""

import contextlib
import os
import signal
import threading
import time

import psutil

_WATCH_SECONDS = 0.5


def kill_tree(root: int) -> None:
    """Kill a worker, its descendants, and the orphans in its session, whatever process groups they have made."""
    family = []
    with contextlib.suppress(psutil.Error):
        family = [*psutil.Process(root).children(recursive=True), psutil.Process(root)]
    for process in psutil.process_iter() if hasattr(os, "getsid") else ():
        with contextlib.suppress(OSError):
            family += [process] * (os.getsid(process.pid) == root and process not in family)
    # The root goes first, so that it starts nothing new, unless it is the one that does the killing.
    for process in sorted(family, key=lambda each: (each.pid == os.getpid(), each.pid != root)):
        with contextlib.suppress(psutil.Error):
            process.kill()


def follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end, with what it has started, when the parent does."""
    if hasattr(os, "setsid"):
        os.setsid()
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        kill_tree(os.getpid())

    threading.Thread(target=watch, daemon=True).start()
