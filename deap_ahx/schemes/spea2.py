"""SPEA2: the archive and its children compete on strength, and a full archive is thinned by distance."""

from deap_ahx.kernels.jit import kernel
from deap_ahx.kernels.strength import rank_by_strength
from deap_ahx.schemes.pool import Pool, Scheme, Stateless, candidates, keep, select_by_tournament


@kernel
def survive(state: Stateless, pool: Pool, count: int) -> None:
    rows, f, violation = candidates(pool, count)
    ranked, _ = rank_by_strength(f, violation, pool.pop_size, pool.normalize)
    keep(pool, rows, ranked[: pool.pop_size])


SPEA2 = Scheme(select_by_tournament, survive, symmetric=True)
