"""Runs kept on disk, so that a long benchmark resumes and a slow peer runs once."""

import os
from pathlib import Path

import numpy as np

FOLDER = Path(os.environ.get("BENCHMARK_RUNS", "results/benchmarks"))


def stored(method, case, budget, seed, folder=FOLDER):
    """The arrays that `method(case, budget, seed)` returns, from their file if there is one."""
    path = folder / f"{method.__name__}-{case.name}-{budget}-{seed}.npz".replace(" ", "_")
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(draft := path.with_suffix(f".{os.getpid()}.npz"), *method(case, budget, seed))
        draft.replace(path)
    with np.load(path) as arrays:
        return tuple(arrays.values())
