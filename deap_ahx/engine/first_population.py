"""Where a run starts: random designs, the user's, or an earlier log."""

from os import PathLike
from typing import Any

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.engine.log import Log, is_log, logged_values
from deap_ahx.engine.rows import Rows
from deap_ahx.kernels.variation import Box
from deap_ahx.problems.problem import Problem
from deap_ahx.tables import read_table


def box_of(problem: Problem) -> Box:
    return Box(problem.low.copy(), problem.up.copy(), problem.integer.copy())


def random_designs(box: Box, seed: int, first: int, count: int) -> Floats:
    """`count` designs of this seed's endless series, from number `first`."""
    stream = np.random.PCG64([seed, 1]).advance(first * len(box.low))
    return spread_over(box, np.random.Generator(stream).random((count, len(box.low))))


def spread_over(box: Box, shares: Floats) -> Floats:
    """The designs that lie these shares of the way through the box."""
    offsets = shares * (box.up - box.low + box.integer)
    return np.minimum(box.low + np.where(box.integer, np.floor(offsets), offsets), box.up)


def read_initial(problem: Problem, initial: Any) -> Floats | Rows:
    """Designs to evaluate first, or rows that have their values already."""
    if isinstance(initial, Log):
        shapes = [(each.n_obj, each.n_constr) for each in (initial.problem, problem)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"the log has {shapes[0]} objectives and constraints, but the problem has {shapes[1]}")
        return Rows(checked_designs(problem, initial.x, "initial"), initial.rows.values, initial.rows.extras)
    if isinstance(initial, str | PathLike):
        table = read_table(initial)
        x = checked_designs(problem, table.columns(problem.variable_names, "variables"), "initial")
        return Rows(x, logged_values(table, problem)) if is_log(table, problem) else x
    return checked_designs(problem, getattr(initial, "x", initial), "initial")


def checked_designs(problem: Problem, given: Any, name: str) -> Floats:
    designs = np.atleast_2d(checks.floats(name, given))
    if designs.ndim != 2 or designs.shape[1] != problem.n_var:
        raise ValueError(f"{name} has shape {designs.shape}, but a design has {problem.n_var} variables")
    allowed = (designs >= problem.low) & (designs <= problem.up) & ~(problem.integer & (designs != designs.round()))
    if not allowed.all():
        row, i = np.argwhere(~allowed)[0]
        kind = "a whole number" if problem.integer[i] else "a number"
        raise ValueError(
            f"{name} design {row} has {problem.variable_names[i]} = {designs[row, i]:g}, "
            f"but that must be {kind} from {problem.low[i]:g} to {problem.up[i]:g}"
        )
    return designs
