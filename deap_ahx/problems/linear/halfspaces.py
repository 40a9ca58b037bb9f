"""The rules as inequalities on the move from a design, and the shortest move that meets them.

Shapes: r designs, n variables, m rules, and k faces, which are the ends of the rules and then the bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.problems.linear.polytope import EXACT, Bounds, Polytope

_ON_BOUND = 1e-9  # of a variable's scale, or a rule's size: what solving leaves between a point and its face
_SLACK = _ON_BOUND / 1000  # of the move, so that rounding cannot make the two faces of an equality clash
_TINY = 1e-300
_AMPLE = 1e100  # room whose square is still finite
_STEPS_A_FACE = 30  # ten times SciPy's default
_NO_SOLUTION = 1e-14  # a residual, which is 1 / (1 + the squared length of the move)
_MOST_CELLS = 2_000_000  # of the normals that are held at once


class Halfspaces(NamedTuple):
    """`normals @ move <= room`, for a move in units of the variables' scales."""

    normals: Floats  # (r, k, n), of length 1, or 0 if the free variables have no effect on that face
    room: Floats  # (r, k)


def halfspaces_at(polytope: Polytope, x: Floats, bounds: Bounds, scales: Floats) -> Halfspaces:
    identity = np.eye(x.shape[1])
    faces = np.vstack([polytope.matrix, -polytope.matrix, identity, -identity])
    sums = x @ polytope.matrix.T
    room = np.hstack([polytope.up - sums, sums - polytope.low, bounds.most - x, x - bounds.least])
    is_finite = np.isfinite(room[0])
    normals = faces[is_finite] * np.where(bounds.least < bounds.most, scales, 0.0)[:, None]
    lengths = np.linalg.norm(normals, axis=2)
    lengths[lengths == 0] = np.inf
    return Halfspaces(normals / lengths[..., None], room[:, is_finite] / lengths)


def projected(polytope: Polytope, x: Floats, bounds: Bounds) -> Floats:
    """For each design, the nearest point that meets the sums, whatever its steps. If there is none, the design itself.

    A variable on a bound moves only if the others cannot do it, so that an absent share stays absent.
    """
    x = x.copy()
    faces = 2 * sum(polytope.matrix.shape)
    at_once = _MOST_CELLS // (faces * x.shape[1]) + 1
    is_on_bound = (x == bounds.least) | (x == bounds.most)
    for its_bounds in bounds.pinning(is_on_bound, x), bounds:
        broken = np.flatnonzero(polytope.breaks_a_sum(x))
        for start in range(0, len(broken), at_once):
            rows = broken[start : start + at_once]
            x[rows] = _nearest(polytope, x[rows], its_bounds.take(rows))
    return x


def _nearest(polytope: Polytope, x: Floats, bounds: Bounds) -> Floats:
    """A logarithmic variable moves in proportion to itself."""
    scales = np.where(polytope.logarithmic & (x > 0), x, polytope.widths)
    normals, room = halfspaces_at(polytope, x, bounds, scales)
    units = np.maximum(-room.min(axis=1, keepdims=True), _TINY)  # a move of about length 1 keeps its digits
    with np.errstate(over="ignore"):
        room = np.minimum(room / units, _AMPLE) + _SLACK

    moves, is_solved = _shortest_moves(Halfspaces(normals, room))
    moved = _on_bounds(x + scales * units * moves, bounds, scales)
    moved = _on_rules(polytope, moved, bounds, scales)
    return np.where(is_solved[:, None], moved, x)


def _shortest_moves(faces: Halfspaces) -> tuple[Floats, Flags]:
    """By least-distance programming (Lawson and Hanson, 1974), and whether each design has a move at all."""
    count, n_faces, n_var = faces.normals.shape
    target = np.append(np.zeros(n_var), 1.0)
    moves = np.zeros((count, n_var))
    is_solved = np.zeros(count, np.bool_)
    for row, (normals, room) in enumerate(zip(*faces, strict=True)):
        system = -np.vstack([normals.T, room])  # (n + 1, k)
        try:
            multipliers, _ = nnls(system, target, maxiter=_STEPS_A_FACE * n_faces)
        except RuntimeError:  # it has not converged
            continue
        residual = system @ multipliers - target
        if -residual[-1] >= _NO_SOLUTION:
            moves[row] = -residual[:-1] / residual[-1]
            is_solved[row] = True
    return moves, is_solved


def _on_bounds(x: Floats, bounds: Bounds, scales: Floats) -> Floats:
    """Exactly on those that it is near."""
    x = np.where(x - bounds.least < _ON_BOUND * scales, bounds.least, x)
    return np.where(bounds.most - x < _ON_BOUND * scales, bounds.most, x)


def _on_rules(polytope: Polytope, x: Floats, bounds: Bounds, scales: Floats) -> Floats:
    """Exactly on the equalities, and a hair within the inequalities that it is near. A variable on a bound stays."""
    sums = x @ polytope.matrix.T
    sizes = polytope.sizes(x)
    hair = np.where(polytope.low < polytope.up, EXACT * sizes / 2, 0.0)
    at_low = sums - polytope.low < _ON_BOUND * sizes
    at_up = polytope.up - sums < _ON_BOUND * sizes
    wanted = np.select([at_low, at_up], [polytope.low + hair, polytope.up - hair], sums)
    is_held = (at_low | at_up) & (sizes > 0)
    sizes = np.where(is_held, sizes, np.inf)  # so the other rules drop out

    # Most rules are slack, and the cost grows with the square of their number.
    most_held = max(is_held.sum(axis=1).max(), 1)
    rules = np.argsort(~is_held, axis=1)[:, :most_held]
    errors = np.take_along_axis(wanted - sums, rules, axis=1)[..., None]  # (r, held rules, 1)
    sizes = np.take_along_axis(sizes, rules, axis=1)[..., None]

    is_free = (bounds.least < x) & (x < bounds.most)
    scales = np.where(is_free, scales, 0.0)
    slopes = polytope.matrix[rules] * scales[:, None] / sizes  # (r, held rules, n)
    corrections = np.linalg.pinv(slopes) @ (errors / sizes)
    return np.asarray((x + scales * corrections[..., 0]).clip(*bounds))
