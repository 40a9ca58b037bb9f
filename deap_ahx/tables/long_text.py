"""Long tables, at NumPy's speed. The careful reader learns their layout from the head, and NumPy must agree with it."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Ints
from deap_ahx.tables import text
from deap_ahx.tables.cells import number
from deap_ahx.tables.table import Layout, Table

_HEAD = 50_000  # characters
_PIECE = 500_000  # so that a million lines never exist at once
_ODD_LINE = re.compile(rf"\n[{text.PADDING}]*[\n#%/]")


class _CutOff(ValueError):
    """The last row is short, and there is no header to say what it lacks."""


def from_lines(path: str | PathLike[str], content: str, expected: text.Expected) -> Table | None:
    """None if the text is short or irregular. The careful reader then takes it, or explains what is wrong."""
    if len(content) < 2 * _HEAD:
        return None
    try:
        top = content[: content.rindex("\n", 0, _HEAD)]
        table = _like_head(text.from_lines(path, top, expected, quiet=True), content, expected)
    except _CutOff:
        raise
    except ValueError:
        return None
    text.from_lines(path, top, expected)  # for its warnings, now that this way stands
    return table


def _like_head(head: Table, content: str, expected: text.Expected) -> Table:
    layout, known = head.layout, head.places(list(expected.names))
    assert layout is not None
    # Where the caller knows its columns, the others stay text, so that a long whole number keeps its digits.
    wanted = [place for name, place in known.items() if name not in expected.labelled] if known else range(head.width)
    numeric = [place for place in sorted(wanted) if head.is_numeric(place)]
    decimal_commas = any("," in cell for place in numeric for cell in head.texts(place))
    parse = _Parser(layout.separator, [layout.margin + place for place in numeric], decimal_commas)
    its_lines, blocks = [], []
    for lines, rows, last in _pieces(content, layout, head.width):
        if last and (missing := parse.missing_cells(rows)) > 0:
            if not head.header:
                raise _CutOff(text.ragged(head.path, lines[-1], head.width - missing, layout.first_line, head.width))
            rows[-1] += (layout.separator.strip(" ") or " NA") * missing
        its_lines.append(lines)
        blocks.append(parse(rows))
    lines, parsed = np.concatenate(its_lines), np.concatenate(blocks)
    columns = [parsed[name] for name in (parsed.dtype.names or ())[layout.margin :]]
    cells: list[Any] = [each if each.dtype == np.float64 else list(map(str.strip, each)) for each in columns]
    if len(parsed) != len(lines) or len(cells) < head.width or any(map(any, cells[head.width :])):
        raise ValueError
    table = dataclasses.replace(head, cells=cells[: head.width], lines=lines, run_sizes=text.run_sizes(lines))
    if not np.array_equal(table.numbers(numeric)[: len(head)], head.numbers(numeric), equal_nan=True):
        raise ValueError
    return table


def _pieces(content: str, layout: Layout, width: int) -> Iterator[tuple[Ints, list[str], bool]]:
    """The numbers of the lines that hold rows, those lines, and whether they end the table."""
    line, start = layout.first_line, _HEAD - len(content[:_HEAD].split("\n", layout.first_line - 1)[-1])
    last = len(content.rstrip(f"{text.PADDING}\n"))
    while start < last:
        end = len(content) if (cut := content.find("\n", min(start + _PIECE, last))) < 0 else cut
        rows = content[start:end].split("\n")
        lines = np.arange(line, line := line + len(rows))
        if _ODD_LINE.search(content, max(start - 1, 0), end + 1):
            wanted = [text.is_row(row) or text.is_bare(row, layout.separator) for row in rows]
            unwanted = (row for row, kept in zip(rows, wanted, strict=True) if not kept)
            if layout.separator != " " and any(row.count(layout.separator) >= width - 1 > 0 for row in unwanted):
                raise ValueError  # a comment as wide as a row may be one
            lines, rows = lines[wanted], list(itertools.compress(rows, wanted))
        if rows:
            yield lines, rows, end >= last
        start = end + 1


class _Parser:
    """Turns lines into records with a field for each cell, of which those at the `numeric` places are floats."""

    def __init__(self, separator: str, numeric: list[int], decimal_commas: bool) -> None:
        delimiter = separator.strip(" ") or None
        self._load = functools.partial(np.loadtxt, delimiter=delimiter, comments=None, quotechar='"', ndmin=1)
        self._numeric, self._decimal_commas = numeric, decimal_commas
        self._fields: list[tuple[str, type]] = []

    def missing_cells(self, rows: list[str]) -> int:
        """How many the last row lacks."""
        return (len(self._fields) or len(self._load(rows[:1], object))) - len(self._load(rows[-1:], object))

    def __call__(self, rows: list[str]) -> np.ndarray:
        if not self._fields:
            width = len(self._load(rows[:1], object))
            self._fields = [(str(i), float if i in self._numeric else object) for i in range(width)]
        if not self._decimal_commas:
            fortran = len(self._fields) == len(self._numeric) and "D" in rows[0]
            try:
                return self._load([row.replace("D", "E") for row in rows] if fortran else rows, self._fields)
            except ValueError:
                pass  # some cell is missing, or is not written as NumPy wants it
        converter = _converter(*(",." if self._decimal_commas else ".,"))
        return self._load(rows, self._fields, converters=dict.fromkeys(self._numeric, converter))


def _converter(mark: str, other_mark: str) -> Callable[[str], float]:
    def converted(cell: str) -> float:
        if other_mark in cell or "_" in cell:  # `float` would take 1_0 for 10
            raise ValueError
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            return number(cell.strip())

    return converted
