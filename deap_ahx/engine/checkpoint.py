"""The checkpoint file: a zip of NumPy arrays, one of which is a JSON header. Nothing in it is pickled."""

import json
import zipfile
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.files import replacing

FORMAT = "deap-ahx checkpoint"
VERSION = 1

_REBUILT = {"transfers", "scratch", "found", "everyone", "signs", "box"}


def named_arrays(**parts: Any) -> dict[str, np.ndarray]:
    """The arrays within nested named tuples, by dotted name, less those that a new run rebuilds."""
    arrays = {}
    for name, part in parts.items():
        if name in _REBUILT:
            continue
        if isinstance(part, np.ndarray):
            arrays[name] = part
        elif isinstance(part, tuple):
            inner = named_arrays(**part._asdict())  # type: ignore[attr-defined]
            arrays.update({f"{name}.{key}": array for key, array in inner.items()})
    return arrays


def write(path: str | PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != FORMAT:
                raise ValueError
            newer = header["version"] > VERSION
        except (ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile):
            raise refusal(path, "is damaged, or is not a checkpoint") from None
    if newer:
        raise ValueError(f"{path} has format version {header['version']}, from a later deap-ahx; upgrade to open it")
    return header, arrays


def refusal(path: str | PathLike[str], reason: str) -> ValueError:
    return ValueError(f"{path} {reason}. It is left as it is; to start afresh, name another checkpoint file")


def require_same(path: str | PathLike[str], what: str, stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    for key, value in json.loads(json.dumps(given)).items():
        if stored.get(key) != value:
            raise refusal(path, f"is from {what}: it has {key} = {stored.get(key)!r:.70}, not {value!r:.70}")
