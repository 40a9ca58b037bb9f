"""Two workers against one, on an objective that computes for 20 ms. Starting the workers counts."""

import time

from timing import header, race, row

from deap_ahx import Problem, optimize

BUDGET = 1000


def slow(x):
    until = time.process_time() + 0.02
    while time.process_time() < until:
        pass
    return x[0], 1 - x[0] ** 0.5 + x[1:].sum()


def runner(algorithm, workers):
    problem = Problem(slow, 0, 1, n_var=10)
    return lambda seed: optimize(problem, algorithm=algorithm, max_evaluations=BUDGET, workers=workers, seed=seed)


if __name__ == "__main__":
    header("algorithm", "one worker, s", "two workers, s", "ratio")
    for algorithm in ("nsga2", "moead"):
        (two, one), _ = race(runner(algorithm, 2), runner(algorithm, 1), 1)
        row(f"`{algorithm}`", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}x")
