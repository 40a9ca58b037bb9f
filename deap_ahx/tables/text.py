"""Tables with a row on each line, below an optional title and header."""

import csv
import re
from collections.abc import Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np

from deap_ahx.arrays import Ints
from deap_ahx.notices import warn
from deap_ahx.tables.table import NUMBER, Rows, Table

_COMMENT = re.compile(r'[ \t"]*(?:%|//|#(?![A-Z/0]+[!?A]))')  # but not #N/A
PADDING = ' \t,;"'
_UNITS = re.compile(rf"(?:[{PADDING}-]|\[[^\]]*\]|\([^)]*\))+")  # such as [kg],(m/s),-
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{ZERO WIDTH NO-BREAK SPACE}": ""})


class Layout(NamedTuple):
    separator: str
    first_line: int
    margin: int  # cells before the table's first column


def from_lines(path: str | PathLike[str], text: str, quiet: bool = False) -> tuple[Table, Layout]:
    text = _joined_quotes(text.translate(_TYPOGRAPHY))
    every_line = list(enumerate(text.split("\n"), 1))
    lines = [(number, line) for number, line in every_line if is_row(line)]
    start = next((i for i, (_, line) in enumerate(lines) if _is_data(line)), None)
    if start and start > 1 and _is_row_of_units(lines, start - 1):
        start -= 1
        del lines[start]
    start = 1 if start not in (0, 1) and _separator_of_header(lines) else start
    if start is None:
        raise ValueError(f"{path} has no rows of numbers")
    body = [
        (number, line.partition("#")[0] if " #" in line and '"' not in line else line) for number, line in lines[start:]
    ]
    separator = (start and _separator_of_header(lines[start - 1 :])) or _separator([line for _, line in body])
    rows = [(number, _cells(line, separator)) for number, line in body]
    header = _cells(lines[start - 1][1], separator) if start else []
    if not header and separator != " " and _is_numbered_header(path, rows, quiet):
        header, rows = rows[0][1], rows[1:]
    margin = min(
        next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in [*rows, (0, header or rows[0][1])]
    )
    header, rows = header[margin:], [(number, cells[margin:]) for number, cells in rows]

    width = max(len(cells) for _, cells in rows)
    if len(header) == width or (len(header) > width and separator != " " and len(header) < 2 * width):
        # The header says how wide a row is, so a short one just ends in empty cells.
        index = 1 if width > 1 and not header[0] else 0  # a data frame's row numbers
        header, rows = header[index:], [(n, cells[index:] + [""] * (len(header) - len(cells))) for n, cells in rows]
        margin += index
    else:
        header = []
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(f"{path}, line {number}: {len(cells)} values, but line {rows[0][0]} has {len(rows[0][1])}")
    # Bare separators are a row that failed, except at the end, where spreadsheets pad with them.
    above = lines[start - 1][0] if start else lines[0][0]
    bare = [n for n, line in every_line if above < n < rows[-1][0] and is_bare(line, separator)]
    rows = sorted(rows + [(number, [""] * len(rows[0][1])) for number in bare])
    sizes = run_sizes([number for number, _ in rows])
    return Table.of_rows(path, header, rows, sizes), Layout(separator, rows[0][0], margin)


def is_row(line: str) -> bool:
    return bool(line.strip(PADDING)) and not _COMMENT.match(line)


def is_bare(line: str, separator: str) -> bool:
    return separator != " " and separator in line and not line.strip(PADDING)


def run_sizes(lines: Sequence[int] | Ints) -> list[int]:
    """How many rows each block of adjacent lines has."""
    ends = np.flatnonzero(np.diff(lines) > 1) + 1
    sizes: list[int] = np.diff(ends, prepend=0, append=len(lines)).tolist()
    return sizes


def _joined_quotes(text: str) -> str:
    """With the line breaks within quoted cells as spaces."""
    return re.sub(r'(?<![^,;\t\n])"[^"]*(?:""[^"]*)*"(?![^,;\t\n])', lambda cell: cell[0].replace("\n", " "), text)


def _separator_of_header(lines: list[tuple[int, str]]) -> str:
    """The separator, if the first line heads rows as wide as itself, whatever text they hold beside a number."""
    for separator in ";\t,":
        rows = list(csv.reader((line for _, line in lines[:20]), delimiter=separator))
        names = _cells(lines[0][1], separator)[1:] if len(rows) > 1 else []
        even = names and all(names) and len(set(map(len, rows))) == 1
        if even and any(NUMBER.fullmatch(cell) for cell in rows[1]):
            return separator
    return ""


def _is_row_of_units(lines: list[tuple[int, str]], place: int) -> bool:
    """Between a header and the rows that it heads."""
    return bool(_UNITS.fullmatch(lines[place][1]) and _separator_of_header([lines[place - 1], *lines[place + 1 :]]))


def _is_numbered_header(path: str | PathLike[str], rows: Rows, quiet: bool) -> bool:
    """pandas heads unnamed columns with 0, 1, ..., and gives every float a decimal point or an exponent."""
    line, cells = rows[0]
    names = cells[1:] if cells[0] == "" else cells
    if len(rows) < 2 or len(names) < 2 or names != [str(i) for i in range(len(names))]:
        return False
    is_header = not any(re.fullmatch(r"-?\d+", cell) for _, others in rows[1:] for cell in others)
    if names is cells and not quiet:
        reading = (
            "pandas's header; if it is a point, write 0.0" if is_header else "a point; if it is a header, remove it"
        )
        warn(f"{path}, line {line}: {','.join(names):.20} is read as {reading}")
    return is_header or names is not cells


def _is_data(line: str) -> bool:
    """Whether a line is meant as numbers, so that a broken first row is reported and not taken for a title."""
    words = [word for word in re.split(r'[\s,;"]+', line.partition(" #")[0]) if word]
    numeric = [bool(NUMBER.fullmatch(word)) for word in words]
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
