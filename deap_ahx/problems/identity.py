"""Telling problems apart, so that a checkpoint or a study never mixes two of them."""

import functools
import hashlib
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from deap_ahx.problems.benchmark import Benchmark
from deap_ahx.problems.catalogue import get_problem
from deap_ahx.problems.problem import Problem

NO_CODE = "none"


def essentials(problem: Problem) -> dict[str, Any]:
    """All that shapes a run, but the function."""
    return {
        "benchmark": [problem.name, problem._n_position] if isinstance(problem, Benchmark) else None,
        "n_var": problem.n_var,
        "n_obj": problem.n_obj,
        "n_constr": problem.n_constr,
        **{key: getattr(problem, key).tolist() for key in ("low", "up", "integer", "maximize")},
    }


def describe(problem: Problem) -> dict[str, Any]:
    """What `rebuild` needs, as JSON can hold it."""
    return essentials(problem) | {key: getattr(problem, key) for key in ("name", "variable_names", "objective_names")}


def rebuild(description: dict[str, Any]) -> Problem:
    """The benchmark described, or a problem of that shape with no function."""
    options = dict(description)
    if benchmark := options.pop("benchmark"):
        name, n_position = benchmark
        split = n_position if name.startswith("wfg") else None
        return get_problem(name, n_var=options["n_var"], n_obj=options["n_obj"], n_position=split)
    return Problem(None, **options)


def code_digest(problem: Problem) -> str:
    """A digest of the function's code, and of the constants and the helpers in its module that it uses."""
    if problem.function is None or isinstance(problem, Benchmark):
        return NO_CODE
    return hashlib.sha256("\n".join(_traits(problem.function, set(), 0)).encode()).hexdigest()[:32]


def _traits(value: Any, met: set[int], depth: int) -> Iterator[str]:
    value = getattr(value, "py_func", value) if callable(value) else value
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif id(value) not in met and depth < 12:
        met.add(id(value))
        yield type(value).__qualname__
        for part in _parts(value):
            yield from _traits(part, met, depth + 1)


def _parts(value: Any) -> list[Any]:
    """What a value's behaviour depends on. Lists are left out: they tend to be logs, not settings."""
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, dict):
        return [*value, *value.values()] if all(isinstance(key, str) for key in value) else []
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        own = [item for item in used if not callable(item) or getattr(item, "__module__", "") == value.__module__]
        cells = [cell.cell_contents for cell in value.__closure__ or () if "empty" not in repr(cell)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *own]
    if isinstance(value, types.ModuleType | type):
        return [value.__name__]
    call = vars(type(value)).get("__call__")
    return [call if isinstance(call, types.FunctionType) else None, getattr(value, "__dict__", None)]


def _names(code: types.CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, types.CodeType) for name in _names(constant)]
    return [*code.co_names, *inner]
