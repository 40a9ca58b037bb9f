"""The checkpoint file: a zip of NumPy arrays, one of which is a JSON header, or else a journal. Nothing is pickled."""

import contextlib
import json
import struct
import zipfile
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np

from deap_ahx.files import replacing
from deap_ahx.storage import journal
from deap_ahx.storage.trees import Tree, take_log, with_arrays, with_log, without_arrays
from deap_ahx.storage.version_1 import migrated

FORMAT = "deap-ahx checkpoint"
ZIP_VERSION = 2

_SIGNS_OF_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    struct.error,
    zipfile.BadZipFile,
)


def write(path: str | PathLike[str], tree: Tree) -> None:
    arrays: Tree = {}
    text = json.dumps({"format": FORMAT, "version": ZIP_VERSION, **without_arrays(tree, arrays)})
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: str | PathLike[str]) -> Tree:
    tree, recent = _read_file(path), Path(f"{Path(path)}.recent")
    if "stamp" in tree and recent.exists():  # a stamped zip may go on in a second file
        with understood(path):
            if (newer := _read_file(recent))["stamp"] == tree["stamp"]:
                return with_log(newer, [take_log(tree), take_log(newer)])
    return tree


def is_checkpoint(path: str | PathLike[str]) -> bool:
    """By its first bytes."""
    with open(path, "rb") as file:
        return file.peek().startswith((b"PK", journal.SIGNATURE))


def refusal(path: str | PathLike[str], reason: str) -> ValueError:
    return ValueError(f"{path} {reason}. It is left as it is; to start afresh, name another checkpoint file")


@contextlib.contextmanager
def understood(path: str | PathLike[str]) -> Iterator[None]:
    """Turn a missing or misshapen part into a refusal."""
    try:
        yield
    except (LookupError, TypeError) as error:
        raise refusal(path, f"is damaged: a part is missing or has the wrong shape ({error})") from None


def _read_file(path: str | PathLike[str]) -> Tree:
    with open(path, "rb") as file:
        try:
            tree = journal.read(file) if file.peek().startswith(journal.SIGNATURE) else _read_zip(file)
        except _SIGNS_OF_DAMAGE:
            raise refusal(path, "is damaged, or is not a checkpoint") from None
    if tree.keys() == {"version"}:
        raise ValueError(f"{path} has format version {tree['version']}, from a later deap-ahx; upgrade to open it")
    return tree


def _read_zip(file: IO[bytes]) -> Tree:
    """The state, with its `version`. Of a later version, only that is read."""
    with np.load(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").tobytes())
    if header["format"] != FORMAT:
        raise ValueError
    if header["version"] > ZIP_VERSION:
        return {"version": header["version"]}
    tree: Tree = migrated(header, arrays) if header["version"] == 1 else with_arrays(header, arrays)
    return tree
