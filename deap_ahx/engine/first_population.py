"""The first population: the user's designs, then random ones."""

from os import PathLike
from typing import Any

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.tables import read_table


def first_population(problem: Problem, size: int, seed: int, initial: Any) -> Floats:
    shares = np.random.default_rng([seed, 1]).random((size, problem.n_var))
    offsets = shares * (problem.up - problem.low + problem.integer)
    x = np.minimum(problem.low + np.where(problem.integer, np.floor(offsets), offsets), problem.up)
    if initial is not None:
        given = _checked(problem, size, _designs(problem, initial))
        x[: len(given)] = given
    return x


def _designs(problem: Problem, initial: Any) -> Floats:
    if isinstance(initial, str | PathLike):
        return read_table(initial).columns(problem.variable_names, "variables")
    return np.atleast_2d(checks.floats("initial", getattr(initial, "x", initial)))


def _checked(problem: Problem, size: int, designs: Floats) -> Floats:
    if designs.ndim != 2 or designs.shape[1] != problem.n_var:
        raise ValueError(f"initial has shape {designs.shape}, but a design has {problem.n_var} variables")
    if len(designs) > size:
        raise ValueError(f"initial has {len(designs)} designs, but pop_size is {size}; raise it, or give fewer")
    allowed = (designs >= problem.low) & (designs <= problem.up) & ~(problem.integer & (designs != designs.round()))
    if not allowed.all():
        row, i = np.argwhere(~allowed)[0]
        kind = "a whole number" if problem.integer[i] else "a number"
        raise ValueError(
            f"initial design {row} has {problem.variable_names[i]} = {designs[row, i]:g}, "
            f"but that must be {kind} from {problem.low[i]:g} to {problem.up[i]:g}"
        )
    return designs
