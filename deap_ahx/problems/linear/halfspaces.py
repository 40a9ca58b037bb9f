"""The rules as inequalities on the move from one design, and the shortest move that meets them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from deap_ahx.common.arrays import Floats
from deap_ahx.problems.linear.polytope import EXACT, Bounds, Polytope

_ON_BOUND = 1e-9  # of a variable's scale, or a rule's size: what solving leaves between a point and its face
_RELUCTANCE = 0.05  # of its scale, for a variable on a bound; so an absent share stays absent if the others can move
_NO_SOLUTION = 1e-14  # a residual, which is 1 / (1 + the squared length of the move)


class Halfspaces(NamedTuple):
    """`normals @ move <= room`, for a move of the free variables in units of their scales."""

    normals: Floats  # (k, free), of length 1
    room: Floats  # (k,)


def halfspaces_at(polytope: Polytope, x: Floats, bounds: Bounds, scales: Floats) -> Halfspaces:
    """For one design. Rules on which the free variables have no effect are left out."""
    free = bounds.least < bounds.most
    rules = polytope.matrix[:, free] * scales[free]
    identity = np.eye(free.sum())
    sums = polytope.matrix @ x
    above = ((bounds.most - x) / scales)[free]
    below = ((x - bounds.least) / scales)[free]
    normals = np.vstack([rules, -rules, identity, -identity])
    room = np.concatenate([polytope.up - sums, sums - polytope.low, above, below])
    lengths = np.linalg.norm(normals, axis=1)
    counts = np.isfinite(room) & (lengths > 0)
    return Halfspaces(normals[counts] / lengths[counts, None], room[counts] / lengths[counts])


def projected(polytope: Polytope, x: Floats, bounds: Bounds) -> Floats:
    """The nearest point to one design that meets the rules, whatever its steps. If there is none, the design itself.

    This is least-distance programming (Lawson and Hanson, 1974). A logarithmic variable moves in proportion to itself.
    """
    free = bounds.least < bounds.most
    if not free.any():
        return x
    scales = np.where(polytope.logarithmic & (x > 0), x, polytope.widths)
    scales = np.where((x == bounds.least) | (x == bounds.most), _RELUCTANCE * scales, scales)
    normals, room = halfspaces_at(polytope, x, bounds, scales)
    unit = max(-room.min(), 1e-300)  # the move is then of about length 1, which keeps its digits
    system = -np.vstack([normals.T, room / unit + _ON_BOUND * 1e-3])
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        weights, _ = nnls(system, target, maxiter=30 * len(room))
    except RuntimeError:
        return x
    residual = system @ weights - target
    if -residual[-1] < _NO_SOLUTION:
        return x
    moved = x.copy()
    moved[free] -= scales[free] * unit * residual[:-1] / residual[-1]
    return _on_faces(polytope, moved, bounds, scales)


def _on_faces(polytope: Polytope, x: Floats, bounds: Bounds, scales: Floats) -> Floats:
    """Exactly on the bounds and equalities that it is near, and a hair within such inequalities."""
    x = np.where(x - bounds.least < _ON_BOUND * scales, bounds.least, x)
    x = np.where(bounds.most - x < _ON_BOUND * scales, bounds.most, x)
    inner = (bounds.least < x) & (x < bounds.most)
    sums = polytope.matrix @ x
    sizes = np.abs(polytope.matrix) @ np.abs(x)
    hair = np.where(polytope.low < polytope.up, EXACT * sizes / 2, 0.0)
    at_low = sums - polytope.low < _ON_BOUND * sizes
    at_up = polytope.up - sums < _ON_BOUND * sizes
    touching = (at_low | at_up) & (sizes > 0)
    if not (inner.any() and touching.any()):
        return x
    errors = np.where(at_low, polytope.low + hair, polytope.up - hair)[touching] - sums[touching]
    slopes = polytope.matrix[touching][:, inner] * scales[inner]
    correction = np.linalg.lstsq(slopes / sizes[touching, None], errors / sizes[touching], rcond=None)[0]
    x[inner] += scales[inner] * correction
    return x.clip(*bounds)
