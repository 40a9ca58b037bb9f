"""`optimize` against the fastest peer of each algorithm: population 100, 25,000 evaluations, one core.

Both sides get the same crossover, rates and distribution indices, and start from a random population.
"""

import math
import statistics
import sys

import numpy as np
import pygmo
from fcmaes import modecpp
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.optimize import minimize
from pymoo.problems import get_problem as pymoo_problem
from scipy.optimize import Bounds
from timing import header, race, row

from deap_ahx import Problem, get_problem, hypervolume, optimize

BUDGET, SIZE = 25_000, 100


def zdt1(x):
    g = 1 + 9 * x[1:].sum() / 29
    return x[0], g - math.sqrt(x[0] * g)


def dtlz2(x):
    tail = x[2:] - 0.5
    radius, a, b = 1 + tail @ tail, x[0] * math.pi / 2, x[1] * math.pi / 2
    return radius * math.cos(a) * math.cos(b), radius * math.cos(a) * math.sin(b), radius * math.sin(a)


def zdt1_rows(x):
    g = 1 + 9 * x[:, 1:].sum(axis=1) / 29
    return np.column_stack([x[:, 0], g - np.sqrt(x[:, 0] * g)])


def dtlz2_rows(x):
    radius, (a, b) = 1 + ((x[:, 2:] - 0.5) ** 2).sum(axis=1), x[:, :2].T * np.pi / 2
    return np.column_stack([radius * np.cos(a) * np.cos(b), radius * np.cos(a) * np.sin(b), radius * np.sin(a)])


FUNCTIONS = {"Python": {"zdt1": zdt1, "dtlz2": dtlz2}, "NumPy": {"zdt1": zdt1_rows, "dtlz2": dtlz2_rows}}


class PythonProblem:
    """A plain function, as pygmo takes it."""

    def __init__(self, function, n_var, n_obj):
        self.fitness, self.n_var, self.n_obj = function, n_var, n_obj

    def get_bounds(self):
        return np.zeros(self.n_var), np.ones(self.n_var)

    def get_nobj(self):
        return self.n_obj


def with_pygmo(algorithm, problem, function):
    if function:
        peer = PythonProblem(function, problem.n_var, problem.n_obj)
    else:
        peer = pygmo.zdt(1, 30) if problem.name == "zdt1" else pygmo.dtlz(2, 10, 3)

    def run(seed):
        generations = BUDGET // SIZE - 1
        if algorithm == "nsga2":
            method = pygmo.nsga2(generations, cr=0.9, eta_c=20, m=1 / problem.n_var, eta_m=20, seed=seed)
        else:
            weights = "grid" if problem.n_obj == 2 else "low discrepancy"
            method = pygmo.moead(generations, weight_generation=weights, seed=seed)
        return pygmo.algorithm(method).evolve(pygmo.population(peer, SIZE, seed=seed)).get_f()

    return run


def with_pymoo(algorithm, problem, function):
    peer = pymoo_problem("zdt1") if problem.name == "zdt1" else pymoo_problem("dtlz2", n_var=10, n_obj=3)

    def run(seed):
        options = {"crossover": SBX(prob=0.9, eta=20), "mutation": PM(prob=1.0, eta=20), "eliminate_duplicates": False}
        method = SPEA2(SIZE, **options) if algorithm == "spea2" else SMSEMOA(SIZE, n_offsprings=1, **options)
        return minimize(peer, method, ("n_eval", BUDGET), seed=seed).F

    return run


def with_fcmaes(algorithm, problem, function):
    def run(seed):
        bounds = Bounds(problem.low, problem.up)
        mode = modecpp.MODE_C(problem.n_obj, 0, bounds, popsize=SIZE, rg=np.random.default_rng(seed))
        for _ in range(BUDGET // SIZE):
            mode.tell(function(mode.ask()))
        return function(mode.population())

    return run


# Our algorithm and crossover, the peer, the objective's form if it is not compiled, and the rounds.
RACES = [
    ("nsga2", "sbx", with_pygmo, None, 15),
    ("nsga2", "ahx", with_pygmo, None, 15),
    ("moead", "de", with_pygmo, None, 15),
    ("nsga2", "sbx", with_pygmo, "Python", 15),
    ("moead", "de", with_pygmo, "Python", 15),
    ("nsga2", "ahx", with_fcmaes, "NumPy", 15),
    ("spea2", "sbx", with_pymoo, None, 3),
    ("smsemoa", "sbx", with_pymoo, None, 1),
]


def compare(algorithm, crossover, peer, form, rounds, name):
    problem = benchmark = get_problem(name)
    if function := form and FUNCTIONS[form][name]:
        problem = Problem(function, benchmark.low, benchmark.up, n_obj=benchmark.n_obj, vectorized=form == "NumPy")

    def ours(seed):
        return optimize(problem, algorithm=algorithm, crossover=crossover, max_evaluations=BUDGET, seed=seed).f

    seconds, fronts = race(ours, peer(algorithm, benchmark, function), rounds)
    volumes = [statistics.median(hypervolume(f, benchmark.hv_reference) for f in side) for side in fronts]
    row(
        f"`{algorithm}`, `{crossover}`" + (f", {form} objective" if form else ""),
        name.upper(),
        peer.__name__.removeprefix("with_"),
        *(f"{time:.3g}" for time in seconds),
        f"{seconds[1] / seconds[0]:.3g}x",
        *(f"{volume:.3f}" for volume in volumes),
    )


if __name__ == "__main__":
    header("ours", "problem", "peer", "ours, s", "peer, s", "ratio", "our hypervolume", "the peer's")
    for entry in RACES:
        for name in ("zdt1", "dtlz2") if entry[0] in (sys.argv[1:] or entry) else ():
            compare(*entry, name)
