"""Where a run stands on AHX's schedule when nobody knows its budget."""

import math

from deap_ahx.kernels.jit import lean_kernel

FIRST_PASS = 4000  # evaluations


@lean_kernel
def open_ended_progress(spent: int) -> float:
    """The schedule runs once over the first evaluations, then again each time that their count doubles.

    Selection keeps what each SBX phase has polished, so a run is good wherever it stops.
    """
    if spent < FIRST_PASS:
        return spent / FIRST_PASS
    return math.log2(spent / FIRST_PASS) % 1.0
