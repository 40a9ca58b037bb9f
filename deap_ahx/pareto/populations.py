"""Reading objective values from an array, or from a DEAP population."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx.common import checks
from deap_ahx.common.arrays import Floats


class Points(NamedTuple):
    feasible: Floats  # a point in each row
    infeasible: Floats
    maximized: ArrayLike


def broken_constraints(individual: Any) -> float:
    """How many constraints a `ConstrainedFitness` reports broken. DEAP reads them only if it has no values."""
    fitness = individual.fitness
    flags = None if fitness.wvalues else getattr(fitness, "constraint_violation", None)
    return 0.0 if flags is None else max(float(sum(flags)), 0.0)


def summed_violation(excess: Any) -> float:
    """The sum of the positive parts of one number or several. None is 0, and NaN stays."""
    if excess is None:
        return 0.0
    if isinstance(excess, float):  # NumPy would take ten times as long
        return max(excess, 0.0)
    return float(np.maximum(checks.floats("violation", excess), 0.0).sum())


def violation_of(individual: Any) -> float:
    """Of its `violation` attribute and its `ConstrainedFitness`, where it has those."""
    return summed_violation(getattr(individual, "violation", None)) + broken_constraints(individual)


def read_points(name: str, points: Any) -> Points:
    """A population gives its fitness values, less the failed ones."""
    if not hasattr(points, "__array__") and hasattr(points, "__len__"):
        points = list(points)
        if points and hasattr(points[0], "fitness"):
            return _from_population(name, points)
    values = np.atleast_2d(checks.floats(name, points))
    if values.ndim != 2:
        raise ValueError(f"{name} must have one point in each row, not shape {values.shape}")
    return Points(values, values[:0], False)


def _from_population(name: str, population: list[Any]) -> Points:
    weights = np.array(population[0].fitness.weights)
    members = [member for member in population if not broken_constraints(member)]
    if not all(member.fitness.valid for member in members):
        raise ValueError(f"{name} holds an individual without fitness values; evaluate it first")
    values = checks.floats(name, [member.fitness.values for member in members]).reshape(-1, len(weights))
    finite = np.isfinite(values).all(axis=1)
    feasible = np.array([violation_of(member) == 0 for member in members], np.bool_)
    return Points(values[finite & feasible], values[finite & ~feasible], weights > 0)
