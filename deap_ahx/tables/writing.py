"""Writing tables as CSV."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.common.files import replacing, require_no_checkpoint
from deap_ahx.tables.cells import as_cell

_NEEDS_QUOTES = re.compile(r'[,"\r\n]|^(#|%|//)')  # unquoted, the last would start a comment
_BLOCK = 2000  # rows


def write_csv(path: str | PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    _write_fields(path, header, map(_fields, rows))


def write_columns(path: str | PathLike[str], columns: Mapping[str, Any]) -> None:
    """Write a CSV file from arrays of numbers, or sequences of anything, by name."""

    def rows() -> Iterator[Iterable[str]]:
        for start in range(0, max(map(len, columns.values())), _BLOCK):
            yield from zip(*(_fields(column[start : start + _BLOCK]) for column in columns.values()), strict=True)

    _write_fields(path, list(columns), rows())


def csv_line(values: Iterable[Any], separator: str = ",", decimal_mark: str = ".") -> str:
    """One row, without its line end."""
    texts = (str(each).replace(".", decimal_mark) if isinstance(each, float) else _text(each) for each in values)
    return separator.join(
        _quoted(text) if separator in text or _needs_quotes(text, separator) else text for text in texts
    )


def _write_fields(path: str | PathLike[str], header: Sequence[str], rows: Iterable[Iterable[str]]) -> None:
    """`csv.writer` would look for quotes in every digit, which doubles the time."""
    require_no_checkpoint(path)
    with replacing(path) as file:
        for row in itertools.chain([_fields(header)], rows):
            file.write(f"{','.join(row)}\n".encode(errors="backslashreplace"))


def _fields(values: Any) -> Iterable[str]:
    if isinstance(values, np.ndarray):  # printing numbers is slow, and children inherit most of theirs
        bits, places = np.unique(values.view(f"u{values.itemsize}"), return_inverse=True)
        printed = list(map(str, bits.view(values.dtype).tolist()))
        return [printed[place] for place in places.tolist()]
    return (_quoted(text) if _NEEDS_QUOTES.search(text) else text for text in map(_text, values))


def _needs_quotes(text: str, separator: str) -> bool:
    return bool(_NEEDS_QUOTES.search(text.replace(",", ""))) or (separator == " " and not text)


def _text(value: Any) -> str:
    return "" if value is None else str(as_cell(value))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
