"""Grouping points by the cells of a grid, without sorting."""

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.kernels.jit import kernel


@kernel
def least_in_each_cell(cells: Ints, cost: Floats) -> Ints:
    """For each distinct value in `cells`, the first place with the least cost. The values must be well-mixed hashes."""
    shift, mask = 62, 3
    while mask < 2 * len(cells):
        shift, mask = shift - 1, 2 * mask + 1
    entries, chosen, count = np.empty(mask + 1, np.int64), np.empty(len(cells), np.int64), 0
    for slot in range(len(entries)):
        entries[slot] = -1
    for place in range(len(cells)):
        slot = (cells[place] >> shift) & mask
        while entries[slot] >= 0 and cells[chosen[entries[slot]]] != cells[place]:
            slot = (slot + 1) & mask
        if entries[slot] < 0:
            entries[slot], chosen[count] = count, place
            count += 1
        elif cost[place] < cost[chosen[entries[slot]]]:
            chosen[entries[slot]] = place
    return chosen[:count]
