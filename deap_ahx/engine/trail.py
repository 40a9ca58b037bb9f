"""What the compiled loop leaves behind as it sprints, until Python collects it."""

from typing import NamedTuple

import numpy as np

from deap_ahx.arrays import Floats, Ints
from deap_ahx.engine.history import History, Moment
from deap_ahx.kernels.jit import lean_helper
from deap_ahx.kernels.rows import copy_into
from deap_ahx.kernels.schedule import NO_BUDGET
from deap_ahx.kernels.scoring import scored
from deap_ahx.schemes.pool import Pool

CHILDREN, MOMENTS, MEMBER_ROWS = range(3)  # how many of each the trail holds
DUE, STRIDE = 3, 4  # as in `History`


class Trail(NamedTuple):
    x: Floats  # the admitted children
    values: Floats
    members: Floats  # the population's values at each moment, end to end
    moments: Ints  # for each: the evaluations spent, and where its members start and end
    tally: Ints  # indexed by the names above


def new_trail(children: int, n_var: int, width: int, pool: Pool) -> Trail:
    moments = children // pool.pop_size + 2  # a stride is a population or more, but the first may be overdue
    trail = Trail(
        x=np.empty((children, n_var)),
        values=np.empty((children, width)),
        members=np.empty((moments * pool.first_child, width)),
        moments=np.empty((moments, 3), np.int64),
        tally=np.zeros(STRIDE + 1, np.int64),
    )
    clear(trail)
    return trail


def clear(trail: Trail) -> None:
    """It then takes no moments until it `follows` a history."""
    trail.tally[:DUE], trail.tally[DUE] = 0, NO_BUDGET


def follow(trail: Trail, history: History) -> None:
    trail.tally[DUE], trail.tally[STRIDE] = history.due, history.stride


@lean_helper
def leave_child(trail: Trail, x: Floats, values: Floats) -> None:
    copy_into(trail.x[trail.tally[CHILDREN]], x)
    copy_into(trail.values[trail.tally[CHILDREN]], values)
    trail.tally[CHILDREN] += 1


@lean_helper
def leave_moment_if_due(trail: Trail, spent: int, members: Floats) -> None:
    tally = trail.tally
    if spent >= tally[DUE]:
        moment, start = trail.moments[tally[MOMENTS]], tally[MEMBER_ROWS]
        for i in range(len(members)):
            copy_into(trail.members[start + i], members[i])
        moment[0], moment[1], moment[2] = spent, start, start + len(members)
        tally[MOMENTS] += 1
        tally[MEMBER_ROWS] += len(members)
        tally[DUE] = (spent // tally[STRIDE] + 1) * tally[STRIDE]


def moments_of(trail: Trail, signs: Floats) -> list[Moment]:
    f, violation = scored(trail.members[: trail.tally[MEMBER_ROWS]], signs)
    spans = trail.moments[: trail.tally[MOMENTS]].tolist()
    return [Moment(spent, f[start:end], violation[start:end]) for spent, start, end in spans]
