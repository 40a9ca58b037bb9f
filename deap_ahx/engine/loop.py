"""The compiled loop: plan, breed, evaluate, admit. All of its state lives in arrays that Python owns."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba

from deap_ahx.arrays import Flags, Floats, Ints
from deap_ahx.kernels.dominance import mark_failures
from deap_ahx.kernels.jit import lean_helper, lean_kernel
from deap_ahx.kernels.rng import uniform
from deap_ahx.kernels.rows import copy_into, rescale
from deap_ahx.kernels.variation import Box, Mating, Rates, mutate, repair
from deap_ahx.problems.benchmark import Objective
from deap_ahx.schemes.pool import MEMBERS, TRANSFERS, Pool, Scheme

SPENT = 0  # evaluations of the batches admitted so far
BUDGET = 1
PLANNED = 2  # children in the current batch
FAILURES = 3
PAUSE_AT = 4  # yield once this many evaluations are spent
ALLOWANCE = 5  # evaluations that the loop may make itself before it yields


class Run(NamedTuple):
    x: Floats  # the genes of each row of the pool
    values: Floats  # for each child: objectives in the user's units, then constraints
    known: Flags  # for each child, whether it has its values
    tally: Ints  # indexed by the names above
    signs: Floats  # -1 for a maximised objective
    scale: Floats  # see `Mating`
    box: Box
    rates: Rates
    n_position: int


@lean_kernel
def score(values: Floats, signs: Floats, f: Floats, violation: Floats) -> int:
    """Turn the function's values into minimised objectives and summed violations. Counts the failures."""
    for row in range(len(f)):
        for k in range(len(signs)):
            f[row, k] = signs[k] * values[row, k]
        violation[row] = 0.0
        for k in range(len(signs), values.shape[1]):
            if not values[row, k] <= 0.0:  # lets a NaN through
                violation[row] += values[row, k]
    return mark_failures(f, violation)


@lean_helper
def _breed(run: Run, pool: Pool, count: int, cross: Callable[[Floats, Mating], None]) -> None:
    rates, members, progress = run.rates, pool.f[: pool.counts[MEMBERS]], run.tally[SPENT] / run.tally[BUDGET]
    if run.tally[SPENT] % pool.pop_size < count:  # about once a generation
        rescale(members, run.scale)
    for i in range(count):
        child, parents = run.x[pool.first_child + i], pool.parents[i]
        alone = pool.moves[i] < 0
        if alone or uniform(pool.rng) < rates.cxpb:
            cross(child, Mating(run.x, members, run.scale, parents, pool.moves[i], progress, run.box, rates, pool.rng))
            repair(child, run.box, pool.rng)
        else:
            copy_into(child, run.x[parents[0]])
        mutate(child, run.box, 0.0 if alone else rates.mutations, rates.mutation_eta, pool.rng)
        run.known[i] = False


@lean_kernel
def _steps(
    run: Run,
    state: Any,
    pool: Pool,
    survive: Callable[[Any, Pool, int], None],
    select: Callable[[Any, Pool, int], int],
    cross: Callable[[Floats, Mating], None],
    objective: Objective,
) -> Iterator[int]:
    """Yields the size of a batch that waits for values, or 0 at a pause between batches."""
    while True:
        if run.tally[PLANNED] == 0:
            run.tally[PLANNED] = select(state, pool, run.tally[BUDGET] - run.tally[SPENT])
            _breed(run, pool, run.tally[PLANNED], cross)
        count, ready = run.tally[PLANNED], 0
        while ready < count and (run.known[ready] or run.tally[ALLOWANCE] > 0):
            if not run.known[ready]:
                objective(run.x[pool.first_child + ready], run.values[ready], run.n_position)
                run.known[ready] = True
                run.tally[ALLOWANCE] -= 1
            ready += 1
        if ready < count:
            yield count
            continue

        first, stop = pool.first_child, pool.first_child + count
        run.tally[FAILURES] += score(run.values, run.signs, pool.f[first:stop], pool.violation[first:stop])
        pool.counts[TRANSFERS] = 0
        survive(state, pool, count)
        for i in range(pool.counts[TRANSFERS]):
            copy_into(run.x[pool.transfers[i, 0]], run.x[pool.transfers[i, 1]])
        run.tally[SPENT] += count
        run.tally[PLANNED] = 0
        if run.tally[SPENT] >= run.tally[PAUSE_AT]:
            yield 0


@lean_kernel
def _evaluated_outside(x: Floats, f: Floats, _: int) -> None:
    """Fills the objective's place when the loop has no allowance to call one."""


OBJECTIVE_SIGNATURE = numba.void(numba.float64[::1], numba.float64[::1], numba.int64)


def parts(
    run: Run, state: Any, pool: Pool, scheme: Scheme, cross: Callable[..., None], objective: Objective | None
) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel of a run with its argument types, the loop last.

    The loop takes the others as function pointers, so each is compiled once, not once a combination.
    """
    run_type, state_type, pool_type = map(numba.typeof, (run, state, pool))
    mating = numba.typeof(Mating(run.x, pool.f, run.scale, pool.moves, 0, 0.0, run.box, run.rates, pool.rng))
    plugged = [
        (scheme.survive, numba.void(state_type, pool_type, numba.int64)),
        (scheme.select, numba.int64(state_type, pool_type, numba.int64)),
        (cross, numba.void(numba.float64[::1], mating)),
        (objective or _evaluated_outside, OBJECTIVE_SIGNATURE),
    ]
    pointers = [numba.types.FunctionType(signature) for _, signature in plugged]
    loop = (_steps, (run_type, state_type, pool_type, *pointers))
    return [*((kernel, signature.args) for kernel, signature in plugged), loop]


def steps(
    run: Run, state: Any, pool: Pool, scheme: Scheme, cross: Callable[..., None], objective: Objective | None
) -> Iterator[int]:
    """Start the loop from the state in the arrays. It holds no references, so the caller keeps them alive."""
    kernels = parts(run, state, pool, scheme, cross, objective)
    entry_points = [kernel.compile(types) for kernel, types in kernels]
    generator: Iterator[int] = entry_points[-1](run, state, pool, *(kernel for kernel, _ in kernels[:-1]))
    return generator
