"""Our DEAP operators and loop against DEAP's own."""

import array
import random

from deap import algorithms, base, benchmarks, creator, tools
from timing import header, race, row

import deap_ahx

creator.create("FitnessMin", base.Fitness, weights=(-1.0, -1.0))
creator.create("OnList", list, fitness=creator.FitnessMin)
creator.create("OnArray", array.array, typecode="d", fitness=creator.FitnessMin)


def population(individual, size):
    return [individual([random.random() for _ in range(30)]) for _ in range(size)]


def sbx(a, b):
    return tools.cxSimulatedBinaryBounded(a, b, eta=20.0, low=0.0, up=1.0)


def matings(mate):
    parents, clone = population(list, 100), creator.OnList
    return lambda seed: [mate(clone(parents[i % 100]), clone(parents[i % 99])) and None for i in range(2000)]


def selection(select, repeats, **options):
    front = population(creator.OnList, 200)
    for member in front:
        member.fitness.values = member[0], 1 - member[0] ** 0.5
    return lambda seed: [select(front, 100, **options) for _ in range(repeats)]


def toolbox_with(mate):
    toolbox = base.Toolbox()
    toolbox.register("evaluate", benchmarks.zdt1)
    toolbox.register("mate", mate)
    toolbox.register("mutate", tools.mutPolynomialBounded, low=0.0, up=1.0, eta=20.0, indpb=1 / 30)
    return toolbox


def our_loop(individual):
    toolbox = toolbox_with(deap_ahx.AHX(0.0, 1.0))
    return lambda seed: deap_ahx.eaNSGA2(population(individual, 100), toolbox, max_evaluations=25_000)


def stock_loop(individual):
    toolbox = toolbox_with(sbx)

    def run(seed):
        members, children = [], population(individual, 100)
        for _ in range(250):
            for child in children:
                child.fitness.values = toolbox.evaluate(child)
            members = tools.selNSGA2(members + children, 100)
            children = algorithms.varAnd(tools.selTournamentDCD(members, 100), toolbox, 0.9, 1.0)

    return run


DIRECTIONS = tools.uniform_reference_points(2, 99)
RACES = [
    ("2,000 calls of AHX and of SBX, 30 genes", matings(deap_ahx.AHX(0, 1)), matings(sbx), 21),
    (
        "`selNSGA2`, a front of 200 cut to 100, 10 times",
        selection(deap_ahx.selNSGA2, 10),
        selection(tools.selNSGA2, 10),
        5,
    ),
    ("`selSPEA2`, the same", selection(deap_ahx.selSPEA2, 10), selection(tools.selSPEA2, 10), 3),
    (
        "`selNSGA3`, the same, with 100 directions",
        selection(deap_ahx.selNSGA3, 10, ref_points=DIRECTIONS),
        selection(tools.selNSGA3, 10, ref_points=DIRECTIONS),
        11,
    ),
    ("`eaNSGA2` and the stock loop, array individuals", our_loop(creator.OnArray), stock_loop(creator.OnArray), 3),
    ("the same, list individuals", our_loop(creator.OnList), stock_loop(creator.OnList), 3),
]

if __name__ == "__main__":
    header("task", "ours, s", "DEAP, s", "ratio")
    for task, ours, peer, rounds in RACES:
        (our_time, peer_time), _ = race(ours, peer, rounds)
        row(task, f"{our_time:.3g}", f"{peer_time:.3g}", f"{peer_time / our_time:.1f}x")
