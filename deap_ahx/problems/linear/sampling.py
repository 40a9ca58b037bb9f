"""Designs that are spread evenly over the region which the rules allow, by hit-and-run (Smith, 1984)."""

import numpy as np
from scipy import linalg, optimize

from deap_ahx.common.arrays import Flags, Floats, row_keys
from deap_ahx.problems.linear.halfspaces import Halfspaces, halfspaces_at
from deap_ahx.problems.linear.mending import without_least_shares
from deap_ahx.problems.linear.polytope import Bounds, Polytope

_LEAST_STEPS = 40
_STEPS_A_SQUARED_DIMENSION = 3  # with 1, the ends of 20 ordered positions are not yet spread
_MOST_STEPS = 10_000
_MOST_MAGNIFICATION = 1e7  # a region that is thinner than one part in so many counts as flat
_NO_ROOM = 1e-3  # once it is magnified
_MOST_NEWTON_STEPS = 100
_CENTRED = 0.1  # Newton's decrement
_EXCHANGES_A_VARIABLE = 40


def spread_within(polytope: Polytope, x: Floats, bounds: Bounds, rng: np.random.Generator) -> Floats:
    """In place of the designs `x`, which were drawn from the box. They are not yet on their steps.

    A logarithmic variable keeps its value, since an even spread would never reach its lower decades.
    """
    if len(polytope.limiting):
        bounds = without_least_shares(polytope, np.zeros_like(x), bounds, rng)
    spread = x.clip(*bounds)
    _, firsts, groups = np.unique(row_keys(np.hstack(bounds)), return_index=True, return_inverse=True)
    for group, first in enumerate(firsts):
        least, most = bounds.take(first)
        free = np.flatnonzero(least < most)
        rows = np.flatnonzero(groups == group)
        if not len(free):
            continue
        normals, room = halfspaces_at(polytope, least[None], bounds.take(firsts[[group]]), polytope.widths)
        counts = normals[0].any(axis=1)
        moves = _uniform_moves(Halfspaces(normals[0, counts][:, free], room[0, counts]), len(rows), rng)
        if moves is not None:
            spread[np.ix_(rows, free)] = least[free] + polytope.widths[free] * moves
    return np.where(polytope.logarithmic, x, spread).clip(*bounds)


def shuffled_on_steps(polytope: Polytope, x: Floats, bounds: Bounds, rng: np.random.Generator) -> Floats:
    """Rounding crowds designs onto some of the steps. A random walk, in which two variables take a step, evens that."""
    stepped = np.flatnonzero((polytope.steps > 0) & ~polytope.logarithmic)
    origins = bounds.least[:, stepped]
    steps = polytope.steps[stepped]
    counts = np.round((x[:, stepped] - origins) / steps)
    most_counts = np.round((bounds.most[:, stepped] - origins) / steps)
    rows = np.arange(len(x))
    x = x.copy()
    for _ in range(_EXCHANGES_A_VARIABLE * len(stepped)):
        moved = counts.copy()
        moved[rows, rng.integers(len(stepped), size=len(x))] += 1
        moved[rows, rng.integers(len(stepped), size=len(x))] -= 1
        tried = x.copy()
        tried[:, stepped] = origins + moved * steps
        is_valid = ((moved >= 0) & (moved <= most_counts)).all(axis=1) & polytope.allows(tried)
        counts[is_valid] = moved[is_valid]
        x[is_valid] = tried[is_valid]
    return x


def _uniform_moves(region: Halfspaces, count: int, rng: np.random.Generator) -> Floats | None:
    """Within the region of one design. None if it is empty."""
    found = _inner_point(region)
    if found is None:
        return None
    start, is_equality = found
    room = region.room - region.normals @ start
    basis = linalg.null_space(region.normals[is_equality]) if is_equality.any() else np.eye(len(start))
    if not basis.shape[1]:
        return np.tile(start, (count, 1))

    normals = region.normals[~is_equality] @ basis
    centre, axes = _analytic_centre(normals, room[~is_equality])
    walked = _hit_and_run(normals @ axes, room[~is_equality] - normals @ centre, count, rng)
    return np.asarray(start + (centre + walked @ axes.T) @ basis.T)


def _inner_point(region: Halfspaces) -> tuple[Floats, Flags] | None:
    """One that lies on no face, except those on which every point lies, and which those are.

    The region is magnified until each other face has a room of 1 (Freund, Roundy and Todd, 1985).
    """
    count, width = region.normals.shape
    found = optimize.linprog(
        np.concatenate([np.zeros(width), -np.ones(count), [0.0]]),
        np.hstack([region.normals, np.eye(count), -region.room[:, None]]),
        np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count + [(1, _MOST_MAGNIFICATION)],
    )
    if not found.success:
        return None
    point, room, magnification = np.split(found.x, [width, -1])
    return point / magnification, room < _NO_ROOM


def _analytic_centre(normals: Floats, room: Floats) -> tuple[Floats, Floats]:
    """With axes in whose units the region is about round, so that a walk crosses it quickly in any direction."""
    centre = np.zeros(normals.shape[1])
    for _ in range(_MOST_NEWTON_STEPS):
        scaled = normals / (room - normals @ centre)[:, None]
        _, lengths, directions = np.linalg.svd(scaled, full_matrices=False)
        axes = directions.T / lengths
        gradient = scaled.sum(axis=0) @ axes
        decrement = np.linalg.norm(gradient)
        if decrement < _CENTRED:
            break
        centre -= axes @ gradient / (1 + decrement)
    return centre, axes


def _hit_and_run(normals: Floats, room: Floats, count: int, rng: np.random.Generator) -> Floats:
    """From the origin. In each step, every point jumps to a random place on a random chord through it."""
    width = normals.shape[1]
    points = np.zeros((count, width))
    room = np.tile(room, (count, 1))
    for _ in range(min(_LEAST_STEPS + _STEPS_A_SQUARED_DIMENSION * width**2, _MOST_STEPS)):
        directions = rng.standard_normal((count, width))
        speeds = directions @ normals.T
        closing = speeds / np.maximum(room, 1e-300)
        backwards = 1 / closing.min(axis=1)
        forwards = 1 / closing.max(axis=1)
        distances = (backwards + rng.random(count) * (forwards - backwards))[:, None]
        points += distances * directions
        room -= distances * speeds
    return points
