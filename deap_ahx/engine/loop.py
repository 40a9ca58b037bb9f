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

Survive = Callable[[Any, Pool, int], None]
Select = Callable[[Any, Pool, int], int]
Cross = Callable[[Floats, Mating], None]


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
def _breed(run: Run, pool: Pool, count: int, cross: Cross) -> None:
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


@lean_helper
def _evaluate(run: Run, pool: Pool, objective: Objective) -> bool:
    """Evaluate as much of the batch as the allowance permits. Returns whether it has all its values."""
    for i in range(run.tally[PLANNED]):
        if not run.known[i]:
            if run.tally[ALLOWANCE] <= 0:
                return False
            objective(run.x[pool.first_child + i], run.values[i], run.n_position)
            run.known[i] = True
            run.tally[ALLOWANCE] -= 1
    return True


@lean_helper
def _admit(run: Run, state: Any, pool: Pool, survive: Survive) -> None:
    count, first = run.tally[PLANNED], pool.first_child
    rows = slice(first, first + count)
    run.tally[FAILURES] += score(run.values, run.signs, pool.f[rows], pool.violation[rows])
    pool.counts[TRANSFERS] = 0
    survive(state, pool, count)
    for i in range(pool.counts[TRANSFERS]):
        copy_into(run.x[pool.transfers[i, 0]], run.x[pool.transfers[i, 1]])
    run.tally[SPENT] += count
    run.tally[PLANNED] = 0


@lean_helper
def _advance(
    run: Run, state: Any, pool: Pool, survive: Survive, select: Select, cross: Cross, objective: Objective
) -> int:
    """Run until a batch waits for values, and return its size, or until a pause between batches, and return 0."""
    while True:
        if run.tally[PLANNED] == 0:
            run.tally[PLANNED] = select(state, pool, run.tally[BUDGET] - run.tally[SPENT])
            _breed(run, pool, run.tally[PLANNED], cross)
        if not _evaluate(run, pool, objective):
            return run.tally[PLANNED]
        _admit(run, state, pool, survive)
        if run.tally[SPENT] >= run.tally[PAUSE_AT]:
            return 0


@lean_kernel
def _steps(
    run: Run, state: Any, pool: Pool, survive: Survive, select: Select, cross: Cross, objective: Objective
) -> Iterator[int]:
    """A generator converts its arguments once, where a function would at every call."""
    while True:
        yield _advance(run, state, pool, survive, select, cross, objective)


@lean_kernel
def _evaluated_outside(x: Floats, f: Floats, _: int) -> None:
    """Fills the objective's place when the loop has no allowance to call one."""


OBJECTIVE_SIGNATURE = numba.void(numba.float64[::1], numba.float64[::1], numba.int64)


def parts(
    run: Run, state: Any, pool: Pool, scheme: Scheme, cross: Cross, objective: Objective | None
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


def steps(run: Run, state: Any, pool: Pool, scheme: Scheme, cross: Cross, objective: Objective | None) -> Iterator[int]:
    """Start the loop from the state in the arrays. It holds no references, so the caller keeps them alive."""
    kernels = parts(run, state, pool, scheme, cross, objective)
    entry_points = [kernel.compile(types) for kernel, types in kernels]
    generator: Iterator[int] = entry_points[-1](run, state, pool, *(kernel for kernel, _ in kernels[:-1]))
    return generator
