"""Whether the archive has stopped improving."""

import math

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.pareto.volumes import volumes_beside
from deap_ahx.trials.rows import Saved

_LOOKS_A_DOUBLING = 4
_FIRST_LOOK = 20  # generations, or evaluations while a model picks each


class Convergence:
    """The archive's gain over the latter half of the run. That span holds a whole pass of AHX's schedule."""

    def __init__(self, generation: int) -> None:
        self.due = _FIRST_LOOK * generation
        self.gain = math.inf
        self._fronts: list[Floats] = []  # at the latest looks: minimised objectives, then the violation

    def look(self, evaluations: int, f: Floats, violation: Floats) -> None:
        self.due = math.ceil(evaluations * 2 ** (1 / _LOOKS_A_DOUBLING))
        self._fronts.append(np.column_stack([f, violation]))
        if len(self._fronts) > _LOOKS_A_DOUBLING:
            self.gain = _gain(self._fronts.pop(0), self._fronts[-1])

    def saved(self) -> Saved:
        return {"due": self.due, "gain": self.gain, "fronts": {str(i): front for i, front in enumerate(self._fronts)}}

    def restore(self, saved: Saved) -> None:
        self.due, self.gain = saved["due"], saved["gain"]
        self._fronts = [saved["fronts"][str(i)] for i in range(len(saved["fronts"]))]


def _gain(old: Floats, new: Floats) -> float:
    """The share of the new hypervolume that the old front lacks; while nothing is feasible, the violation's fall."""
    if not len(old):
        return math.inf if len(new) else 0.0
    if old[0, -1] > 0:
        return float(1 - new[0, -1] / old[0, -1])
    before, after = volumes_beside(new[:, :-1], [old[:, :-1], new[:, :-1]])
    return 1 - before / after if after else math.inf
