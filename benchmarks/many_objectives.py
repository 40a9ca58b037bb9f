"""Many objectives against pymoo's NSGA-III, and narrow feasible regions against its NSGA-II."""

import statistics
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import peers
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from stored import stored
from timing import header, row, tally

from deap_ahx import Problem, get_problem, igd, igd_plus, optimize

SEEDS = range(11)
FAMILIES = [f"dtlz{i}" for i in range(1, 5)] + [f"wfg{i}" for i in range(4, 10)]
ROWS = [("dtlz2", 6), ("dtlz2", 10), ("dtlz1", 6), ("wfg4", 6)]
warnings.filterwarnings("ignore", "no design met")


class Sized(NamedTuple):
    family: str
    n_obj: int | None = None

    @property
    def name(self):
        return f"{self.family} {self.n_obj}"


def pymoo_many(case, budget, seed):
    """Both sides evaluate our compiled problem."""
    problem = get_problem(case.family, n_obj=case.n_obj)

    class Wrapped(PymooProblem):
        def _evaluate(self, x, out):
            out["F"] = problem(x)

    peer = Wrapped(n_var=problem.n_var, n_obj=problem.n_obj, xl=problem.low, xu=problem.up)
    algorithm, started = NSGA3(peers.directions(case.n_obj)), time.process_time()
    return minimize(peer, algorithm, ("n_eval", budget), seed=seed).pop.get("F"), time.process_time() - started


def pymoo_narrow(case, budget, seed):
    return (minimize(pymoo_problem(case.family), NSGA2(100), ("n_eval", budget), seed=seed).F is not None,)


def nsga3():
    header("objectives", "`ahx`: wins/losses/ties", "`sbx`")
    for n_obj in (5, 8, 10):
        pairs = {"ahx": [], "sbx": []}
        for family in FAMILIES:
            problem = get_problem(family, n_obj=n_obj)
            front = problem.front()
            theirs = [-igd_plus(stored(pymoo_many, Sized(family, n_obj), 25_000, seed)[0], front) for seed in SEEDS]
            for crossover, its_pairs in pairs.items():
                runs = [optimize(problem, algorithm="nsga3", crossover=crossover, seed=seed) for seed in SEEDS]
                its_pairs.append(([-igd_plus(result.f, front) for result in runs], theirs))
        row(n_obj, *map(tally, pairs.values()))


def speed():
    header("problem", "times as fast")
    for case in (Sized("dtlz2", 5), Sized("wfg4", 8), Sized("dtlz1", 10)):
        problem, ours = get_problem(case.family, n_obj=case.n_obj), []
        for seed in range(4):
            started = time.process_time()
            optimize(problem, algorithm="nsga3", seed=seed)
            ours.append(time.process_time() - started)
        row(case.name, f"{pymoo_many(case, 25_000, 0)[1] / statistics.median(ours):.0f}x")


def medians():
    header("problem", "objectives", "pymoo's NSGA-III", "`nsga3`", "`moead`")
    for family, n_obj in ROWS:
        problem = get_problem(family, n_obj=n_obj)
        sides = [[stored(pymoo_many, Sized(family, n_obj), 25_000, seed)[0] for seed in SEEDS]]
        for name in ("nsga3", "moead"):  # with ten objectives, MOEA/D's runs differ too much for a median of 11
            sides.append([optimize(problem, algorithm=name, seed=seed).f for seed in range(101)])
        row(family.upper(), n_obj, *(f"{np.median([igd(f, problem.front()) for f in side]):.3f}" for side in sides))


def narrow():
    names = [f"mw{i}" for i in range(1, 15)]
    header("algorithm", "runs of 154 that end feasible")
    row("pymoo's NSGA-II", sum(stored(pymoo_narrow, Sized(name), 10_000, seed)[0] for name in names for seed in SEEDS))
    for algorithm in ("nsga2", "spea2", "smsemoa", "moead", "nsga3"):
        # pymoo's problems are slow to call, so the steady-state algorithms take 20 children at a time.
        options = {"max_evaluations": 10_000, "batch_size": 20 if algorithm in ("smsemoa", "moead") else None}
        problems = [Problem.from_pymoo(pymoo_problem(name)) for name in names]
        runs = (optimize(problem, algorithm=algorithm, seed=seed, **options) for problem in problems for seed in SEEDS)
        row(f"`{algorithm}`", sum(result.feasible for result in runs))


if __name__ == "__main__":
    for part in (nsga3, speed, medians, narrow):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
