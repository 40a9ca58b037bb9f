"""The checkpoint of a long run, which grows by what is new, so that a save costs no more as the log gets longer.

After the head, each save is two blocks: the log's new rows, then the rest of the state. The head says how much of
the file counts and is written last, so a kill at any moment leaves a whole save. Rows that are written ahead
of a save have an empty state, and count once that save does.
"""

import contextlib
import functools
import json
import math
import os
import secrets
import struct
import zlib
from collections.abc import Callable
from os import PathLike
from typing import IO, Any

import numpy as np

from deap_ahx.files import flush_to_disk, replacing
from deap_ahx.storage.trees import Tree, take_log, with_arrays, with_log, without_arrays

SIGNATURE = b"\x89deap-ahx\r\n"
VERSION = 3

_HEAD = struct.Struct(f"<{len(SIGNATURE)}sB8sQ")  # signature, version, the writer's stamp, the length that counts
_BLOCK = struct.Struct("<QQI")  # bytes of JSON, bytes of the arrays that it lists, the CRC-32 of both


class Journal:
    def __init__(self, path: str | PathLike[str]) -> None:
        self._path, self._stamp = path, secrets.token_bytes(8)
        self.rows = 0  # of the log that are in the file, whether or not they count yet
        self._length = self._end = self._state_bytes = 0

    @property
    def begun(self) -> bool:
        return self._length > 0

    def prepare(self, tree: Tree) -> Callable[[], None]:
        """A function that saves `tree` as it is now, even while the run goes on. Logged rows never change."""
        log = take_log(tree)
        return functools.partial(self._save, log, b"".join(_block(tree)))

    def write_ahead(self, new_rows: Tree) -> None:
        """Spare the next save these rows."""
        self._append(new_rows, b"".join(_block({})), seal=False)

    def _save(self, log: Tree, state: bytes) -> None:
        outdated = self._state_bytes > self._end / 2 + len(state)
        if outdated or not self._append({name: part[self.rows :] for name, part in log.items()}, state, seal=True):
            with replacing(self._path) as file:
                file.seek(_HEAD.size)
                file.writelines([*_block(log), state])
                end = file.tell()
                self._seal(file, end)
            self.rows, self._length, self._end, self._state_bytes = len(log["x"]), end, end, 0
        self._state_bytes += len(state)

    def _append(self, new_rows: Tree, state: bytes, seal: bool) -> bool:
        """False if the file is not as the last write left it."""
        with contextlib.suppress(FileNotFoundError), open(self._path, "r+b") as file:
            if file.read(_HEAD.size) == self._head(self._length) and file.seek(0, os.SEEK_END) >= self._end:
                file.seek(self._end)
                file.writelines([*_block(new_rows), state])
                flush_to_disk(file)
                end = file.tell()
                if seal:
                    self._seal(file, end)
                    flush_to_disk(file)
                    self._length = end
                self.rows, self._end = self.rows + len(new_rows["x"]), end
                return True
        return False

    def _seal(self, file: IO[bytes], length: int) -> None:
        """Make so much of the file count."""
        file.seek(0)
        file.write(self._head(length))

    def _head(self, length: int) -> bytes:
        return _HEAD.pack(SIGNATURE, VERSION, self._stamp, length)


def read(file: IO[bytes]) -> Tree:
    """The last save, with its `version`. Of a later version, only that is read."""
    _, version, _, length = _HEAD.unpack(file.read(_HEAD.size))
    if version > VERSION:
        return {"version": version}
    if length > os.fstat(file.fileno()).st_size:
        raise EOFError
    pieces: list[Tree] = []
    state: Tree = {}
    while file.tell() < length:
        pieces.append(_read_block(file, length))
        state = _read_block(file, length)
    return {"version": version, **with_log(state, pieces)}


def _block(tree: Tree) -> list[Any]:
    arrays: Tree = {}
    plain = without_arrays(tree, arrays)
    layout = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    text = json.dumps({"tree": plain, "arrays": layout}).encode()
    contents = [array.ravel() for array in arrays.values()]
    checksum = functools.reduce(lambda so_far, array: zlib.crc32(array, so_far), contents, zlib.crc32(text))
    return [_BLOCK.pack(len(text), sum(array.nbytes for array in contents), checksum), text, *contents]


def _read_block(file: IO[bytes], end: int) -> Tree:
    text_bytes, array_bytes, checksum = _BLOCK.unpack(file.read(_BLOCK.size))
    if file.tell() + text_bytes + array_bytes > end:
        raise EOFError
    content = file.read(text_bytes + array_bytes)
    if zlib.crc32(content) != checksum:
        raise ValueError
    header, arrays, start = json.loads(content[:text_bytes]), {}, text_bytes
    for name, kind, shape in header["arrays"]:
        arrays[name] = np.frombuffer(content, kind, math.prod(shape), start).reshape(shape).copy()
        start += arrays[name].nbytes
    tree: Tree = with_arrays(header["tree"], arrays)
    return tree
