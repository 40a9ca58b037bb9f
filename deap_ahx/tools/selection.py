"""Compiled drop-ins for DEAP's `selNSGA2` and `selSPEA2`.

All selectors return min(k, len(individuals)) distinct positions. An individual's optional `violation`
comes before its objectives, and one with a NaN or infinite objective comes last. A fitness that
overrides `dominates` is obeyed. Within a front, copies of a point go before any distinct one does.
"""

from collections.abc import Sequence

from deap_ahx import checks
from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.kernels.dominance import without_spare_copies
from deap_ahx.kernels.strength import rank_by_strength
from deap_ahx.tools.docstrings import documented
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.ranking import how_many, standings


@documented
def selNSGA2(individuals: Sequence[Individual], k: int, nd: str = "standard") -> list[Individual]:
    """The best `k` by Pareto rank, then by crowding distance.

    Sets `fitness.crowding_dist` on them, for DEAP's `selTournamentDCD`. Within a front, copies of a point go first.

    {arguments}

    {toolbox}
    {population}
    >>> len(selNSGA2(population, 4))
    4
    """
    checks.choice("nd", nd, ("standard", "log"))
    if not (k := how_many(individuals, k)):
        return []
    f, violation = standings(individuals)
    rows = without_spare_copies(f, violation, k)
    chosen, distances = best_by_crowding(f[rows], violation[rows], k)
    survivors = [individuals[i] for i in rows[chosen].tolist()]
    for individual, distance in zip(survivors, distances[chosen].tolist(), strict=True):
        individual.fitness.crowding_dist = distance
    return survivors


@documented
def selSPEA2(individuals: Sequence[Individual], k: int, *, normalize: bool = False) -> list[Individual]:
    """The best `k` by SPEA2's strength fitness; too many non-dominated ones are thinned by distance.

    Distances are unscaled, as in DEAP. Pass `normalize=True` if the objectives differ in scale.

    {arguments}

    {toolbox}
    {population}
    >>> len(selSPEA2(population, 4, normalize=True))
    4
    """
    normalize = checks.flag("normalize", normalize)
    if not (k := how_many(individuals, k)):
        return []
    ranked, _ = rank_by_strength(*standings(individuals), k, normalize)
    return [individuals[i] for i in ranked[:k].tolist()]
