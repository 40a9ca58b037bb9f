"""Designs between their proposal and their admission."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deap_ahx.arrays import Floats, Ints
from deap_ahx.engine.rows import Extras, Rows, Saved
from deap_ahx.engine.search import PLAN_SIZE

_ROUNDING = 1e-3  # of a variable's range: how far a told design may lie from the one that was asked for


@dataclass(eq=False, slots=True)
class Trial:
    number: int
    x: Floats
    plan: Ints
    values: Floats | None = None
    extras: Extras = None


class Pending:
    """A trial is `fresh`, then `out` for evaluation, then `back` with its values."""

    def __init__(self, n_var: int, width: int) -> None:
        self.fresh: deque[Trial] = deque()
        self.out: dict[int, Trial] = {}
        self.back: list[Trial] = []
        self.numbered = 0
        self._n_var, self._width = n_var, width

    def __len__(self) -> int:
        return len(self.fresh) + len(self.out) + len(self.back)

    def new_trials(self, x: Floats, plans: Ints | None = None) -> list[Trial]:
        plans = np.zeros((len(x), PLAN_SIZE), np.int64) if plans is None else plans
        first, self.numbered = self.numbered, self.numbered + len(x)
        return list(map(Trial, range(first, self.numbered), x, plans))

    def designs(self, trials: Sequence[Trial]) -> Floats:
        return np.array([trial.x for trial in trials]).reshape(-1, self._n_var)

    def evaluated(self) -> tuple[Rows, Ints]:
        """The trials that are back, in the order of their proposal, and their plans."""
        self.back.sort(key=lambda trial: trial.number)
        values = np.array([trial.values for trial in self.back]).reshape(-1, self._width)
        extras = [trial.extras for trial in self.back]
        return Rows(self.designs(self.back), values, extras if any(extras) else ()), _plans(self.back)

    def match(self, x: Floats, widths: Floats) -> list[Trial | None]:
        """For each design, the nearest trial that is out, if it differs by no more than rounding would."""
        waiting = list(self.out.values())
        asked, taken = self.designs(waiting), np.zeros(len(waiting), np.bool_)
        found: list[Trial | None] = []
        for design in x:
            gaps = np.where(taken, np.inf, (np.abs(asked - design) / widths).max(axis=1, initial=0))
            near = gaps.min(initial=np.inf) <= _ROUNDING
            found.append(waiting[gaps.argmin()] if near else None)
            if near:
                taken[gaps.argmin()] = True
        return found

    def saved(self) -> Saved:
        rows, _ = self.evaluated()
        trials = [*self.back, *self.out.values(), *self.fresh]
        return {
            **Rows(self.designs(trials), rows.values, rows.extras).saved(),
            "numbers": [trial.number for trial in trials],
            "plans": _plans(trials),
            "out": len(self.out),
            "numbered": self.numbered,
        }

    def restore(self, saved: Saved) -> None:
        trials = list(map(Trial, saved["numbers"], saved["x"], saved["plans"]))
        back, out = len(saved["values"]), len(saved["values"]) + saved["out"]
        for trial, values, extras in zip(trials, saved["values"], saved["extras"] or [None] * back, strict=False):
            trial.values, trial.extras = values, extras
        self.back, self.fresh, self.numbered = trials[:back], deque(trials[out:]), saved["numbered"]
        self.out = {trial.number: trial for trial in trials[back:out]}


def _plans(trials: Sequence[Trial]) -> Ints:
    return np.array([trial.plan for trial in trials], np.int64).reshape(-1, PLAN_SIZE)
