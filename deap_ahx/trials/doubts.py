"""What we say when we doubt a reading. A doubt changes no report, and each is said once."""

from collections.abc import Hashable

import numpy as np

from deap_ahx.common.arrays import Flags, row_keys
from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.tables.states import COMPLETE
from deap_ahx.trials.rows import Rows

LATEST = 300  # trials that are compared for noise, which is enough to meet a repeat and too few to slow a run
_DISAGREEMENT = 1e-4  # of an output's range; less may be a solver's rounding


class Doubts:
    def __init__(self) -> None:
        self._said: set[Hashable] = set()
        self._looked_at = 0  # a hash of the rows that were last looked over

    def is_new(self, rows: Rows) -> bool:
        """Whether these differ from the rows of the last call."""
        before = self._looked_at
        self._looked_at = hash(rows.x.tobytes() + rows.outputs.tobytes())
        return self._looked_at != before

    @property
    def of_noise(self) -> bool:
        return "noise" in self._said

    def noise(self, problem: Problem, name: str, sign: str) -> None:
        names = [*problem.noisy_names, name]
        advice = f"give the Problem noisy={names!r} to get estimates instead, or noisy=True for every output"
        self._say("noise", f"{sign}. If that is noise, the front holds the luckiest readings; {advice}")

    def penalties(self, rows: Rows, cells: Flags) -> None:
        """`cells` says which outputs of these rows are taken for penalties."""
        if not cells.any():
            return
        row, k = np.argwhere(cells)[0]
        self._say(
            "penalties",
            f"trial {rows.info['trial'][row]} has {rows.outcomes.names[k]} = {rows.outputs[row, k]:g}, which looks "
            f"like a penalty for a breakdown, so no model learns from such trials ({cells.any(axis=1).sum()} so far). "
            "To report a failure, give NaN",
        )

    def outlier(self, trial: int, name: str, reading: float, expected: float) -> None:
        self._say(
            (trial, name, reading),
            f"trial {trial} has {name} = {reading:.6g}, where the other trials suggest about {expected:.3g}. "
            "It counts as it was read; if it is a typo, correct it, and otherwise a repeat would confirm it",
        )

    def look_at_repeats(self, problem: Problem, rows: Rows) -> None:
        """Two readings of one design that differ are a sign of noise."""
        rows = rows.where(rows.info["state"] == COMPLETE)
        if self.of_noise or len(rows) < 2:
            return
        x = np.nan_to_num(rows.x)
        order = np.argsort(row_keys(x), kind="stable")
        is_repeat = (x[order[:-1]] == x[order[1:]]).all(axis=1)
        first = order[:-1][is_repeat]
        second = order[1:][is_repeat]
        for k, name in enumerate(rows.outcomes.names if len(first) else ()):
            halves = np.where(np.isfinite(rows.outputs[:, k]), rows.outputs[:, k] / 2, np.nan)  # or it may overflow
            width = np.fmax.reduce(halves) - np.fmin.reduce(halves)
            differ = np.abs(halves[first] - halves[second]) > _DISAGREEMENT * width
            if differ.any() and name not in problem.noisy_names:
                pair = [first[differ.argmax()], second[differ.argmax()]]
                numbers = " and ".join(map(str, rows.info["trial"][pair]))
                readings = " and ".join(f"{reading:g}" for reading in rows.outputs[pair, k])
                self.noise(problem, name, f"trials {numbers} have one design, but {name} = {readings}")

    def _say(self, subject: Hashable, message: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            warn(message)
