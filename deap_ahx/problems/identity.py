"""Telling problems apart, so that a checkpoint or a study never mixes two of them."""

from typing import Any

from deap_ahx.problems.benchmark import Benchmark
from deap_ahx.problems.catalogue import get_problem
from deap_ahx.problems.named import NamedProblem
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.variables import from_written


def essentials(problem: Problem) -> dict[str, Any]:
    """All that shapes a run, but the function."""
    return {
        "benchmark": [problem.name, problem.n_position] if isinstance(problem, Benchmark) else None,
        "n_var": problem.n_var,
        "n_obj": problem.n_obj,
        "n_constr": problem.n_constr,
        **{key: getattr(problem, key).tolist() for key in ("low", "up", "integer", "maximize")},
        **({"named": problem.written()} if isinstance(problem, NamedProblem) else {}),
    }


def describe(problem: Problem) -> dict[str, Any]:
    """What `rebuild` needs, as JSON can hold it."""
    labels = ("name", "variable_names", "objective_names", "version")
    return essentials(problem) | {key: getattr(problem, key) for key in labels} | {"repair": bool(problem.repair)}


def rebuild(description: dict[str, Any]) -> Problem:
    """The benchmark described, or a problem of that shape with no function."""
    options = {key: value for key, value in description.items() if key != "repair"}
    if benchmark := options.pop("benchmark"):
        name, n_position = benchmark
        split = n_position if name.startswith("wfg") else None
        return get_problem(name, n_var=options["n_var"], n_obj=options["n_obj"], n_position=split)
    if named := options.get("named"):
        directions = list(zip(named["objectives"], options["maximize"], strict=True))
        return Problem.named(
            None,
            {name: from_written(written) for name, written in named["variables"]},
            minimize=[name for name, maximized in directions if not maximized],
            maximize=[name for name, maximized in directions if maximized],
            limits={name: (low, up) for name, low, up in named["limits"]},
            equality_tolerance=named["equality_tolerance"],
            name=options["name"],
            version=options["version"],
        )
    return Problem(None, **options)
