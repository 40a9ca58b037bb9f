"""Names for the array types that the package passes around, and picking rows."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def row_keys(rows: Floats | Ints) -> np.ndarray:
    """Each row of a matrix as one value, by which rows can be sorted and told apart."""
    return np.ascontiguousarray(rows + 0).view(f"V{rows.shape[1] * rows.itemsize}").ravel()  # -0.0 is 0.0


def row_digests(rows: Floats) -> list[str]:
    """A short text for each row of a matrix. Checkpoints hold these."""
    return [hashlib.blake2b(row, digest_size=12).hexdigest() for row in rows]


def first_occurrences(rows: Floats | Ints) -> Ints:
    """Where each distinct row of a matrix first stands, in ascending order."""
    return np.sort(np.unique(row_keys(rows), return_index=True)[1])


def evenly(count: int, most: int) -> Ints:
    """Up to `most` indices, spread evenly over `count` rows."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)
