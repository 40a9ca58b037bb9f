"""Where a run stands on AHX's schedule."""

import math

from deap_ahx.kernels.jit import lean_helper

FIRST_PASS = 4000  # evaluations
NO_BUDGET = 2**62
NO_DEADLINE = -1.0


@lean_helper
def open_ended_progress(spent: int) -> float:
    """The schedule runs once over the first evaluations, then twice each time that their count doubles.

    Later passes hurry through DE, and selection keeps what SBX has polished, so a run is good wherever it stops.
    """
    if spent < FIRST_PASS:
        return spent / FIRST_PASS
    return math.sqrt(2.0 * math.log2(spent / FIRST_PASS) % 1.0)


@lean_helper
def progress_at(spent: int, budget: int, time_share: float) -> float:
    """The share that is spent of the nearer limit, if there is one."""
    if budget == NO_BUDGET and time_share == NO_DEADLINE:
        return open_ended_progress(spent)
    return max(spent / budget, time_share)
