"""Moving designs to nearby ones that meet the rules. Lots settle every tie, so that no variable is favoured."""

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.problems.linear.halfspaces import projected
from deap_ahx.problems.linear.polytope import EXACT, Bounds, Polytope
from deap_ahx.problems.linear.solving import solved

_TIE = 1e-9  # of a range or a rule's reach: differences that lots may overrule


def mended(polytope: Polytope, x: Floats, bounds: Bounds, rng: np.random.Generator) -> Floats:
    """A design stays invalid only if its bounds allow no valid one."""
    start = x.clip(*bounds)
    x = projected(polytope, start, bounds)
    narrowed = bounds
    if len(polytope.limiting):
        narrowed = without_least_shares(polytope, x, bounds, rng)
        x = projected(polytope, x.clip(*narrowed), narrowed)
    stepped = polytope.steps > 0
    if stepped.any():
        x = _on_steps(polytope, x, narrowed, rng)
        x = projected(polytope, x, narrowed.pinning(stepped, x))

    has_no_solution: set[bytes] = set()
    for row in np.flatnonzero(~polytope.allows(x)).tolist():
        its_bounds = bounds.take(row)
        key = np.array(its_bounds).tobytes()
        solution = None if key in has_no_solution else solved(polytope, start[row], its_bounds, rng)
        if solution is None:
            has_no_solution.add(key)
            continue
        is_absent = np.abs(solution) < _TIE * polytope.widths
        solution = np.where(is_absent, 0.0, solution).clip(*its_bounds)
        x[row] = solution
        if not polytope.allows(solution[None])[0]:  # by the solver's tolerance
            pinned = its_bounds.pinning(stepped | is_absent, solution[None])
            x[row] = projected(polytope, solution[None], pinned)[0]
    return x


def without_least_shares(polytope: Polytope, x: Floats, bounds: Bounds, rng: np.random.Generator) -> Bounds:
    """Bounds that keep all but the largest shares of each limiting rule at zero."""
    for k in polytope.limiting:
        members = polytope.matrix[k] != 0
        claims = x / polytope.widths.max() + _TIE * rng.random(x.shape)
        claims = np.where(bounds.least > 0, np.inf, claims)
        claims = np.where(members & (bounds.most > 0), claims, -np.inf)
        ranks = (-claims).argsort(axis=1).argsort(axis=1)
        bounds = bounds.pinning(members & (ranks >= polytope.at_most[k]) & (bounds.least <= 0), 0.0)
    return bounds


def _on_steps(polytope: Polytope, x: Floats, bounds: Bounds, rng: np.random.Generator) -> Floats:
    """Round at random. Then take single steps, each the one that most lessens what continuous ones cannot mend."""
    stepped = polytope.steps > 0
    steps = np.where(stepped, polytope.steps, 1.0)
    counts = (x - bounds.least) / steps
    counts = np.floor(counts + rng.uniform(_TIE, 1 - _TIE, x.shape))
    rounded = np.where(stepped, bounds.least + counts * steps, 0.0).clip(max=np.where(stepped, bounds.most, 0.0))

    # What the stepped variables must add up to, given all that the continuous ones can add.
    ends = np.array(bounds)[:, :, None, ~stepped] * polytope.matrix[:, ~stepped]  # (2, r, m, continuous)
    low = polytope.low - ends.max(axis=0).sum(axis=2)
    up = polytope.up - ends.min(axis=0).sum(axis=2)
    reach = np.abs(polytope.matrix) @ polytope.widths

    moves = np.vstack([np.diag(steps)[stepped], -np.diag(steps)[stepped]])  # (moves, n)
    variables = np.tile(np.flatnonzero(stepped), 2)
    sizes = moves.sum(axis=1)
    effects = moves @ polytope.matrix.T  # (moves, m)
    rows = np.arange(len(x))
    for _ in range(len(moves)):
        sums = rounded[rows] @ polytope.matrix.T
        before = (np.maximum(low[rows] - sums, sums - up[rows]).clip(0) / reach).sum(axis=1)
        unmet = before > EXACT
        rows = rows[unmet]
        if not len(rows):
            break
        sums = sums[unmet, None] + effects
        after = (np.maximum(low[rows, None] - sums, sums - up[rows, None]).clip(0) / reach).sum(axis=2)
        moved = rounded[rows][:, variables] + sizes
        half_step = np.abs(sizes) / 2
        fits = (moved > bounds.least[rows][:, variables] - half_step) & (
            moved < bounds.most[rows][:, variables] + half_step
        )
        remainders = np.abs(moved - x[rows][:, variables]) / np.abs(sizes) + rng.random(moved.shape)
        best = np.where(fits, after + _TIE * remainders, np.inf).argmin(axis=1)
        picked = np.arange(len(rows)), best
        helps = fits[picked] & (after[picked] < before[unmet] - EXACT)
        rows = rows[helps]
        rounded[rows] += moves[best[helps]]
    return np.where(stepped, _nearest_steps(rounded, bounds, steps), x)


def _nearest_steps(x: Floats, bounds: Bounds, steps: Floats) -> Floats:
    """Without the errors of adding steps up, which would leave an absent share a hair above zero."""
    return np.asarray((bounds.least + np.round((x - bounds.least) / steps) * steps).clip(*bounds))
