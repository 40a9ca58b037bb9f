"""Choosing among the points of a front. Objectives are minimised. page/choosing.js has the same compromise."""

from typing import Any

import numpy as np

from deap_ahx.common import checks
from deap_ahx.common.arrays import Flags, Floats, Ints
from deap_ahx.pareto.indicators import non_dominated
from deap_ahx.problems.outputs import labelled

LOPSIDED = 5.0  # times what it loses, from which a design's gain over another leaves no doubt
STRETCHED = 3.0  # times as wide as without its lopsided ends, from which a range hides the differences of the rest
_DIGITS = 9  # to which shortfalls are compared, so that the rounding of a change of units settles no tie
_ROUNDING = 1e-15  # of an objective's size: a smaller range is none


def shortfalls(f: Floats, scale: Floats | None = None) -> Floats:
    """From 0 at the best value of each objective to 1 at its worst, among the rows of `scale` if it is given."""
    if scale is None:
        scale = f
    widths = np.ptp(scale, axis=0)
    varies = widths > _ROUNDING * np.abs(scale).max(axis=0)
    return np.asarray((f - scale.min(axis=0)) / np.where(varies, widths, np.inf))


def compromise(f: Floats, weights: Floats, tried: Floats) -> int:
    """Of the rows of a front that are not set aside, the one whose worst weighted shortfall is least.

    The ends of a front always tie on their own scale. The ranges of all that was `tried` settle that, since no order
    of rows or objectives changes them. If they cannot, the first row wins.
    """
    rows = np.arange(len(f))
    for scale in _scales(f):
        rows = rows[_stays(shortfalls(f[rows], scale), weights)]

    scaled = shortfalls(f[rows], f)
    worst = (weights * scaled).max(axis=1)
    total = scaled.sum(axis=1)
    total_among_all = shortfalls(f[rows], np.vstack([f, tried])).sum(axis=1)
    return int(rows[np.lexsort(np.round([total_among_all, total, worst], _DIGITS))[0]])


def _stays(scaled: Floats, weights: Floats) -> Flags:
    """The rows over which no other gains much for little loss (alpha-dominance; Ikeda et al., 2001)."""
    scaled = scaled[:, weights > 0]
    weights = weights[weights > 0]
    worth = np.minimum(weights[:, None], weights) / weights  # of a gain in one objective against a loss in another
    np.fill_diagonal(worth, LOPSIDED)
    return non_dominated((scaled @ worth).round(_DIGITS))


def _scales(f: Floats) -> list[Floats]:
    """The front, and then what stays of it for as long as absurd ends had stretched a range.

    To go on for longer would wear a sound front down to one corner. Weights do not move these scales.
    """
    scaled = shortfalls(f)
    stays = _stays(scaled, np.ones(f.shape[1]))
    stretch = np.ptp(scaled, axis=0) - STRETCHED * np.ptp(scaled[stays], axis=0)
    if (stretch.round(_DIGITS) > 0).any():
        return [f, *_scales(f[stays])]
    return [f]


def checked_weights(weights: Any, names: tuple[str, ...]) -> Floats:
    """One for each of the objectives' `names`, of which the largest is 1."""
    listed = 1.0 if weights is None else weights
    if (named := labelled(weights)) is not None:
        if unknown := [name for name in named if name not in names]:
            raise ValueError(f"weights names {unknown[0]!r}, but the objectives are {', '.join(names)}")
        listed = [named.get(name, 1.0) for name in names]
    shares = checks.one_each("weights", listed, len(names), "objective")
    if not (np.isfinite(shares).all() and shares.min() >= 0 and shares.max() > 0):
        raise ValueError(f"weights must be finite, not negative and not all zero, not {weights!r}")
    return np.asarray(shares / shares.max())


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
