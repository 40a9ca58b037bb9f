"""Choosing among the points of a front. Objectives are minimised, unless a function says otherwise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deap_ahx.common import checks
from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.problems.outputs import labelled
from deap_ahx.problems.problem import Problem

_DIGITS = 9  # to which shortfalls are compared, so that the rounding of a change of units settles no tie


def shortfalls(f: Floats, scale: Floats | None = None) -> Floats:
    """From 0 at the best value of each objective to 1 at its worst, among the rows of `scale` if it is given."""
    if scale is None:
        scale = f
    widths = np.ptp(scale, axis=0)
    return (f - scale.min(axis=0)) / np.where(widths > 0, widths, 1.0)


def compromise(f: Floats, weights: Floats, tried: Floats) -> int:
    """The row whose worst weighted shortfall is least.

    The ends of a front always tie on their own scale. The ranges of all that was `tried` settle that, since no order
    of rows or objectives changes them.
    """
    scaled = shortfalls(f)
    worst = (weights * scaled).max(axis=1)
    total = scaled.sum(axis=1)
    total_among_all = shortfalls(f, np.vstack([f, tried])).sum(axis=1)
    return int(np.lexsort(np.round([total_among_all, total, worst], _DIGITS))[0])


def chosen_row(problem: Problem, outputs: Floats, tried: Floats, weights: Any, limits: Mapping[str, Any] | None) -> int:
    """The compromise among objectives in the user's units, by the user's weights and limits."""
    f = problem.outcomes.objectives_of(outputs)
    if not len(f):
        raise ValueError("there is no design to choose from, since no trial is complete")
    names = problem.objective_names
    for option, given in ("weights", weights), ("limits", limits):
        if unknown := [name for name in labelled(given) or () if name not in names]:
            raise ValueError(f"{option} names {unknown[0]!r}, but the objectives are {', '.join(names)}")
    listed = weights if (named := labelled(weights)) is None else [named.get(name, 1.0) for name in names]
    shares = checks.one_each("weights", 1.0 if listed is None else listed, problem.n_obj, "objective")
    if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.max() > 0):
        raise ValueError(f"weights must be finite, not negative and not all zero, not {weights!r}")
    allowed = np.ones(len(f), np.bool_)
    for name, ends in (limits or {}).items():
        (low, up), values = checks.limit(name, ends), outputs[:, names.index(name)]
        reach = values[allowed]
        allowed &= (low is None or values >= low) & (up is None or values <= up)
        if not allowed.any():
            raise ValueError(f"no design has {name} within {ends}; the others leave {reach.min():g} to {reach.max():g}")
    row = compromise(f[allowed] * problem.signs, shares / shares.max(), tried * problem.signs)
    return int(np.flatnonzero(allowed)[row])


def spread_places(f: Floats, count: int) -> Ints:
    """Rows that stand for all: the best in each objective, then each time the farthest from those so far."""
    if len(f) <= count:
        return np.arange(len(f))
    points = shortfalls(f)
    ends = [int(np.lexsort((points.sum(axis=1), column))[0]) for column in points.T]
    picks, gaps = list(dict.fromkeys(ends)), np.full(len(f), np.inf)
    for i in range(count - 1):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picks[i]], axis=1))
        gaps[picks[i]] = -1.0
        if len(picks) == i + 1:
            picks.append(int(gaps.argmax()))
    return np.array(picks[:count])
