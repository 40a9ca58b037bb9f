"""The compiled loop: plan, breed, evaluate, admit. All of its state lives in arrays that Python owns."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba

from deap_ahx.arrays import Flags, Floats, Ints
from deap_ahx.engine.trail import Trail, leave_child, leave_moment_if_due
from deap_ahx.kernels.jit import lean_helper, lean_kernel, specialised
from deap_ahx.kernels.rng import uniform
from deap_ahx.kernels.rows import copy_into, rescale
from deap_ahx.kernels.schedule import progress_at
from deap_ahx.kernels.scoring import score
from deap_ahx.kernels.variation import Box, Mating, Rates, inherit_choices, mutate_by_hazard, mutation_hazard, repair
from deap_ahx.problems.benchmark import Objective
from deap_ahx.schemes.pool import MEMBERS, TRANSFERS, Pool, Scheme

SPENT = 0  # evaluations before the current batch
BUDGET = 1
PLANNED = 2  # children in the current batch
PAUSE_AT = 3  # yield once this many evaluations are spent
ALLOWANCE = 4  # evaluations that the loop may make itself before it yields

Cross = Callable[[Floats, Mating], None]


class Bench(NamedTuple):
    """What the loop works on, beside the pool."""

    x: Floats  # the genes of each row of the pool
    values: Floats  # for each row: objectives in the user's units, then constraints
    known: Flags  # for each child, whether it has its values
    trail: Trail
    tally: Ints  # indexed by the names above
    time_share: Floats  # one value
    weights: Floats  # multiply the constraints
    scale: Floats  # see `Mating`
    box: Box
    rates: Rates
    n_position: int


@lean_helper
def _none_feasible(pool: Pool) -> bool:
    """Then ranking by violation draws the population into the nearest local minimum, and only long leaps get out."""
    member = 0
    while member < pool.counts[MEMBERS] and pool.violation[member] > 0.0:
        member += 1
    return member == pool.counts[MEMBERS]


@lean_helper
def _breed(bench: Bench, pool: Pool, count: int, cross: Cross) -> None:
    rates, box, members, spent = bench.rates, bench.box, pool.f[: pool.counts[MEMBERS]], bench.tally[SPENT]
    progress = progress_at(spent, bench.tally[BUDGET], bench.time_share[0])
    if spent % pool.pop_size < count:  # about once a generation
        rescale(members, bench.scale)
    lost = len(bench.weights) > 0 and not pool.classic and _none_feasible(pool)
    hazard = mutation_hazard(rates.mutations, len(box.low))
    for i in range(count):
        child, parents = bench.x[pool.first_child + i], pool.parents[i]
        alone = pool.moves[i] < 0
        if alone or uniform(pool.rng) < rates.cxpb:
            cross(child, Mating(bench.x, members, bench.scale, parents, pool.moves[i], progress, box, rates, pool.rng))
            repair(child, box, pool.rng)
            inherit_choices(child, bench.x[parents[0]], bench.x[parents[1]], box, pool.rng)
        else:
            copy_into(child, bench.x[parents[0]])
        leap = lost and uniform(pool.rng) < 0.5
        mutate_by_hazard(child, box, 0.0 if alone else hazard, 0.0 if leap else rates.mutation_eta, pool.rng)
        bench.known[i] = False


@lean_helper
def _evaluate(bench: Bench, pool: Pool, objective: Objective) -> bool:
    """Evaluate as much of the batch as the allowance permits. Returns whether it has all its values."""
    for i in range(bench.tally[PLANNED]):
        if not bench.known[i]:
            if bench.tally[ALLOWANCE] <= 0:
                return False
            objective(bench.x[pool.first_child + i], bench.values[pool.first_child + i], bench.n_position)
            bench.known[i] = True
            bench.tally[ALLOWANCE] -= 1
    return True


@lean_helper
def _present(bench: Bench, pool: Pool) -> None:
    """Score the batch for the scheme."""
    rows = slice(pool.first_child, pool.first_child + bench.tally[PLANNED])
    score(bench.values[rows], pool.signs, bench.weights, pool.f[rows], pool.violation[rows])
    pool.counts[TRANSFERS] = 0


@lean_helper
def _admit(bench: Bench, pool: Pool) -> None:
    for child in range(pool.first_child, pool.first_child + bench.tally[PLANNED]):
        leave_child(bench.trail, bench.x[child], bench.values[child])
    for i in range(pool.counts[TRANSFERS]):
        slot, row = pool.transfers[i, 0], pool.transfers[i, 1]
        copy_into(bench.x[slot], bench.x[row])
        copy_into(bench.values[slot], bench.values[row])
    bench.tally[SPENT] += bench.tally[PLANNED]
    bench.tally[PLANNED] = 0
    leave_moment_if_due(bench.trail, bench.tally[SPENT], bench.values[: pool.counts[MEMBERS]])


# `steps` compiles the loop with a scheme's kernels under these names.
select: Any = None
survive: Any = None


@lean_kernel
def _steps(bench: Bench, state: Any, pool: Pool, cross: Cross, objective: Objective) -> Iterator[int]:
    """Yields the size of a batch that waits for values, or 0 at a pause between batches.

    A generator converts its arguments once, where a function would at every call.
    """
    while True:
        if bench.tally[PLANNED] == 0:
            bench.tally[PLANNED] = select(state, pool, bench.tally[BUDGET] - bench.tally[SPENT])
            _breed(bench, pool, bench.tally[PLANNED], cross)
        if _evaluate(bench, pool, objective):
            _present(bench, pool)
            survive(state, pool, bench.tally[PLANNED])
            _admit(bench, pool)
        waiting = bench.tally[PLANNED]  # read at the yield itself, it would double the time to compile
        if waiting or bench.tally[SPENT] >= bench.tally[PAUSE_AT]:
            yield waiting


@lean_kernel
def _evaluated_outside(x: Floats, f: Floats, _: int) -> None:
    """Fills the objective's place when the loop has no allowance to call one."""


OBJECTIVE_SIGNATURE = numba.void(numba.float64[::1], numba.float64[::1], numba.int64)
_types: dict[type, Any] = {}


def _type_of(part: Bench | Pool | Mating) -> Any:
    """numba takes long to find these, and they are the same in every run."""
    if type(part) not in _types:
        _types[type(part)] = numba.typeof(part)
    return _types[type(part)]


def steps(
    bench: Bench, state: Any, pool: Pool, scheme: Scheme, cross: Cross, objective: Objective | None
) -> Iterator[int]:
    """Start the loop from the state in the arrays. It holds no references, so the caller keeps them alive.

    It is compiled once for each scheme. The crossover and objective are function pointers, so any will do.
    """
    mating = Mating(bench.x, pool.f, bench.scale, pool.moves, 0, 0.0, bench.box, bench.rates, pool.rng)
    cross_signature = numba.void(numba.float64[::1], _type_of(mating))
    pointers = map(numba.types.FunctionType, (cross_signature, OBJECTIVE_SIGNATURE))
    types = _type_of(bench), numba.typeof(state), _type_of(pool), *pointers
    # Letting go of the GIL lets the checkpoint be written meanwhile, but getting it back is too dear for each child.
    start = specialised(_steps, *types, nogil=not scheme.steady, select=scheme.select, survive=scheme.survive)
    cross = specialised(cross, *cross_signature.args)
    generator: Iterator[int] = start(bench, state, pool, cross, objective or _evaluated_outside)
    return generator
