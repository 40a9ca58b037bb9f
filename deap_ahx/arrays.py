"""Names for the array types that the package passes around, and finding distinct rows."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def first_occurrences(rows: Floats | Ints) -> Ints:
    """Where each distinct row of a matrix first stands, in ascending order."""
    as_bytes = np.ascontiguousarray(rows + 0).view(f"V{rows.shape[1] * rows.itemsize}").ravel()  # -0.0 is 0.0
    return np.sort(np.unique(as_bytes, return_index=True)[1])
