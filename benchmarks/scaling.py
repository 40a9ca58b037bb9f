"""How time and memory grow, what the other crossovers cost beside AHX, and how soon the command answers."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time

from timing import header, race, row

from deap_ahx import get_problem, optimize

ALGORITHMS = ("nsga2", "spea2", "smsemoa", "moead", "ima")


def runner(name, n_var=None, **options):
    problem = get_problem(name, n_var=n_var)
    return lambda seed: optimize(problem, seed=seed, **options).evaluations


def growth():
    header("algorithm", "problem", "population x10", "variables x10", "budget x10")
    for algorithm in ALGORITHMS:
        for name in ("zdt1", "dtlz2"):
            cells = []
            for larger in ({"pop_size": 1000}, {"n_var": 10 * get_problem(name).n_var}, {"max_evaluations": 250_000}):
                (big, usual), _ = race(
                    runner(name, algorithm=algorithm, **larger), runner(name, algorithm=algorithm), 1
                )
                cells.append(f"{big / usual:.1f}x")
            row(f"`{algorithm}`", name.upper(), *cells)
    print(f"\npeak memory of this process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB\n")


def crossovers():
    header("algorithm", "crossover", "time beside `ahx`, ZDT1", "DTLZ2")
    pairs = [(name, "ahx+") for name in ALGORITHMS] + [("ima", "dei"), ("spea2", "jgbl"), ("moead", "frrmab")]
    for algorithm, crossover in pairs:
        cells = []
        for name in ("zdt1", "dtlz2"):
            sides = runner(name, algorithm=algorithm, crossover=crossover), runner(name, algorithm=algorithm)
            (other, plain), _ = race(*sides, 11)
            cells.append(f"{other / plain:.2f}x")
        row(f"`{algorithm}`", f"`{crossover}`", *cells)


def process_seconds(*arguments, cache):
    started = time.perf_counter()
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "MPLCONFIGDIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def start_up():
    first, warm, numba_alone = [], [], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            command = "-m", "deap_ahx", "run", "zdt1", "--out", cache
            first.append(process_seconds(*command, cache=cache))
            for _ in range(4):
                warm.append(process_seconds(*command, cache=cache))
                numba_alone.append(process_seconds("-c", "import numba", cache=cache))
    header("process", "runs", "median, s", "range, s", "beside `import numba`")
    for label, seconds in ("the first run", first), ("a later run", warm), ("`import numba` alone", numba_alone):
        median, span = statistics.median(seconds), f"{min(seconds):.2f} to {max(seconds):.2f}"
        row(label, len(seconds), f"{median:.2f}", span, f"{median / statistics.median(numba_alone):.1f}x")


if __name__ == "__main__":
    for part in (growth, crossovers, start_up):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
