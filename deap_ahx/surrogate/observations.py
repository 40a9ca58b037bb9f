"""What the search's models learn from. Each output has its own rows: all that have a reading of it.

Shapes: n designs, m objectives.
"""

from collections.abc import Collection

import numpy as np

from deap_ahx.common.arrays import Flags, Floats, Ints
from deap_ahx.surrogate import cleaning, penalties
from deap_ahx.surrogate.models import TrainingData
from deap_ahx.tables.states import COMPLETE, FAILED, PENDING
from deap_ahx.trials.rows import Rows

LEAST_READINGS = 3  # of an output; with fewer, its model is the prior
_MOST_LIMITS = 10  # more constraints are modelled in so many groups, to bound the time
_LEAST_CONSTRAINT = -1e100  # stands for minus infinity


class Observations:
    """`training` has the data of each model by its index: the objectives, then the limits, then failure.

    An objective's model learns its output, negated if that is maximised. What has never gone wrong needs no model.
    """

    def __init__(self, genes: Floats, rows: Rows, choices: Flags, noisy: Collection[str]) -> None:
        """`choices` says which variables are those, and `noisy` names the outputs that the user has called so."""
        outcomes = rows.outcomes
        self.genes = genes
        self.rows = rows
        self.penalties = penalties.penalty_cells(rows, choices)
        broke_down = self.penalties.any(axis=1)
        outputs = np.where((broke_down | rows.withdrawn)[:, None], np.nan, rows.outputs)
        margins = outcomes.margins(outputs, outcomes.values(outputs))
        limits = _grouped(np.where(margins < np.inf, margins.clip(_LEAST_CONSTRAINT), np.nan))

        states = rows.info["state"]
        failed = (states == FAILED) | broke_down
        inside = ~rows.info["outside"]
        self.is_complete = (states == COMPLETE) & ~failed & inside
        self.is_hopeful = self.is_complete | ((states == PENDING) & ~failed & inside)  # it is, or may be, on the front
        self.violation = np.nansum(limits.clip(0), axis=1)  # as far as it is known

        self.training: dict[int, TrainingData] = {}
        for k, column in enumerate((outputs[:, : outcomes.n_obj] * outcomes.signs).T):
            places = _finite_places(column)
            y = column[places]
            exact = outcomes.names[k] not in noisy and cleaning.is_mostly_flat(genes[places], y)
            centre = None
            if k in outcomes.targets:
                centre = outcomes.targets[k].middle
            else:
                y = cleaning.levelled(y)
            self.training[k] = TrainingData(genes[places], cleaning.winsorised(y), centre, exact)

        for i, column in enumerate(limits.T, outcomes.n_obj):
            places = _finite_places(column)
            if (column[places] > 0).any():
                self.training[i] = TrainingData(genes[places], column[places], centre=0.0)

        self.failure_index = outcomes.n_obj + limits.shape[1]
        if failed.any():
            was_run = failed | (states == COMPLETE)
            self.training[self.failure_index] = TrainingData(genes[was_run], np.where(failed, 1.0, -1.0)[was_run], 0.0)

    @property
    def suffice(self) -> bool:
        """Whether there is anything to go by but failures."""
        return any(len(data.y) for i, data in self.training.items() if i != self.failure_index)


def _finite_places(column: Floats) -> Ints:
    places = np.flatnonzero(np.isfinite(column))
    return places if len(places) >= LEAST_READINGS else places[:0]


def _grouped(g: Floats) -> Floats:
    """The worst constraint of each group, once all have the same typical size."""
    if g.shape[1] <= _MOST_LIMITS:
        return g
    sizes = np.ma.median(np.ma.masked_invalid(np.abs(g)), axis=0).filled(0.0) if len(g) else 0.0
    scaled = g / np.where(sizes > 0, sizes, 1.0)
    return np.column_stack([scaled[:, first::_MOST_LIMITS].max(axis=1) for first in range(_MOST_LIMITS)])
