"""How time and memory grow, what the other crossovers cost beside AHX, and how soon the command answers."""

import resource
import sys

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


if __name__ == "__main__":
    for part in (growth, crossovers):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
