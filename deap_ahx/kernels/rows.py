"""Sorting, copying and measuring rows. NumPy's forms of these take numba seconds to compile."""

import numpy as np

from deap_ahx.arrays import Floats, Ints
from deap_ahx.kernels.jit import helper, lean_helper, lean_kernel

_RUN = 64


@helper
def positions(count: int) -> Ints:
    """0 .. count - 1."""
    result = np.empty(count, np.int64)
    for i in range(count):
        result[i] = i
    return result


@helper
def filled(count: int, value: float) -> Floats:
    result = np.empty(count, np.float64)
    for i in range(count):
        result[i] = value
    return result


@lean_helper
def copy_into(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@helper
def column(f: Floats, k: int) -> Floats:
    result = np.empty(len(f), np.float64)
    for row in range(len(f)):
        result[row] = f[row, k]
    return result


@helper
def sort_by(order: Ints, key: Floats) -> None:
    """Sort `order` in place by ascending key[order[i]]: a stable merge sort, linear on input sorted either way."""
    count = len(order)
    keys, spare_keys, spare = np.empty(count, np.float64), np.empty(count, np.float64), np.empty(count, np.int64)
    ascending = descending = True
    for i in range(count):
        keys[i] = key[order[i]] if key[order[i]] < np.inf else np.inf  # NaN would leave a place unfilled
        ascending &= i == 0 or keys[i - 1] <= keys[i]
        descending &= i == 0 or keys[i - 1] >= keys[i]
    if ascending:
        return
    if descending:  # as a front of two objectives is, in one of them
        _reverse(order, keys, spare)
        return
    # Counting the lesser keys gives each item's place in its run, with no branch to mispredict.
    for start in range(0, count, _RUN):
        run = keys[start : start + _RUN]
        for i in range(len(run)):
            place = start
            for j in range(len(run)):
                place += (run[j] < run[i]) | ((run[j] == run[i]) & (j < i))
            spare_keys[place], spare[place] = run[i], order[start + i]
    source, source_keys, target, target_keys, width = spare, spare_keys, order, keys, _RUN
    while width < count:
        for start in range(0, count, 2 * width):
            _merge(
                source,
                source_keys,
                target,
                target_keys,
                start,
                min(start + width, count),
                min(start + 2 * width, count),
            )
        source, source_keys, target, target_keys, width = target, target_keys, source, source_keys, 2 * width
    for i in range(count):
        order[i] = source[i]


@lean_helper
def _reverse(order: Ints, keys: Floats, spare: Ints) -> None:
    """Items of equal keys keep their order."""
    start = 0
    for end in range(1, len(order) + 1):
        if end == len(order) or keys[end] != keys[start]:
            for i in range(start, end):
                spare[len(order) - end + i - start] = order[i]
            start = end
    for i in range(len(order)):
        order[i] = spare[i]


@lean_helper
def _merge(source: Ints, keys: Floats, target: Ints, target_keys: Floats, left: int, middle: int, end: int) -> None:
    right = middle
    for out in range(left, end):
        from_right = left == middle or (right < end and keys[right] < keys[left])
        taken = right if from_right else left
        target[out], target_keys[out] = source[taken], keys[taken]
        right += from_right
        left += not from_right


@lean_helper
def extent(f: Floats, rows: Ints | range, k: int) -> tuple[float, float]:
    """The least and greatest value of column `k` over `rows`."""
    least, greatest = np.inf, -np.inf
    for row in rows:
        value = f[row, k]
        least = value if value < least else least
        greatest = value if value > greatest else greatest
    return least, greatest


@lean_helper
def unit(least: float, greatest: float) -> float:
    """What to divide by to normalise this range: its width, or 1 for a constant objective."""
    return greatest - least if greatest > least else 1.0


@lean_kernel
def rescale(f: Floats, scale: Floats) -> None:
    """Set scale[k] to 1 / the range of column k. NaN does not count."""
    for k in range(f.shape[1]):
        least, greatest = extent(f, range(len(f)), k)
        scale[k] = 1.0 / unit(least, greatest)


@lean_helper
def squared_distance(f: Floats, scale: Floats, a: int, b: int) -> float:
    total = 0.0
    for k in range(f.shape[1]):
        gap = (f[a, k] - f[b, k]) * scale[k]
        total += gap * gap
    return total


@lean_kernel
def first_outside(x: Floats, low: Floats, up: Floats) -> tuple[int, int]:
    """The row and column of the first value that is not finite and within its column's limits, or -1 twice."""
    for row in range(len(x)):
        for i in range(x.shape[1]):
            if not (low[i] <= x[row, i] <= up[i] and abs(x[row, i]) < np.inf):
                return row, i
    return -1, -1
