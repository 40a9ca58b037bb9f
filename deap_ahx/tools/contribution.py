"""SMS-EMOA's selection for DEAP."""

import functools
from collections.abc import Sequence

from deap_ahx import checks
from deap_ahx.kernels.contributions import REFERENCE_OFFSET, best_by_hypervolume, sample_rays
from deap_ahx.tools.docstrings import documented
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.ranking import how_many, standings

_rays = functools.cache(sample_rays)


@documented
def selHypervolume(
    individuals: Sequence[Individual], k: int, *, offset: float = REFERENCE_OFFSET, normalize: bool = True
) -> list[Individual]:
    """The best `k` by Pareto rank; the last front loses its least hypervolume contributors one by one.

    Contributions are exact up to four objectives, and sampled along fixed rays above.

    {arguments}

    {toolbox}
    {population}
    >>> len(selHypervolume(population, 9))
    9
    """
    offset, normalize = checks.number("offset", offset, 1e-6), checks.flag("normalize", normalize)
    if not (k := how_many(individuals, k)):
        return []
    f, violation = standings(individuals)
    chosen = best_by_hypervolume(f, violation, k, offset, normalize, _rays(f.shape[1]))
    return [individuals[i] for i in chosen.tolist()]
