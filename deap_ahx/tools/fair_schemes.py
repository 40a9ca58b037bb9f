"""The schemes of our DEAP loops. They are the engine's, but settle ties as the selectors do."""

import dataclasses
import functools
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Ints
from deap_ahx.schemes import smsemoa
from deap_ahx.schemes.pool import MEMBERS, Pool, Scheme, keep
from deap_ahx.schemes.registry import ALGORITHMS
from deap_ahx.tools.survival import Contest


def fair_scheme(name: str) -> Scheme:
    """The others draw lots already, or keep no copies."""
    scheme = ALGORITHMS[name]
    if name == "nsga2":
        return dataclasses.replace(scheme, survive=_survive_by_crowding)
    if name == "spea2":
        return dataclasses.replace(scheme, survive=_survive_by_strength)
    if name == "smsemoa":
        return dataclasses.replace(scheme, new_state=functools.partial(smsemoa.new_state, fair=True))
    return scheme


def _survive_by_crowding(state: Any, pool: Pool, count: int) -> None:
    rows, contest = _contest(pool, count)
    pool.merit[rows] = contest.crowding
    keep(pool, rows, contest.best_by_crowding(pool.pop_size))


def _survive_by_strength(state: Any, pool: Pool, count: int) -> None:
    rows, contest = _contest(pool, count)
    keep(pool, rows, contest.best_by_strength(pool.pop_size, pool.normalize))


def _contest(pool: Pool, count: int) -> tuple[Ints, Contest]:
    """Among the members and `count` children, and the pool's row of each contestant."""
    rows = np.concatenate([np.arange(pool.counts[MEMBERS]), pool.first_child + np.arange(count)])
    contest = Contest(pool.f[rows], pool.violation[rows])
    return rows[contest.origin], contest
