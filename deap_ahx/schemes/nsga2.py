"""NSGA-II: parents and children compete on rank, then on crowding distance."""

from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.kernels.jit import kernel
from deap_ahx.schemes.pool import Pool, Scheme, Stateless, candidates, keep, select_by_tournament


@kernel
def survive(state: Stateless, pool: Pool, count: int) -> None:
    rows, f, violation = candidates(pool, count)
    chosen, distance = best_by_crowding(f, violation, pool.pop_size)
    for i in chosen:
        pool.merit[rows[i]] = distance[i]
    keep(pool, rows, chosen)


NSGA2 = Scheme(select_by_tournament, survive, symmetric=True)
