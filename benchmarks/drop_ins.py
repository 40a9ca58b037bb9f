"""The quality of our selectors in place of DEAP's own, and of our loops beside `eaMuPlusLambda`.

Both sides use DEAP's operators and the same seeds, so only selection differs. Runs are stored, so this resumes.
"""

import functools
import random

import numpy as np
from deap import algorithms, base, tools
from drop_in_cases import GENOMES, clone, swapped
from stored import stored
from timing import header, row

import deap_ahx
from deap_ahx.study.statistics import LEVEL, holm, rank_sum

SIZE = 40
GENERATIONS = 50
SEEDS = range(21)
SELECTORS = {
    "selNSGA2": {},
    "selSPEA2": {},
    "selNSGA3": {"ref_points": tools.uniform_reference_points(2, SIZE - 1)},
}
OUR_LOOPS = ["eaNSGA2", "eaNSGA3", "eaSPEA2", "eaSMSEMOA", "eaMOEAD", "eaIMA"]


def evaluated(individuals, toolbox):
    for individual in individuals:
        if not individual.fitness.valid:
            individual.fitness.values = toolbox.evaluate(individual)
    return individuals


def survivors(population, toolbox):
    for _ in range(GENERATIONS):
        children = algorithms.varAnd(population, toolbox, 0.9, 0.5)
        population = toolbox.select(population + evaluated(children, toolbox), SIZE)
    return population


def tournaments(population, toolbox):
    population = toolbox.select(population, SIZE)
    for _ in range(GENERATIONS):
        if toolbox.select.func in (tools.selSPEA2, tools.selNSGA3):  # DEAP's set no crowding distance
            for front in tools.sortLogNondominated(population, SIZE):
                tools.emo.assignCrowdingDist(front)
        children = algorithms.varAnd(tools.selTournamentDCD(population, SIZE), toolbox, 0.9, 0.5)
        population = toolbox.select(population + evaluated(children, toolbox), SIZE)
    return population


def mu_plus_lambda(population, toolbox):
    return algorithms.eaMuPlusLambda(population, toolbox, SIZE, SIZE, 0.7, 0.3, GENERATIONS, verbose=False)[0]


def our_loop(name):
    def loop(population, toolbox):
        return getattr(deap_ahx, name)(population, toolbox, max_evaluations=SIZE * GENERATIONS)[0]

    loop.__name__ = name
    return loop


def hypervolumes(genome, loop, library=None, selector=None):
    def run(genome, generations, seed):
        random.seed(seed)
        np.random.seed(seed)  # DEAP's selNSGA3 draws from NumPy
        toolbox = base.Toolbox()
        for name in "evaluate", "mate", "mutate":
            toolbox.register(name, getattr(genome, name))
        toolbox.register("clone", clone)
        if selector:
            toolbox.register("select", getattr(library, selector), **SELECTORS[selector])
        fitness = type("Fitness", (base.Fitness,), {"weights": genome.weights})
        kind = type("Individual", (genome.container,), {})
        population = [kind(genome.draw()) for _ in range(SIZE)]
        for member in population:
            member.fitness = fitness()
        final = loop(evaluated(population, toolbox), toolbox)
        return (deap_ahx.hypervolume(final, genome.reference),)

    run.__name__ = f"{library.__name__}.{selector}-{loop.__name__}" if selector else loop.__name__
    return np.array([stored(run, genome, GENERATIONS, seed)[0] for seed in SEEDS])


def report(titles, comparisons):
    """Each comparison has its labels, our hypervolumes and DEAP's. Holm's correction covers them all."""
    tests = [rank_sum(-ours, -theirs) for _, ours, theirs in comparisons]
    adjusted = holm([p for p, _ in tests])
    verdicts = [verdict if p < LEVEL else "tie" for p, (_, verdict) in zip(adjusted, tests, strict=True)]
    header(*titles, "median hypervolume, ours / DEAP's", "p", "after Holm")
    for (labels, ours, theirs), (p, _), verdict in zip(comparisons, tests, verdicts, strict=True):
        row(*labels, f"{np.median(ours) / np.median(theirs):.3f}", f"{p:.2g}", verdict)
    print("wins/losses/ties:", "/".join(str(verdicts.count(each)) for each in ("better", "worse", "tie")), end="\n\n")


def selectors():
    comparisons = []
    for genome in [*GENOMES, *map(swapped, GENOMES)]:
        for loop in survivors, tournaments, mu_plus_lambda:
            for selector in SELECTORS:
                score = functools.partial(hypervolumes, genome, loop, selector=selector)
                comparisons.append(((selector, loop.__name__, genome.name), score(deap_ahx), score(tools)))
    report(("selector", "loop", "genome"), comparisons)


def loops():
    comparisons = []
    for genome in GENOMES[1], swapped(GENOMES[1]):
        stock = hypervolumes(genome, mu_plus_lambda, tools, "selNSGA2")
        comparisons += [((name, genome.name), hypervolumes(genome, our_loop(name)), stock) for name in OUR_LOOPS]
    report(("loop", "genome"), comparisons)


if __name__ == "__main__":
    loops()
    selectors()
