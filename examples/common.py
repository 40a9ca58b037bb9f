"""What the four algorithm examples share: their options, a toolbox, and the closing report."""

import argparse
import random
import sys
from pathlib import Path

from deap import base, creator, tools

from deap_ahx import AHX, DE, HBX, get_problem, hypervolume, igd, plot_front

POP_SIZE = 100


def set_up(description):
    """The command line's options, the problem, a toolbox, and an evaluated first population."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--problem", default="zdt3", help="a ZDT, WFG, DTLZ or UF problem (default: %(default)s)")
    parser.add_argument("--crossover", default="ahx", choices=["ahx", "hbx", "de", "sbx"])
    parser.add_argument("--evaluations", default=25_000, type=int, help="the budget (default: %(default)s)")
    parser.add_argument("--seed", default=1, type=int)
    options = parser.parse_args()
    if options.evaluations < POP_SIZE:
        parser.error(f"--evaluations must be at least {POP_SIZE}, the population, not {options.evaluations}")
    try:
        problem = get_problem(options.problem)
    except ValueError as error:
        parser.error(str(error))
    options.cxpb = 1.0 if options.crossover == "de" else 0.9
    random.seed(options.seed)

    creator.create("FitnessMin", base.Fitness, weights=(-1.0,) * problem.n_obj)
    creator.create("Individual", list, fitness=creator.FitnessMin)
    low, up = problem.low.tolist(), problem.up.tolist()
    toolbox = base.Toolbox()
    toolbox.register("evaluate", problem)
    toolbox.register("mutate", tools.mutPolynomialBounded, low=low, up=up, eta=20.0, indpb=1 / problem.n_var)
    if options.crossover == "ahx":
        ahx = AHX(low, up, max_evaluations=options.evaluations)
        toolbox.register("mate", ahx)
        ahx.track(toolbox)
    elif options.crossover == "sbx":
        toolbox.register("mate", tools.cxSimulatedBinaryBounded, low=low, up=up, eta=20.0)
    else:
        toolbox.register("mate", {"hbx": HBX, "de": DE}[options.crossover](low, up))

    population = [creator.Individual(map(random.uniform, low, up)) for _ in range(POP_SIZE)]
    evaluate(population, toolbox)
    return options, problem, toolbox, population


def evaluate(individuals, toolbox):
    for individual, values in zip(individuals, toolbox.map(toolbox.evaluate, individuals), strict=True):
        individual.fitness.values = values


def tournament(population):
    """The dominating one of two random members; if neither dominates, either."""
    a, b = random.sample(population, 2)
    return b if b.fitness.dominates(a.fitness) else a


def report(algorithm, options, problem, population):
    best = tools.sortNondominated(population, len(population), first_front_only=True)[0]
    title = f"{algorithm} with {options.crossover.upper()} on {problem.name.upper()}"
    path = f"{Path(sys.argv[0]).stem}-{options.crossover}-{problem.name}.png"
    plot_front([member.fitness.values for member in best], path, front=problem.front(), title=title)
    print(title)
    print(f"IGD          {igd(best, problem.front()):.6f}")
    print(f"hypervolume  {hypervolume(best, problem.hv_reference):.6f}")
    print(f"picture      {path}")
