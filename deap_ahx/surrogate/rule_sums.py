"""The sums of linear inequalities, as further inputs of a model.

An output often follows such a sum: a total cost, or the gap between two ordered positions. Within the rules a sum
varies far less than its terms do, so a model of the variables alone takes a large change in it for a small one.
"""

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.problems.linear.polytope import Polytope
from deap_ahx.problems.linear.sampling import region_within

_WIDTH = 7.0  # standard deviations that count as one range; with 3.5, outputs that ignore the sums suffer more
_FLAT = 1e-9  # of a rule's reach: a sum that varies less is held by other rules


class RuleSums:
    def __init__(self, polytope: Polytope, weights: Floats, centres: Floats, widths: Floats) -> None:
        self.count = len(weights)
        self._polytope = polytope
        self._weights = weights
        self._centres = centres
        self._widths = widths

    def shares(self, x: Floats) -> Floats:
        """From (designs, variables) to (designs, count), with 0.5 at the centre of the region."""
        sums = self._polytope.numbers_of(x) @ self._weights.T
        return np.asarray(0.5 + (sums - self._centres) / self._widths)


def rule_sums(polytope: Polytope | None) -> RuleSums | None:
    """None if no sum can vary."""
    if polytope is None or (polytope.low == polytope.up).all():
        return None
    region = region_within(polytope, polytope.or_inactive(polytope.bounds))
    if region is None:
        return None
    deviations = np.linalg.norm(polytope.matrix @ region.axes, axis=1)
    varies = deviations > _FLAT * np.abs(polytope.matrix) @ polytope.widths
    weights = polytope.matrix[varies]
    return RuleSums(polytope, weights, weights @ region.centre, _WIDTH * deviations[varies])
