"""Four DEAP programs with two objectives, one for each common kind of genome."""

import copy
import functools
import itertools
import math
import operator
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from deap import benchmarks, gp, tools


class Genome(NamedTuple):
    name: str
    container: type
    draw: Callable
    evaluate: Callable
    mate: Callable
    mutate: Callable
    weights: tuple[float, float]
    reference: tuple[float, float]


_setting = random.Random(0)
ITEMS = [(_setting.randint(1, 10), _setting.uniform(0, 100)) for _ in range(20)]
CAPACITY = 50
CITIES = [[(_setting.random(), _setting.random()) for _ in range(20)] for _ in range(2)]
SAMPLES = np.linspace(-1, 1, 20)
TALLEST_TREE = 6


def weight_and_value(bag):
    weight = sum(ITEMS[item][0] for item in bag)
    if weight > CAPACITY:
        return 10_000, 0
    return weight, math.fsum(ITEMS[item][1] for item in bag)


def common_and_different(first, second):
    common = first & second
    second ^= first
    first &= common
    return first, second


def add_or_remove(bag):
    if random.random() < 0.5:
        bag.add(random.randrange(len(ITEMS)))
    elif bag:
        bag.remove(random.choice(sorted(bag)))
    return (bag,)


def tour_lengths(tour):
    legs = list(itertools.pairwise([*tour, tour[0]]))
    return tuple(sum(math.dist(places[a], places[b]) for a, b in legs) for places in CITIES)


PRIMITIVES = gp.PrimitiveSet("formula", 1)
for function in operator.add, operator.sub, operator.mul:
    PRIMITIVES.addPrimitive(function, 2)
PRIMITIVES.addPrimitive(np.cos, 1)
PRIMITIVES.addTerminal(0.5)


def error_and_size(tree):
    predicted = gp.compile(tree, PRIMITIVES)(SAMPLES)
    truth = SAMPLES**4 + SAMPLES**3 + SAMPLES**2 + SAMPLES
    return float(np.sqrt(np.mean((predicted - truth) ** 2))), len(tree)


def not_too_tall(variation):
    return gp.staticLimit(operator.attrgetter("height"), TALLEST_TREE)(variation)


def graft(tree):
    return gp.mutUniform(tree, functools.partial(gp.genFull, min_=0, max_=2), PRIMITIVES)


GENOMES = [
    Genome(
        "reals",
        list,
        lambda: [random.random() for _ in range(30)],
        benchmarks.zdt1,
        functools.partial(tools.cxSimulatedBinaryBounded, low=0.0, up=1.0, eta=20.0),
        functools.partial(tools.mutPolynomialBounded, low=0.0, up=1.0, eta=20.0, indpb=1 / 30),
        (-1.0, -1.0),
        (1.1, 3.0),
    ),
    Genome(
        "knapsack",
        set,
        lambda: random.sample(range(len(ITEMS)), 5),
        weight_and_value,
        common_and_different,
        add_or_remove,
        (-1.0, 1.0),
        (CAPACITY + 1, 0.0),
    ),
    Genome(
        "permutation",
        list,
        lambda: random.sample(range(20), 20),
        tour_lengths,
        tools.cxOrdered,
        tools.mutInversion,
        (-1.0, -1.0),
        (14.0, 14.0),
    ),
    Genome(
        "trees",
        gp.PrimitiveTree,
        lambda: gp.genHalfAndHalf(PRIMITIVES, 1, 3),
        error_and_size,
        not_too_tall(gp.cxOnePoint),
        not_too_tall(graft),
        (-1.0, -1.0),
        (1.5, 40.0),
    ),
]


def swapped(genome):
    """The same program with its objectives in the other order."""
    return genome._replace(
        name=f"{genome.name} swapped",
        evaluate=lambda individual: genome.evaluate(individual)[::-1],
        weights=genome.weights[::-1],
        reference=genome.reference[::-1],
    )


def clone(individual):
    """Genes are immutable here, so this does what `deepcopy` does, in a tenth of the time."""
    twin = type(individual)(individual)
    twin.fitness = copy.deepcopy(individual.fitness)
    return twin
