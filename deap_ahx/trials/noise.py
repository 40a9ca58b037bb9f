"""Noticing noise in a problem that does not declare it, from designs that were evaluated twice."""

import numpy as np

from deap_ahx.common.arrays import row_keys
from deap_ahx.tables.states import COMPLETE
from deap_ahx.trials.table import Trials

ADVICE = "the front then holds the luckiest readings; give the Problem noisy=True to get estimates instead"
_LATEST = 300  # trials that are compared, which is enough to meet a repeat and too few to slow a run
_DISAGREEMENT = 1e-4  # of an objective's range; less may be a solver's rounding


def disagreement(trials: Trials) -> str | None:
    """In words, two readings of one design that differ, if there are such."""
    problem, log = trials.problem, trials.store.log
    rows = log.rows(max(len(log) - _LATEST, 0)).evaluated()
    rows = rows.where(rows.info["state"] == COMPLETE)
    x, f = np.nan_to_num(rows.x), rows.values[:, : problem.n_obj] / 2  # the whole range may overflow
    order = np.argsort(row_keys(x), kind="stable")
    first, second = order[:-1], order[1:]
    differ = np.abs(f[first] - f[second]) > _DISAGREEMENT * (np.ptp(f, axis=0) if len(f) else 0)
    for pair, k in np.argwhere(differ & (x[first] == x[second]).all(axis=1, keepdims=True))[:1]:
        numbers, readings = rows.info["trial"][both := [first[pair], second[pair]]], 2 * f[both, k]
        name = problem.objective_names[k]
        return f"trials {numbers[0]} and {numbers[1]} have one design, but {name} = {readings[0]:g} and {readings[1]:g}"
    return None
