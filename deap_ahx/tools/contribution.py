"""SMS-EMOA's selection for DEAP."""

from collections.abc import Iterable

from deap_ahx.common import checks
from deap_ahx.kernels.contributions import REFERENCE_OFFSET
from deap_ahx.tools.docstrings import documented
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.ranking import select


@documented
def selHypervolume(
    individuals: Iterable[Individual], k: int, *, offset: float = REFERENCE_OFFSET, normalize: bool = True
) -> list[Individual]:
    """The best `k` by Pareto rank; the last front loses its least hypervolume contributors one by one.

    Contributions are exact up to four objectives, and sampled along fixed rays above.

    {selector}

    {toolbox}
    {population}
    >>> len(selHypervolume(population, 9))
    9
    """
    offset = checks.number("offset", offset, 1e-6)
    normalize = checks.flag("normalize", normalize)
    return select(individuals, k, lambda contest, count: contest.best_by_hypervolume(count, offset, normalize))
