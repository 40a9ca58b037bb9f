"""The rules as inequalities on the move from a design, and the shortest move that meets them.

Shapes: r designs, n variables, m rules, and k faces, which are the ends of the rules and then the bounds.
"""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from deap_ahx.common.arrays import Floats
from deap_ahx.problems.linear.polytope import EXACT, Bounds, Polytope

_ON_BOUND = 1e-9  # of a variable's scale, or a rule's size: what solving leaves between a point and its face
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
    """By least-distance programming (Lawson and Hanson, 1974). A logarithmic variable moves in proportion to itself."""
    scales = np.where(polytope.logarithmic & (x > 0), x, polytope.widths)
    normals, room = halfspaces_at(polytope, x, bounds, scales)
    units = np.maximum(-room.min(axis=1, keepdims=True), 1e-300)  # a move of about length 1 keeps its digits
    with np.errstate(over="ignore"):
        room = np.minimum(room / units, 1e100) + _ON_BOUND * 1e-3
    systems = -np.concatenate([normals.transpose(0, 2, 1), room[:, None]], axis=1)  # (r, n + 1, k)
    target = np.append(np.zeros(x.shape[1]), 1.0)
    residuals = np.zeros((len(x), len(target)))
    for row, system in enumerate(systems):
        with contextlib.suppress(RuntimeError):  # it has not converged
            residuals[row] = system @ nnls(system, target, maxiter=30 * room.shape[1])[0] - target

    is_solved = -residuals[:, -1:] >= _NO_SOLUTION
    moves = -scales * units * residuals[:, :-1] / np.where(is_solved, residuals[:, -1:], -np.inf)
    return np.where(is_solved, _on_faces(polytope, x + moves, bounds, scales), x)


def _on_faces(polytope: Polytope, x: Floats, bounds: Bounds, scales: Floats) -> Floats:
    """Exactly on the bounds and equalities that it is near, and a hair within such inequalities."""
    x = np.where(x - bounds.least < _ON_BOUND * scales, bounds.least, x)
    x = np.where(bounds.most - x < _ON_BOUND * scales, bounds.most, x)
    scales = np.where((bounds.least < x) & (x < bounds.most), scales, 0.0)

    sums = x @ polytope.matrix.T
    sizes = polytope.sizes(x)
    hair = np.where(polytope.low < polytope.up, EXACT * sizes / 2, 0.0)
    at_low = sums - polytope.low < _ON_BOUND * sizes
    at_up = polytope.up - sums < _ON_BOUND * sizes
    wanted = np.select([at_low, at_up], [polytope.low + hair, polytope.up - hair], sums)
    is_held = (at_low | at_up) & (sizes > 0)
    sizes = np.where(is_held, sizes, np.inf)  # so the other rules drop out

    # Most rules are slack, and the cost grows with the square of their number.
    rules = np.argsort(~is_held, axis=1)[:, : max(is_held.sum(axis=1).max(), 1)]
    held = np.arange(len(x))[:, None], rules
    slopes = polytope.matrix[rules] * scales[:, None] / sizes[held][..., None]  # (r, held rules, n)
    corrections = np.linalg.pinv(slopes) @ ((wanted - sums) / sizes)[held][..., None]
    return np.asarray((x + scales * corrections[..., 0]).clip(*bounds))
