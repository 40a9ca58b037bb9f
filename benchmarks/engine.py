"""The record and the stops: long runs, saving, asynchronous workers, convergence, and the schedule with no budget."""

import functools
import resource
import statistics
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from deap.benchmarks import zdt1
from scipy import stats
from timing import header, row, tally

from deap_ahx import Optimizer, Problem, Real, get_problem, hypervolume, optimize
from deap_ahx.problems.catalogue import PROBLEMS

warnings.filterwarnings("ignore", "the log is full")


def timed(problem, budget, saving=False, **options):
    """Seconds for each evaluation."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        optimize(problem, max_evaluations=budget, seed=1, checkpoint=f"{folder}/run" if saving else None, **options)
        return (time.perf_counter() - started) / budget


def slowing(seconds, problem, budget):
    """A long run beside short ones. It stands between them, since the machine's pace drifts."""

    def short():
        return np.mean([seconds(problem, 25_000) for _ in range(10)], axis=0)

    def ratio():
        before, long, after = short(), seconds(problem, budget), short()
        return 2 * long / (before + after)

    return np.median([ratio() for _ in range(7)], axis=0)


def long_runs():
    def megabytes():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    names = "zdt1", "dtlz2"
    for name in names:
        timed(name, 1000)
    at_first = megabytes()
    header("evaluations", *(f"time for each beside 25,000, {name.upper()}" for name in names), "memory added, MB")
    for budget in (250_000, 2_500_000):
        ratios = [slowing(timed, name, budget) for name in names]
        row(f"{budget:,}", *(f"{ratio:.2f}x" for ratio in ratios), f"{megabytes() - at_first:.0f}")


def long_runs_with_many_objectives():
    """A full log forces the filtering that a short run leaves until its archive is read."""

    def seconds(problem, budget):
        started = time.perf_counter()
        result = optimize(problem, max_evaluations=budget, seed=1)
        returned = time.perf_counter()
        _ = result.archive
        return (np.array([returned, time.perf_counter()]) - started) / budget

    header("DTLZ2's objectives", "time for each of 2,500,000 beside 25,000", "with the archive read")
    for n_obj in (4, 5, 8):
        problem = get_problem("dtlz2", n_obj=n_obj, n_var=n_obj + 9)
        row(n_obj, *(f"{ratio:.2f}x" for ratio in slowing(seconds, problem, 2_500_000)))


def saving():
    """ZDT1 in several forms, with and without a checkpoint in turn."""

    def with_numpy(x):
        g = 1 + 9 * x[1:].sum() / 29
        return x[0], g - (x[0] * g) ** 0.5

    def with_an_extra(a, b, c, d):
        g = 1 + 3 * (b + c + d)
        return {"f1": a, "f2": g - (a * g) ** 0.5, "g": g}

    named = Problem.named(with_an_extra, dict.fromkeys("abcd", Real(0, 1)), minimize=["f1", "f2"])
    forms = {
        "with NumPy": functools.partial(timed, Problem(with_numpy, 0, 1, n_var=30)),
        "DEAP's": functools.partial(timed, Problem(zdt1, 0, 1, n_var=30)),
        "compiled": functools.partial(timed, "zdt1"),
        "compiled, in `moead`": functools.partial(timed, "zdt1", algorithm="moead"),
        "named, with 4 variables and an extra": functools.partial(timed, named),
    }
    lengths = {25_000: 101, 250_000: 31, 2_500_000: 5}
    header("ZDT1", "microseconds an evaluation", *(f"saving's share at {budget:,}" for budget in lengths))
    for form, seconds in forms.items():
        shares = [
            statistics.median(1 - seconds(budget) / seconds(budget, True) for _ in range(rounds))
            for budget, rounds in lengths.items()
        ]
        row(form, f"{1e6 * seconds(25_000):.1f}", *(f"{share:.0%}" for share in shares))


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
    for part in (long_runs, long_runs_with_many_objectives, saving, asynchronous, convergence, no_budget):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
