"""A run's state as a tree of mappings, whose leaves are arrays or what JSON can hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Tree = dict[str, Any]


def without_arrays(part: Any, arrays: Tree, name: str = "") -> Any:
    """`part` with its arrays moved to `arrays`, and `{"$array": name}` in their places."""
    if isinstance(part, np.ndarray):
        arrays[name] = part
        return {"$array": name}
    if isinstance(part, dict):
        return {key: without_arrays(inner, arrays, f"{name}/{key}".lstrip("/")) for key, inner in part.items()}
    return part


def with_arrays(part: Any, arrays: Tree) -> Any:
    if not isinstance(part, dict):
        return part
    return arrays[part["$array"]] if "$array" in part else {key: with_arrays(part[key], arrays) for key in part}


def end_to_end(pieces: Sequence[Tree]) -> Tree:
    """Pieces of a table as one. Each column is an array, or a list that is empty if it would hold only None."""
    arrays = [name for name, column in pieces[0].items() if isinstance(column, np.ndarray)]
    whole: Tree = {name: np.concatenate([piece[name] for piece in pieces]) for name in arrays}
    for name in pieces[0].keys() - arrays:
        filled = any(piece[name] for piece in pieces)
        whole[name] = [cell for piece in pieces if filled for cell in piece[name] or [None] * len(piece[arrays[0]])]
    return whole
