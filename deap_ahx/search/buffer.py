"""What the compiled loop has evaluated on the fast path, until Python collects it."""

from typing import NamedTuple

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.kernels.jit import lean_helper
from deap_ahx.kernels.rows import copy_into
from deap_ahx.kernels.schedule import NO_BUDGET
from deap_ahx.pareto.sorting import scored
from deap_ahx.schemes.pool import Pool
from deap_ahx.trials.history import History, Snapshot

CHILDREN, SNAPSHOTS, MEMBER_ROWS = range(3)  # how many of each the buffer holds
DUE, STRIDE = 3, 4  # as in `History`


class Buffer(NamedTuple):
    x: Floats  # the admitted children
    values: Floats
    members: Floats  # the population's values at each snapshot, end to end
    snapshots: Ints  # for each: the evaluations spent, and where its members start and end
    tally: Ints  # indexed by the names above


def new_buffer(children: int, n_var: int, width: int, pool: Pool) -> Buffer:
    snapshots = children // pool.pop_size + 2  # a stride is a population or more, but the first may be overdue
    buffer = Buffer(
        x=np.empty((children, n_var)),
        values=np.empty((children, width)),
        members=np.empty((snapshots * pool.first_child, width)),
        snapshots=np.empty((snapshots, 3), np.int64),
        tally=np.zeros(STRIDE + 1, np.int64),
    )
    clear(buffer)
    return buffer


def clear(buffer: Buffer) -> None:
    """It then takes no snapshots until it `follows` a history."""
    buffer.tally[:DUE], buffer.tally[DUE] = 0, NO_BUDGET


def follow(buffer: Buffer, history: History) -> None:
    buffer.tally[DUE], buffer.tally[STRIDE] = history.due, history.stride


@lean_helper
def add_child(buffer: Buffer, x: Floats, values: Floats) -> None:
    copy_into(buffer.x[buffer.tally[CHILDREN]], x)
    copy_into(buffer.values[buffer.tally[CHILDREN]], values)
    buffer.tally[CHILDREN] += 1


@lean_helper
def add_snapshot_if_due(buffer: Buffer, spent: int, members: Floats) -> None:
    tally = buffer.tally
    if spent >= tally[DUE]:
        snapshot, start = buffer.snapshots[tally[SNAPSHOTS]], tally[MEMBER_ROWS]
        for i in range(len(members)):
            copy_into(buffer.members[start + i], members[i])
        snapshot[0], snapshot[1], snapshot[2] = spent, start, start + len(members)
        tally[SNAPSHOTS] += 1
        tally[MEMBER_ROWS] += len(members)
        tally[DUE] = (spent // tally[STRIDE] + 1) * tally[STRIDE]


def snapshots_of(buffer: Buffer, signs: Floats) -> list[Snapshot]:
    f, violation = scored(buffer.members[: buffer.tally[MEMBER_ROWS]], signs)
    spans = buffer.snapshots[: buffer.tally[SNAPSHOTS]].tolist()
    return [Snapshot(spent, f[start:end], violation[start:end]) for spent, start, end in spans]
