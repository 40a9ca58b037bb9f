"""A problem's genes as the kernels see them: their box, points in it, and repair."""

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.kernels.rng import Rng
from deap_ahx.kernels.variation import Box, mutate
from deap_ahx.problems.outputs import WrongValues
from deap_ahx.problems.problem import Problem

_REPAIR_ATTEMPTS = 20


def box_of(problem: Problem) -> Box:
    return Box(problem.gene_low.copy(), problem.gene_up.copy(), problem.whole.copy(), problem.unordered.copy())


def spread_over(box: Box, shares: Floats) -> Floats:
    """The designs that lie these shares of the way through the box."""
    offsets = shares * (box.up - box.low + box.integer)
    return np.minimum(box.low + np.where(box.integer, np.floor(offsets), offsets), box.up)


def repaired(problem: Problem, genes: Floats, box: Box, rng: Rng) -> Floats:
    """What the problem's `repair` makes of a design. One that it cannot mend, as in 0 / 0, is first moved a little."""
    if problem.repair is None:
        return genes
    genes = genes.copy()
    for _ in range(_REPAIR_ATTEMPTS):
        if np.isfinite(mended := problem.repaired(genes)).all():
            return mended
        mutate(genes, box, float(len(genes)), 20.0, rng)
    raise WrongValues(f"repair returned {mended} for {genes} and the designs near it; it must return finite values")
