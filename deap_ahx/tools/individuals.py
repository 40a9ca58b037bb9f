"""Reading the fitness of DEAP individuals into arrays, and cloning them."""

import copy
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from deap.base import ConstrainedFitness, Fitness

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.kernels.dominance import mark_failures
from deap_ahx.notices import warn
from deap_ahx.populations import broken_constraints

Individual = Any  # whatever `creator.create` made

_IMMUTABLE = {float, int, np.float64}
_COPY_HOOKS = {"__deepcopy__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__slots__"}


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
    for place, values in enumerate(weighted):
        if len(values) != len(weights):
            if not broken_constraints(individuals[place]):
                raise ValueError(
                    f"individual {place} has {len(values)} fitness values, not {len(weights)}; evaluate it first"
                )
            weighted[place] = (0.0,) * len(weights)
    flat = np.fromiter(itertools.chain.from_iterable(weighted), np.float64)
    return flat.reshape(-1, len(weights)) / -np.abs(weights)


def scores(individuals: Sequence[Individual], weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Objectives and violations as the kernels take them."""
    f = minimised(individuals, fitness_weights(individuals[0]) if weights is None else weights)
    violation = checks.floats("violation", [getattr(individual, "violation", 0.0) for individual in individuals])
    if violation.ndim != 1:
        raise ValueError(f"an individual's violation must be one number, not {violation[0]}; sum the positive parts")
    if isinstance(individuals[0].fitness, ConstrainedFitness):
        violation = violation.clip(0) + [broken_constraints(individual) for individual in individuals]
    mark_failures(f, violation)
    return f, violation


def has_own_dominance(individual: Individual) -> bool:
    """Whether a fitness has a rule that `scores` cannot express."""
    return type(individual.fitness).dominates not in (Fitness.dominates, ConstrainedFitness.dominates)


def warn_of_own_dominance(individual: Individual, user: str) -> None:
    if has_own_dominance(individual):
        warn(
            f"{user} cannot obey {type(individual.fitness).__name__}.dominates; express the rule as a `violation`, "
            "or write the loop with selNSGA2, selSPEA2 or selHypervolume, which obey it"
        )


def clone_function(toolbox: Any) -> Callable[[Individual], Individual]:
    """The toolbox's `clone`. DEAP's default spends most of a run on list genes, so it gets a shortcut."""
    return _deepcopy if getattr(toolbox.clone, "func", None) is copy.deepcopy else toolbox.clone


def _deepcopy(individual: Individual) -> Individual:
    kind: Any = type(individual)
    plain_list = kind.__bases__ == (list,) and not _COPY_HOOKS.intersection(vars(kind))
    if not (plain_list and _IMMUTABLE.issuperset(map(type, individual))):
        return copy.deepcopy(individual)
    twin = list.__new__(kind)
    twin.extend(individual)
    memo = {id(individual): twin}
    for name, value in vars(individual).items():
        setattr(twin, name, copy.deepcopy(value, memo))
    return twin
