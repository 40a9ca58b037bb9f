"""Which trial a result suggests."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Floats, row_keys
from deap_ahx.notices import warn
from deap_ahx.pareto.indicators import best_places
from deap_ahx.problems.problem import Problem
from deap_ahx.reporting.choosing import checked_weights, compromise
from deap_ahx.reporting.limiting import meets_limits
from deap_ahx.trials.rows import Rows


def picked(problem: Problem, front: Rows, tried: Rows, weights: Any, limits: Mapping[str, Any] | None) -> Rows:
    """One row of the result's `front`, or with limits one of all that was `tried`."""
    shares = checked_weights(weights, problem.objective_names)
    if not len(front):
        raise ValueError("there is no design to choose from, since no trial is complete")
    tried = tried.where(tried.scores()[1] < np.inf)
    is_feasible = front.scores()[1].min() == 0
    if not is_feasible:
        warn("no design met the constraints, so this is one of the least violating")
    pick = _compromise_of(_unbeaten(front, tried), tried, shares)
    if limits is None or not len(limits):
        return pick

    eligible = tried.where(tried.scores()[1] == 0) if is_feasible else tried
    allowed = meets_limits(problem, eligible, limits)
    is_pick = np.isin(row_keys(eligible.x), row_keys(pick.x))
    if allowed[best_places(*eligible.scores())].all() and allowed[is_pick].all():
        return pick  # limits that cut nothing off the front change nothing
    return _compromise_of(eligible.where(allowed).best(), tried, shares)


def _compromise_of(candidates: Rows, tried: Rows, weights: Floats) -> Rows:
    candidates = candidates.in_order()
    row = compromise(candidates.scores()[0], weights, tried.scores()[0])
    return candidates[row : row + 1]


def _unbeaten(front: Rows, tried: Rows) -> Rows:
    """A population may have lost a design that beats one of its own."""
    is_unbeaten = np.isin(row_keys(front.x), row_keys(tried.best().x))
    return front.where(is_unbeaten) if is_unbeaten.any() else front
