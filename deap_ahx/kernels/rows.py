"""Sorting, copying and measuring rows. NumPy's forms of these take numba seconds to compile."""

import numpy as np

from deap_ahx.arrays import Floats, Ints
from deap_ahx.kernels.jit import helper, lean_helper, lean_kernel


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
    """Sort `order` in place by ascending key[order[i]]: a stable merge sort, linear on sorted input."""
    count = len(order)
    left = np.empty(count, np.int64)
    width = 1
    while width < count:
        for start in range(0, count - width, 2 * width):
            right, end = start + width, min(start + 2 * width, count)
            if key[order[right - 1]] <= key[order[right]]:
                continue
            for i in range(width):
                left[i] = order[start + i]
            i, out = 0, start
            while i < width:
                from_right = right < end and key[order[right]] < key[left[i]]
                order[out] = order[right] if from_right else left[i]
                right += from_right
                i += not from_right
                out += 1
        width *= 2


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
