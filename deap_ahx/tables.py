"""One tolerant reader for tables of numbers, as optimisers and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.files import as_cell, read_text

MOST_BYTES = 50_000_000

Rows = list[tuple[int, list[str]]]  # line numbers and cells

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,234: a thousand and more, or one and a bit
_COMMENT = ("#", "%", "//")
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{ZERO WIDTH NO-BREAK SPACE}": ""})


@dataclass(frozen=True)
class Table:
    path: str | PathLike[str]
    header: list[str]  # empty if the file has none
    rows: Rows

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def numbers(self, places: Sequence[int]) -> Floats:
        """These columns as numbers. The others may hold anything."""
        rows = [(line, [cells[place] for place in places]) for line, cells in self.rows]
        values = np.array([[_number(self.path, line, cell) for cell in cells] for line, cells in rows])
        _require_one_decimal_mark(self.path, rows)
        return values

    @property
    def objective_count(self) -> int:
        """How many columns are named f1, f2, ...; without such names, all of them."""
        return sum(bool(re.fullmatch(r"[fF]\d+", name)) for name in self.header) or self.width

    def columns(self, names: Sequence[str], kind: str) -> Floats:
        """The columns with these names; failing that all columns, if there are as many."""
        for fold in (str, str.casefold):
            header = [fold(name) for name in self.header]
            wanted = [name if name in header else as_cell(name) for name in map(fold, names)]
            if all(header.count(name) == 1 for name in wanted):
                numbered = re.fullmatch(r"([fx])(\d+)", wanted[-1])
                if numbered and (following := f"{numbered[1]}{int(numbered[2]) + 1}") in header:
                    raise ValueError(f"{self.path} has a column {following}, but the problem has {len(names)} {kind}")
                return self.numbers([header.index(name) for name in wanted])
        if self.width != len(names):
            shown = ", ".join(names) if len(names) < 5 else f"{names[0]} ... {names[-1]}"
            raise ValueError(
                f"{self.path} has {self.width} columns, but the problem has {len(names)} {kind}; "
                f"keep just those, or name them {shown} in a header"
            )
        return self.numbers(range(self.width))


def read_table(path: str | PathLike[str]) -> Table:
    """Numbers split by commas, semicolons, tabs or spaces, below an optional title and header."""
    text = read_text(path, MOST_BYTES).translate(_TYPOGRAPHY)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    lines = [(number, line) for number, line in lines if not _is_comment(line)]
    start = next((i for i, (_, line) in enumerate(lines) if _is_data(line)), None)
    if start is None:
        raise ValueError(f"{path} has no rows of numbers")
    body = [(number, line.partition("#")[0] if " #" in line else line) for number, line in lines[start:]]
    separator = _separator([line for _, line in body])
    rows = [(number, _cells(line, separator)) for number, line in body]
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    header = _cells(lines[start - 1][1], separator)[margin:] if start else []
    rows = [(number, cells[margin:]) for number, cells in rows]

    width = max(len(cells) for _, cells in rows)
    if len(header) == width:  # the header says how wide a row is, so a short one just ends in empty cells
        rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
        index = 1 if width > 1 and not header[0] else 0  # a data frame's row numbers
        return Table(path, header[index:], [(number, cells[index:]) for number, cells in rows])
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(f"{path}, line {number}: {len(cells)} values, but line {rows[0][0]} has {len(rows[0][1])}")
    return Table(path, [], rows)


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(_COMMENT) and not re.match(r"\s*#[A-Z/0]+[!?A]", line)  # but not #N/A


def _is_data(line: str) -> bool:
    """Whether a line is meant as numbers, so that a broken first row is reported and not taken for a title."""
    words = [word for word in re.split(r'[\s,;"]+', line.partition(" #")[0]) if word]
    numeric = [bool(_NUMBER.fullmatch(word)) for word in words]
    decimals = any(is_number and "." in word for word, is_number in zip(words, numeric, strict=True))
    if decimals and sum(numeric) >= 2:
        return not _is_phrase(line)
    return 2 * sum(numeric) >= len(words) > 0 and (numeric[0] or decimals) and not _is_phrase(line)


def _is_phrase(line: str) -> bool:
    """Such as "Objective 1,Objective 2" or "Run 3"."""
    return all(re.fullmatch(r"[^\W\d]\S* .*", cell.strip(' "')) for cell in re.split("[,;\t]", line) if cell.strip())


def _separator(lines: list[str]) -> str:
    """The separator; a space stands for any run of blanks."""
    text = "\n".join(line.strip() for line in lines[:1000])
    if ";" in text:
        return ";"
    if "\t" in text and not re.search(r",\t|\t,|\d +[-\d]", text):
        return "\t"
    return " " if re.search(r"[^\s,][ \t]+[^\s,]", text) or "," not in text else ","


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    cells = [cell.strip() for cell in cells or line.split(separator.strip(" ") or None)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(path: str | PathLike[str], line: int, cell: str) -> float:
    if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        raise ValueError(f"{path}, line {line}: {cell[:40]!r} is not a finite number; write it like -1234.5")
    return value


def _require_one_decimal_mark(path: str | PathLike[str], rows: Rows) -> None:
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    if not commas:
        return
    mixed = any("." in cell for _, cells in rows for cell in cells)
    if mixed or all(_GROUPED.fullmatch(cell) for _, cell in commas):
        number, cell = commas[0]
        raise ValueError(
            f"{path}, line {number}: the comma in {cell!r} may mark decimals or thousands; "
            "use decimal points and no thousands separators"
        )
