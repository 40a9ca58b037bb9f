"""Where a run starts: random designs, the user's, or an earlier log."""

from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.engine.log import Log
from deap_ahx.engine.result import Result
from deap_ahx.engine.rows import Rows
from deap_ahx.files import read_columns
from deap_ahx.kernels.variation import Box
from deap_ahx.problems.outputs import require_labels
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.space import spread_over
from deap_ahx.tables import read_table


def random_designs(box: Box, seed: int, first: int, count: int) -> Floats:
    """`count` designs of this seed's endless series, from number `first`."""
    stream = np.random.PCG64([seed, 1]).advance(first * len(box.low))
    return spread_over(box, np.random.Generator(stream).random((count, len(box.low))))


def read_initial(problem: Problem, initial: Any) -> Floats | Rows:
    """Genes to evaluate first, or rows that have their values already."""
    if isinstance(initial, Log):
        if problem.plain and initial.problem.n_constr != problem.n_constr:
            raise ValueError(f"the log has {initial.problem.n_constr} constraints, not {problem.n_constr}")
        return _logged(problem, initial.columns(), initial.problem)
    if isinstance(initial, str | PathLike):
        columns = read_columns(initial, problem.variable_names)
        if columns is not None and problem.spare_name("failed") in columns:
            return _logged(problem, columns, problem)
        if columns is None or not (problem.unordered.any() or len(columns) > problem.n_var + problem.n_obj):
            return checked_genes(problem, read_table(initial).columns(problem.variable_names, "variables"), "initial")
        return checked_genes(problem, columns, "initial")
    if isinstance(initial, Result):
        initial = initial.x if problem.plain else initial.designs
    elif hasattr(initial, "x") and "x" not in problem.variable_names:  # another optimiser's result
        initial = initial.x
    return checked_genes(problem, initial, "initial")


def _logged(problem: Problem, columns: dict[str, Any], writer: Problem) -> Rows:
    """Limits are applied afresh, so a log serves a run with other ones too."""
    genes = checked_genes(problem, columns, "the log")
    require_labels(columns, problem.output_names, "the log")
    derived = {writer.spare_name("violation"), writer.spare_name("failed"), *problem.variable_names}
    derived |= set(writer.constraint_names) - set(problem.output_names)
    values = np.empty((len(genes), problem.n_obj + problem.n_constr))
    extras = problem.store({name: column for name, column in columns.items() if name not in derived}, values)
    failed = np.array(columns[writer.spare_name("failed")], np.bool_)
    values[failed & np.isfinite(values).all(axis=1)] = np.nan  # marked by hand
    return Rows(genes, values, extras if extras and any(extras) else ())


def checked_genes(problem: Problem, given: Any, role: str) -> Floats:
    x = problem.read_x(np.atleast_1d(given) if np.isscalar(given) else given, role)
    allowed = np.isfinite(x) if problem.repair else (x >= problem.low) & (x <= problem.up)  # a repair may leave the box
    genes = problem.genes_of(np.where(allowed, x, problem.low))
    allowed &= ~(problem.integer & (x != x.round())) & np.isclose(problem.x_of(genes), x, rtol=1e-6, atol=1e-12)
    if not allowed.all():
        row, i = np.argwhere(~allowed)[0]
        kind = "a whole number" if problem.integer[i] else "one of the steps" if problem.whole[i] else "a number"
        raise ValueError(
            f"{role} design {row} has {problem.variable_names[i]} = {x[row, i]:g}, "
            f"but that must be {kind} from {problem.low[i]:g} to {problem.up[i]:g}"
        )
    return genes
