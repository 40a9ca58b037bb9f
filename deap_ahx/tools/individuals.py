"""Reading the fitness of DEAP individuals into arrays."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.kernels.dominance import mark_failures

Individual = Any  # whatever `creator.create` made


def fitness_weights(individual: Individual) -> Floats:
    if not hasattr(individual, "fitness"):
        raise TypeError(f"{individual!r:.60} has no fitness; make individuals with deap.creator")
    weights = np.array(individual.fitness.weights, dtype=np.float64)
    if not weights.all():
        raise ValueError(f"fitness weights {individual.fitness.weights} hold a zero; use 1 to maximise, -1 to minimise")
    return weights


def minimised(individuals: Sequence[Individual], weights: Floats) -> Floats:
    """Objective values, with the maximised ones negated. The size of a weight changes nothing."""
    weighted = [individual.fitness.wvalues for individual in individuals]
    if set(map(len, weighted)) - {len(weights)}:
        place = next(i for i, values in enumerate(weighted) if len(values) != len(weights))
        raise ValueError(
            f"individual {place} has {len(weighted[place])} fitness values, not {len(weights)}; evaluate it first"
        )
    values = np.fromiter(itertools.chain.from_iterable(weighted), np.float64)
    return values.reshape(-1, len(weights)) / -np.abs(weights)


def scores(individuals: Sequence[Individual], weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Objectives and violations as the kernels take them."""
    f = minimised(individuals, fitness_weights(individuals[0]) if weights is None else weights)
    violation = checks.floats("violation", [getattr(individual, "violation", 0.0) for individual in individuals])
    if violation.ndim != 1:
        raise ValueError(f"an individual's violation must be one number, not {violation[0]}; sum the positive parts")
    mark_failures(f, violation)
    return f, violation


def how_many(individuals: Sequence[Individual], k: int) -> int:
    return min(checks.whole("k", k, 0), len(individuals))
