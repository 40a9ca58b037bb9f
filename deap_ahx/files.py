"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import contextlib
import csv
import glob
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_MOST_COLUMN_BYTES = 10**9
_BLOCK = 2000  # rows
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | PathLike[str], most_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends as `\\n`."""
    with open(path, "rb") as file:
        raw = b"" if os.fstat(file.fileno()).st_size > most_bytes else file.read(most_bytes + 1)
        if len(raw) > most_bytes or (not raw and file.read(1)):
            raise ValueError(f"{path} is larger than {most_bytes / 1e6:g} MB; is it the right file?")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) // 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on digits and punctuation, so a wrong guess can only misspell a name.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; save it as CSV or plain text")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


@contextlib.contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete and on disk."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with open(draft, "wb") as file:
            yield file
            flush_to_disk(file)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def flush_to_disk(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def remove_drafts(path: str | PathLike[str]) -> None:
    """Remove what killed writers of `path` left behind."""
    for draft in Path(path).parent.glob(f".{glob.escape(Path(path).name)}.*.part"):
        draft.unlink(missing_ok=True)


def write_text(path: str | PathLike[str], text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def as_cell(value: Any) -> Any:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def write_csv(path: str | PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    _write_fields(path, header, map(_fields, rows))


def write_columns(path: str | PathLike[str], columns: Mapping[str, Any]) -> None:
    """Write a CSV file from arrays of numbers, or sequences of anything, by name."""

    def rows() -> Iterator[Iterable[str]]:
        for start in range(0, max(map(len, columns.values())), _BLOCK):
            yield from zip(*(_fields(column[start : start + _BLOCK]) for column in columns.values()), strict=True)

    _write_fields(path, list(columns), rows())


def _write_fields(path: str | PathLike[str], header: Sequence[str], rows: Iterable[Iterable[str]]) -> None:
    """`csv.writer` would look for quotes in every digit, which doubles the time."""
    with replacing(path) as file:
        for row in itertools.chain([_fields(header)], rows):
            file.write(f"{','.join(row)}\n".encode(errors="backslashreplace"))


def _fields(values: Any) -> Iterable[str]:
    if isinstance(values, np.ndarray):  # printing numbers is slow, and children inherit most of theirs
        bits, places = np.unique(values.view(f"u{values.itemsize}"), return_inverse=True)
        printed = list(map(str, bits.view(values.dtype).tolist()))
        return [printed[place] for place in places.tolist()]
    texts = ("" if value is None else str(as_cell(value)) for value in values)
    return ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts)


def read_columns(path: str | PathLike[str], names: Sequence[str]) -> dict[str, list[Any]] | None:
    """What `write_columns` wrote, even if a spreadsheet has saved it since. None if no header has all of `names`."""
    text = read_text(path, _MOST_COLUMN_BYTES)
    for separator in ",;\t":
        rows = (row for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True) if any(row))
        try:
            headers = ([_from_cell(cell.strip()) for cell in row] for row in itertools.islice(rows, 5))
            header = next((cells for cells in headers if set(names) <= set(cells)), None)
            columns = list(itertools.zip_longest(*rows, fillvalue="")) if header else []
        except csv.Error as error:
            raise ValueError(f"{path} is not a table: {error}") from None
        if header and columns:
            pairs = zip(header, columns, strict=False)
            return {name: [_value(cell, separator) for cell in column] for name, column in pairs if name}
    return None


def _from_cell(cell: str) -> str:
    return cell[1:] if as_cell(cell[1:]) == cell else cell


def _value(cell: str, separator: str) -> Any:
    number = cell.strip() if separator == "," else cell.strip().replace(",", ".")
    if re.fullmatch(r"-?(0|[1-9]\d*)", number):
        return int(number)
    if re.fullmatch(r"[+-]?((\d+\.\d*|\.\d+)(e[+-]?\d+)?|\d+e[+-]?\d+|nan|inf)", number, re.IGNORECASE):
        return float(number)
    return {"": None, "True": True, "False": False}.get(cell, _from_cell(cell))
