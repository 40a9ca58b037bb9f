"""The checkpoint file: a zip of NumPy arrays, one of which is a JSON header. Nothing in it is pickled.

The header is a tree of mappings, in which `{"$array": name}` stands for an array of the zip. While a long log is
too slow to rewrite, a second file `NAME.recent` of the same form holds the newer state, less the older log.
"""

import contextlib
import json
import secrets
import zipfile
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.files import replacing
from deap_ahx.storage.version_1 import migrated

FORMAT = "deap-ahx checkpoint"
VERSION = 2

Tree = dict[str, Any]


class Base(NamedTuple):
    """A whole checkpoint that a recent one may build on."""

    stamp: str
    logged: int


def write(path: str | PathLike[str], tree: Tree) -> Base:
    base = Base(secrets.token_hex(8), len(_log(tree)["x"]))
    _write_file(path, {**tree, "stamp": base.stamp})
    recent_path(path).unlink(missing_ok=True)
    return base


def write_recent(path: str | PathLike[str], tree: Tree, base: Base) -> None:
    log = _log(tree)
    log.update({name: part[base.logged :] for name, part in log.items()})
    _write_file(recent_path(path), {**tree, "stamp": base.stamp})


def read(path: str | PathLike[str]) -> Tree:
    tree = _read_file(path)
    with contextlib.suppress(FileNotFoundError), understood(path):
        recent = _read_file(recent_path(path))
        if recent["stamp"] == tree.get("stamp"):
            old, new = _log(tree), _log(recent)
            if old["extras"] or new["extras"]:
                new["extras"] = (old["extras"] or [None] * len(old["x"])) + new["extras"]
            new.update({name: np.vstack([old[name], new[name]]) for name in ("x", "values")})
            return recent
    return tree


def recent_path(path: str | PathLike[str]) -> Path:
    return Path(f"{Path(path)}.recent")


def refusal(path: str | PathLike[str], reason: str) -> ValueError:
    return ValueError(f"{path} {reason}. It is left as it is; to start afresh, name another checkpoint file")


@contextlib.contextmanager
def understood(path: str | PathLike[str]) -> Iterator[None]:
    """Turn a missing or misshapen part into a refusal."""
    try:
        yield
    except (LookupError, TypeError) as error:
        raise refusal(path, f"is damaged: a part is missing or has the wrong shape ({error})") from None


def _log(tree: Tree) -> Tree:
    log: Tree = tree["run"]["record"]["log"]
    return log


def _without_arrays(name: str, part: Any, arrays: Tree) -> Any:
    """`part` with its arrays moved to `arrays`."""
    if isinstance(part, np.ndarray):
        arrays[name] = part
        return {"$array": name}
    if isinstance(part, dict):
        return {key: _without_arrays(f"{name}/{key}".lstrip("/"), inner, arrays) for key, inner in part.items()}
    return part


def _with_arrays(part: Any, arrays: Tree) -> Any:
    if not isinstance(part, dict):
        return part
    return arrays[part["$array"]] if "$array" in part else {key: _with_arrays(part[key], arrays) for key in part}


def _write_file(path: str | PathLike[str], tree: Tree) -> None:
    arrays: Tree = {}
    text = json.dumps({"format": FORMAT, "version": VERSION, **_without_arrays("", tree, arrays)})
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def _read_file(path: str | PathLike[str]) -> Tree:
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != FORMAT:
                raise ValueError
            if header["version"] <= VERSION:
                return migrated(header, arrays) if header["version"] == 1 else _with_arrays(header, arrays)
        except (ValueError, LookupError, TypeError, EOFError, OSError, RuntimeError, zipfile.BadZipFile):
            raise refusal(path, "is damaged, or is not a checkpoint") from None
    raise ValueError(f"{path} has format version {header['version']}, from a later deap-ahx; upgrade to open it")
