"""Bringing a compiled objective inside the compiled loop."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core.errors import NumbaError
from numba.extending import is_jitted, overload

from deap_ahx.benchmarks.benchmark import Benchmark, Objective
from deap_ahx.common.arrays import Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.search.loop import OBJECTIVE_SIGNATURE


def compiled_objective(problem: Problem) -> Objective | None:
    """The problem as a kernel, or None if Python has to call it."""
    if isinstance(problem, Benchmark):
        return problem.objective
    if is_jitted(problem.function) and problem.plain and not problem.vectorized:
        return _adapted(problem.function, problem.n_obj, problem.n_constr > 0)
    return None


@functools.lru_cache(maxsize=32)
def _adapted(function: Any, n_obj: int, constrained: bool) -> Objective | None:
    def free(x: Floats, values: Floats, _: int) -> None:
        _store(function(x.copy()), values)

    def with_constraints(x: Floats, values: Floats, _: int) -> None:
        objectives, constraints = function(x.copy())
        _store(objectives, values[:n_obj])
        _store(constraints, values[n_obj:])

    try:
        adapter: Objective = numba.njit(OBJECTIVE_SIGNATURE)(with_constraints if constrained else free)
    except NumbaError:  # calling it from Python either works, or shows the user's own error
        return None
    return adapter


def _store(output: Any, values: Floats) -> None:
    """Compiled only: copy a number, tuple, list or array into `values`, which must fit it."""


@overload(_store)
def _store_by_type(output: Any, values: Floats) -> Callable[..., None]:
    if isinstance(output, numba.types.Number):
        return _store_number
    return _store_mixed_tuple if isinstance(output, numba.types.Tuple) else _store_sequence


def _store_number(output: Any, values: Floats) -> None:
    _store((output,), values)


def _store_mixed_tuple(output: Any, values: Floats) -> None:
    _store(output[0], values[:1])
    _store(output[1:], values[1:])


def _store_sequence(output: Any, values: Floats) -> None:
    if len(output) != len(values):
        raise ValueError("the wrong number of values")
    for k in range(len(values)):
        values[k] = output[k]
