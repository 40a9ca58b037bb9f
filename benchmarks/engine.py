"""The record and the stops: long runs, saving, asynchronous workers, convergence, and the schedule with no budget."""

import resource
import statistics
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats
from timing import header, row, tally

from deap_ahx import Optimizer, Problem, get_problem, hypervolume, optimize
from deap_ahx.problems.catalogue import PROBLEMS

warnings.filterwarnings("ignore", "the log is full")


def timed(*arguments, **options):
    started = time.perf_counter()
    optimize(*arguments, seed=1, **options)
    return time.perf_counter() - started


def long_runs():
    def zdt1(x):
        g = 1 + 9 * x[1:].sum() / 29
        return x[0], g - (x[0] * g) ** 0.5

    def megabytes():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    in_python = Problem(zdt1, 0, 1, n_var=30)
    timed("zdt1"), timed(in_python)
    first, before = min(timed("zdt1") for _ in range(5)) / 25_000, megabytes()
    header("evaluations", "time for each, beside the first row", "memory added, MB", "saving adds", "in Python")
    for budget, rounds in (25_000, 5), (250_000, 3), (2_500_000, 1):
        seconds = {}
        for problem in ("zdt1", in_python):
            for saving in (False, True):
                with tempfile.TemporaryDirectory() as folder:
                    paths = [f"{folder}/{i}" if saving else None for i in range(rounds)]
                    seconds[problem, saving] = min(timed(problem, max_evaluations=budget, checkpoint=p) for p in paths)
        shares = (f"{seconds[problem, True] / seconds[problem, False] - 1:.0%}" for problem in ("zdt1", in_python))
        row(f"{budget:,}", f"{seconds['zdt1', False] / budget / first:.2f}x", f"{megabytes() - before:.0f}", *shares)


def asynchronous():
    """Eight threads, and evaluations that sleep from 3 to 30 ms."""
    benchmark, slept = get_problem("zdt1", n_var=10), []

    def model(x):
        started = time.perf_counter()
        time.sleep(0.003 * 10 ** np.random.default_rng().random())
        slept.append(time.perf_counter() - started)
        return benchmark(x)

    problem = Problem(model, benchmark.low, benchmark.up)
    header("algorithm", "busy", "hypervolume", "without `asynchronous`", "p")
    for algorithm in ("nsga2", "moead"):
        options, busy, volumes = {"algorithm": algorithm, "pop_size": 40, "max_evaluations": 1200}, [], []
        plain = [hypervolume(optimize(benchmark, seed=seed, **options).f, (2, 2)) for seed in range(11)]
        with ThreadPoolExecutor(8) as pool:
            for seed in range(11):
                slept.clear()
                started = time.perf_counter()
                result = optimize(problem, workers=pool, asynchronous=True, seed=seed, **options)
                busy.append(sum(slept) / 8 / (time.perf_counter() - started))
                volumes.append(hypervolume(result.f, (2, 2)))
        medians = (f"{statistics.median(each):.3f}" for each in (volumes, plain))
        row(f"`{algorithm}`", f"{min(busy):.0%}", *medians, f"{stats.mannwhitneyu(volumes, plain).pvalue:.2f}")


def convergence():
    header("problem", "median stop", "least share of the hypervolume at 100,000", "runs under 99%")
    for problem in (get_problem(name) for name in PROBLEMS if name.startswith(("zdt", "dtlz"))):
        stopped = [optimize(problem, max_evaluations=None, tolerance=1e-3, seed=seed) for seed in range(11)]
        long = [optimize(problem, max_evaluations=100_000, seed=seed) for seed in range(5)]
        best = statistics.median(hypervolume(result.f, problem.hv_reference) for result in long)
        shares = np.array([hypervolume(result.f, problem.hv_reference) / best for result in stopped])
        stop = statistics.median(result.evaluations for result in stopped)
        row(problem.name, f"{stop:,}", f"{shares.min():.2%}", f"{(shares < 0.99).sum()} of 11")


def no_budget(runs=9):
    """NSGA-II with AHX and no budget against SBX, on the paper's 31 problems."""
    stops = (1500, 4000, 6000, 11_000, 17_000, 25_000, 40_000, 60_000)
    header("population", *(f"{stop:,}" for stop in stops))
    for size in (100, 30):
        pairs = {stop: [] for stop in stops}
        for problem in map(get_problem, PROBLEMS):
            sides = [[_volumes(problem, name, size, seed, stops) for seed in range(runs)] for name in ("ahx", "sbx")]
            for i, stop in enumerate(stops):
                pairs[stop].append(np.array(sides)[:, :, i])
        row(size, *map(tally, pairs.values()))


def _volumes(problem, crossover, size, seed, stops):
    options = {"crossover": crossover, "pop_size": size, "seed": seed}
    optimizer, volumes = Optimizer(problem, max_evaluations=None, **options), []
    for stop in stops:
        result = optimize(optimizer, callback=lambda so_far, stop=stop: so_far.evaluations >= stop)
        volumes.append(hypervolume(result.f, problem.hv_reference))
    return volumes


if __name__ == "__main__":
    for part in (long_runs, asynchronous, convergence, no_budget):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
