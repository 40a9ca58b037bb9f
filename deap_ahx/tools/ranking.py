"""What the selectors share: the standing of each individual, under its fitness's own rule if it has one."""

from collections.abc import Sequence

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.tools.individuals import Individual, has_own_dominance, scores


def how_many(individuals: Sequence[Individual], k: int) -> int:
    return min(checks.whole("k", k, 0), len(individuals))


def standings(individuals: Sequence[Individual]) -> tuple[Floats, Floats]:
    """As `scores`. The fronts of an overridden `dominates` become levels of violation, which rank before all else."""
    f, violation = scores(individuals)
    if not has_own_dominance(individuals[0]):
        return f, violation
    levels, level = np.full(len(f), np.inf), 0
    for excess in np.unique(violation[violation < np.inf]):
        rows = np.flatnonzero(violation == excess)
        fitnesses = [individuals[row].fitness for row in rows.tolist()]
        beats = np.array([[a is not b and bool(a.dominates(b)) for b in fitnesses] for a in fitnesses])
        while len(rows):
            defeats = beats.sum(axis=0)
            front = defeats == defeats.min()  # 0, unless the rule goes in circles
            levels[rows[front]], level = level, level + 1
            rows, beats = rows[~front], beats[~front][:, ~front]
    return f, levels
