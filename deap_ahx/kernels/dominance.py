"""Dominance under constraints, and sorting into fronts.

A row has objectives `f[row]` and a `violation[row]`: 0 if feasible, infinite if its evaluation failed.
"""

import numpy as np

from deap_ahx.arrays import Floats, Ints
from deap_ahx.kernels.jit import helper, lean_helper, lean_kernel
from deap_ahx.kernels.rows import column, positions, sort_by


@lean_kernel
def mark_failures(f: Floats, violation: Floats) -> int:
    """Rank rows with NaN or infinity last, and count them. Their objectives become 0, to keep arithmetic finite."""
    failures = 0
    for row in range(len(f)):
        finite = violation[row] < np.inf
        for k in range(f.shape[1]):
            finite &= -np.inf < f[row, k] < np.inf
        if not finite:
            failures += 1
            violation[row] = np.inf
            for k in range(f.shape[1]):
                f[row, k] = 0.0
        elif violation[row] < 0.0:
            violation[row] = 0.0
    return failures


@lean_helper
def dominates(f: Floats, violation: Floats, a: int, b: int) -> bool:
    """The smaller violation wins; between equal ones, Pareto dominance decides."""
    if violation[a] != violation[b]:
        return violation[a] < violation[b]
    better, worse = False, False
    for k in range(f.shape[1]):
        better |= f[a, k] < f[b, k]
        worse |= f[a, k] > f[b, k]
    return better & (not worse)


@lean_helper
def precedes(f: Floats, violation: Floats, a: int, b: int) -> bool:
    """Sweep order: by violation, then by objectives from the last. No row dominates an earlier one."""
    if violation[a] != violation[b]:
        return violation[a] < violation[b]
    for k in range(f.shape[1] - 1, -1, -1):
        if f[a, k] != f[b, k]:
            return f[a, k] < f[b, k]
    return False


@lean_helper
def insert_in_order(f: Floats, violation: Floats, order: Ints, count: int, row: int) -> int:
    """Add `row` to the first `count` of `order`, which are in sweep order. Returns its place."""
    place = count
    while place > 0 and precedes(f, violation, row, order[place - 1]):
        order[place] = order[place - 1]
        place -= 1
    order[place] = row
    return place


@helper
def sweep_order(f: Floats, violation: Floats) -> Ints:
    order = positions(len(f))
    sort_by(order, column(f, f.shape[1] - 1))
    sort_by(order, violation)
    for i in range(len(order)):  # settles ties
        insert_in_order(f, violation, order, i, order[i])
    return order


@helper
def sort_fronts(f: Floats, violation: Floats) -> tuple[Ints, Ints]:
    """All rows, front by front and in sweep order within each, and where each front ends.

    Each row joins the first front that does not dominate it, found by bisection: O(n log n) for two
    objectives, where only a front's newest member can dominate, and O(m n^2) at worst.
    """
    count, fronts = len(f), 0
    newest, older, ends = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for row in sweep_order(f, violation):
        low, high = 0, fronts
        while low < high:
            middle = (low + high) >> 1
            member = newest[middle]
            while member >= 0 and not dominates(f, violation, member, row):
                member = older[member] if f.shape[1] > 2 else -1
            if member >= 0:
                low = middle + 1
            else:
                high = middle
        if low == fronts:
            newest[low], ends[low] = -1, 0
            fronts += 1
        older[row], newest[low] = newest[low], row
        ends[low] += 1

    rows, end = np.empty(count, np.int64), 0
    for front in range(fronts):
        end += ends[front]
        ends[front], place, member = end, end, newest[front]
        while member >= 0:
            place -= 1
            rows[place], member = member, older[member]
    return rows, ends[:fronts]


@lean_helper
def cut_front(ends: Ints, keep: int) -> tuple[int, int]:
    """The start and end of the front in which the first `keep` rows end."""
    start = 0
    for end in ends:
        if end >= keep:
            return start, end
        start = end
    return start, start


@lean_helper
def remove_at(rows: Ints, place: int) -> None:
    """Move rows[place] to the end, keeping the order of the others."""
    removed = rows[place]
    for i in range(place, len(rows) - 1):
        rows[i] = rows[i + 1]
    rows[len(rows) - 1] = removed
