"""When a run ends: by evaluations, by seconds, or once it has converged."""

import time

from deap_ahx.common import checks
from deap_ahx.engine.convergence import Convergence
from deap_ahx.kernels.schedule import NO_BUDGET, NO_DEADLINE
from deap_ahx.search.protocol import Pace
from deap_ahx.trials.rows import Saved


class Stopping:
    def __init__(
        self, generation: int, max_evaluations: int | None, max_seconds: float | None, tolerance: float | None
    ):
        self.max_evaluations = max_evaluations
        self.max_seconds = None if max_seconds is None else checks.number("max_seconds", max_seconds, 1e-3)
        self.tolerance = None if tolerance is None else checks.number("tolerance", tolerance, 0, 1)
        self.budget = max_evaluations or NO_BUDGET
        self._generation = generation  # evaluations
        self.convergence = Convergence(generation)
        self._seconds = 0.0
        self._started: float | None = None

    @property
    def seconds(self) -> float:
        return self._seconds + (0.0 if self._started is None else time.monotonic() - self._started)

    @property
    def next_look(self) -> int:
        """The count of evaluations at which `convergence` wants to see the archive."""
        return NO_BUDGET if self.tolerance is None else self.convergence.due

    def forget_progress(self) -> None:
        self.convergence = Convergence(self._generation)

    def start_clock(self) -> None:
        self._seconds, self._started = self.seconds, time.monotonic()

    def stop_clock(self) -> None:
        self._seconds, self._started = self.seconds, None

    def compiling(self, now: bool) -> None:
        """That time does not count."""
        if now:
            self.stop_clock()
        else:
            self.start_clock()

    def pace(self, begun: int) -> Pace:
        time_share = min(self.seconds / self.max_seconds, 1.0) if self.max_seconds else NO_DEADLINE
        return Pace(begun, self.budget, time_share)

    def reason(self, evaluations: int) -> str | None:
        if evaluations >= self.budget:
            return "evaluations"
        if self.tolerance is not None and self.convergence.gain <= self.tolerance:
            return "converged"
        return "seconds" if self.max_seconds and self.seconds >= self.max_seconds else None

    def saved(self) -> Saved:
        return {"seconds": self.seconds, "convergence": self.convergence.saved()}

    def restore(self, saved: Saved) -> None:
        self._seconds = saved["seconds"]
        if saved["convergence"] is not None:
            self.convergence.restore(saved["convergence"])

    def __getstate__(self) -> Saved:
        return {**vars(self), "_seconds": self.seconds, "_started": None}
