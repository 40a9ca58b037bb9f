"""pymoo's constrained problems at 25,000 evaluations and 11 seeds: ours with AHX, against pymoo's NSGA-II.

Hypervolume is taken with each objective scaled to the range of the best points of all runs, up to 1.1.
"""

import joblib
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from timing import header, row

from deap_ahx import Problem, hypervolume, optimize
from deap_ahx.pareto.indicators import non_dominated

OURS = ["nsga2", "spea2", "smsemoa", "moead", "ima"]
SEEDS = range(11)


def front(name, algorithm, seed):
    peer = get_problem(name)
    with np.errstate(all="ignore"):  # the truss divides by an area of zero
        if algorithm == "pymoo":
            return minimize(peer, NSGA2(100), ("n_eval", 25_000), seed=seed).F
        # pymoo's problems are slow to call, so the steady-state algorithms take 20 children at a time.
        batch_size = 20 if algorithm in ("smsemoa", "moead") else None
        result = optimize(Problem.from_pymoo(peer), algorithm=algorithm, seed=seed, batch_size=batch_size)
    return result.f if result.feasible else result.f[:0]


if __name__ == "__main__":
    header("problem", "our runs that end feasible", "pymoo's hypervolume", *(f"`{name}`" for name in OURS))
    for name in ("welded_beam", "truss2d", "carside", "tnk", "osy"):
        fronts = {
            algorithm: joblib.Parallel(-1)(joblib.delayed(front)(name, algorithm, seed) for seed in SEEDS)
            for algorithm in ["pymoo", *OURS]
        }
        points = np.vstack([f for runs in fronts.values() for f in runs])
        best = points[non_dominated(points)]
        scaled = {key: [(f - best.min(0)) / np.ptp(best, axis=0) for f in runs] for key, runs in fronts.items()}
        volume = {key: np.median([hypervolume(f, [1.1] * f.shape[1]) for f in runs]) for key, runs in scaled.items()}
        feasible = sum(len(f) > 0 for algorithm in OURS for f in fronts[algorithm])
        shares = (f"{volume[algorithm] / volume['pymoo']:.1%}" for algorithm in OURS)
        row(name, f"{feasible} of {len(OURS) * len(SEEDS)}", f"{volume['pymoo']:.4f}", *shares)
