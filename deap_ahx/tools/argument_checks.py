"""What DEAP's own loops take and ours do not, each with the line to write instead."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from deap_ahx.notices import warn

P = ParamSpec("P")
R = TypeVar("R")

_INSTEAD = {
    "mu": "it keeps as many as it is given, so write population = toolbox.population(n=mu)",
    "lambda_": "a generation has len(population) children, so write population = toolbox.population(n=lambda_)",
    "mutpb": 'it mutates every child, so set the rate there: toolbox.register("mutate", ..., indpb=mutpb / n_genes)',
}
_OWN_SELECTORS = {"nsga2": "selNSGA2", "nsga3": "selNSGA3", "spea2": "selSPEA2", "smsemoa": "selHypervolume"}


def explaining_deap_arguments(loop: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(loop)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        line = f"{loop.__name__}(population, toolbox, ngen=250, cxpb=0.9)"
        if len(arguments) > 2:
            raise TypeError(f"{loop.__name__} takes its settings by name: {line}")
        if faults := [f"no {name}: {fix}" for name, fix in _INSTEAD.items() if name in options]:
            raise TypeError(f"{loop.__name__} takes {'; and '.join(faults)}. A whole call is {line}")
        return loop(*arguments, **options)

    return checked


def warn_of_ignored_select(toolbox: Any, algorithm: str) -> None:
    if not hasattr(toolbox, "select"):
        return
    name = getattr(getattr(toolbox.select, "func", toolbox.select), "__name__", "select")
    if name != _OWN_SELECTORS.get(algorithm):
        warn(
            f"{algorithm} has its own selection, and ignores the registered {name}; "
            'write toolbox.unregister("select"), or use it in deap.algorithms.eaMuPlusLambda'
        )
