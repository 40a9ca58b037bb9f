"""The population's objectives at even steps, which widen as the run grows."""

from typing import NamedTuple

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.engine.rows import Saved

_MOST_STEPS = 64


class Moment(NamedTuple):
    evaluations: int
    f: Floats  # minimised
    violation: Floats


class History:
    def __init__(self, pop_size: int) -> None:
        self.moments: list[Moment] = []
        self.stride = self.due = pop_size

    def add(self, moment: Moment) -> None:
        """One that is not due is dropped."""
        if moment.evaluations < self.due:
            return
        self.moments.append(moment)
        if self._plan_after(moment.evaluations):
            earliest = {each.evaluations // self.stride: each for each in reversed(self.moments)}
            self.moments = [*reversed(earliest.values())]

    def saved(self) -> Saved:
        evaluations, f, violation = zip(*self.moments, strict=True) if self.moments else ((), (), ())
        points = np.column_stack([np.concatenate(f), np.concatenate(violation)]) if f else None
        return {"evaluations": list(evaluations), "sizes": list(map(len, f)), "points": points}

    def restore(self, saved: Saved) -> None:
        if saved["evaluations"]:
            blocks = np.split(saved["points"], np.cumsum(saved["sizes"])[:-1])
            pairs = zip(saved["evaluations"], blocks, strict=True)
            self.moments = [Moment(spent, points[:, :-1], points[:, -1]) for spent, points in pairs]
            self._plan_after(self.moments[-1].evaluations)

    def _plan_after(self, evaluations: int) -> bool:
        """Set when the next moment is due. Returns whether the steps have widened."""
        before = self.stride
        while evaluations >= _MOST_STEPS * self.stride:
            self.stride *= 2
        self.due = (evaluations // self.stride + 1) * self.stride
        return self.stride > before
