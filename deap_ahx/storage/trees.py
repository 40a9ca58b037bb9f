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


def take_log(tree: Tree) -> Tree:
    log: Tree = tree["run"]["record"].pop("log")
    return log


def with_log(tree: Tree, pieces: Sequence[Tree]) -> Tree:
    """`tree`, whose log is now these pieces end to end."""
    log: Tree = {name: np.vstack([piece[name] for piece in pieces]) for name in ("x", "values")}
    log["extras"] = []
    if any(piece["extras"] for piece in pieces):
        log["extras"] = [each for piece in pieces for each in piece["extras"] or [None] * len(piece["x"])]
    tree["run"]["record"]["log"] = log
    return tree
