"""A table that has been read, and finding the wanted columns in it."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.arrays import Flags, Floats, Ints
from deap_ahx.files import as_cell
from deap_ahx.notices import warn

Rows = list[tuple[int, list[str]]]  # line numbers and cells

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+|[+-]\d{3})?|[+-]?(nan|inf|infinity)", re.IGNORECASE)
_MISSING = re.compile(r"|na|n/a|<na>|null|none|\*+", re.IGNORECASE)  # Fortran prints stars for an overflow
_FORTRAN_EXPONENT = re.compile(r"[dD]|(?<=\d)(?=[+-])")  # from 100 on, it drops the letter
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,234: a thousand and more, or one and a bit
_NOT_MEASURED = re.compile(r"|unnamed: 0|index|number|id|trial|violation|failed", re.IGNORECASE)
_OBJECTIVE_NAMES = (r"[fF]\d+", r"values?(_.+)?")  # ours and jMetal's; Optuna's


@dataclass(frozen=True)
class Table:
    path: str | PathLike[str]
    header: list[str]  # empty if the file has none
    cells: Sequence[Floats | Sequence[str]]  # by column: numbers, or text that has yet to be understood
    lines: Sequence[int] | Ints | None  # the line of each row, if the file has lines
    run_sizes: Sequence[int]  # of the blocks that blank lines or comments part
    maximized: Sequence[str] = ()  # the columns that the file declares so

    @classmethod
    def of_rows(cls, path: str | PathLike[str], header: list[str], rows: Rows, run_sizes: Sequence[int]) -> "Table":
        lines, cells = zip(*rows, strict=True)
        return cls(path, header, list(zip(*cells, strict=True)), lines, run_sizes)

    def __len__(self) -> int:
        return len(self.cells[0])

    @property
    def width(self) -> int:
        return len(self.cells)

    @property
    def runs(self) -> list[slice]:
        """A file in which every row stands alone is only double-spaced."""
        sizes = [size for size in self.run_sizes if size]
        ends = list(itertools.accumulate(sizes if max(sizes, default=0) > 1 else [len(self)], initial=0))
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def name(self, place: int) -> str:
        return self.header[place] if self.header and self.header[place] else f"column {place + 1}"

    def numbers(self, places: Sequence[int]) -> Floats:
        """These columns as numbers, with NaN for a missing one. The others may hold anything."""
        values = np.empty((len(self), len(places)))
        texts = [self.cells[place] for place in places if not isinstance(self.cells[place], np.ndarray)]
        for k, column in enumerate(self.cells[place] for place in places):
            values[:, k] = (
                column if isinstance(column, np.ndarray) else list(map(self._number, column, itertools.count()))
            )
        self._require_one_decimal_mark(texts)
        return values

    def texts(self, place: int) -> list[str]:
        return list(map(str, self.cells[place]))

    def is_numeric(self, place: int) -> bool:
        """Whether a column is meant as numbers, so that a typing error in it is reported and not taken for a note."""
        if isinstance(column := self.cells[place], np.ndarray):
            return True
        cells = [cell for cell in column[:1000] if not _MISSING.fullmatch(cell)]
        return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= len(cells) > 0

    def likely_objectives(self) -> list[int]:
        for pattern in _OBJECTIVE_NAMES:
            if places := [place for place, name in enumerate(self.header) if re.fullmatch(pattern, name)]:
                return places
        return self._measured()

    def named(self, names: Sequence[str]) -> list[int] | None:
        for fold in (str, str.casefold):
            header = [fold(name) for name in self.header]
            wanted = [name if name in header else as_cell(name) for name in map(fold, names)]
            if all(header.count(name) == 1 for name in wanted):
                return [header.index(name) for name in wanted]
        return None

    def find(self, names: Sequence[str], kind: str) -> list[int]:
        """The columns with these names; failing that the likely ones, if there are as many."""
        if places := self.named(names):
            numbered = re.fullmatch(r"([fx])(\d+)", names[-1], re.IGNORECASE)
            if numbered and self.named([following := f"{numbered[1]}{int(numbered[2]) + 1}"]):
                raise ValueError(f"{self.path} has a column {following}, but the problem has {len(names)} {kind}")
            return places
        places = self.likely_objectives() if kind == "objectives" else self._measured()
        if len(places) == len(names) + 1 and not self.header and self._counts_rows(places[0]):
            places = places[1:]
        if len(places) != len(names) and self.width != len(names):
            shown = ", ".join(names) if len(names) < 5 else f"{names[0]} ... {names[-1]}"
            raise ValueError(
                f"{self.path} has {len(places)} columns of numbers, but the problem has {len(names)} {kind}; "
                f"keep just those, or name them {shown} in a header"
            )
        return places if len(places) == len(names) else list(range(self.width))

    def usable(self, values: Floats) -> Flags:
        """Which rows of these values did not fail. The others are counted aloud."""
        usable = np.asarray(np.isfinite(values).all(axis=1))
        if places := self.named(["number", "state"]):  # Optuna keeps the last values of a pruned trial
            usable &= self.is_numeric(places[1]) or np.isin(self.texts(places[1]), ["COMPLETE", "TrialState.COMPLETE"])
        if not usable.all():
            first = self._where(int(usable.argmin()))
            warn(f"{self.path}: skipped {(~usable).sum():,} failed rows of {len(self):,}, from {first}")
        return usable

    def columns(self, names: Sequence[str], kind: str) -> Floats:
        """The values of the columns that `find` gives, less the failed rows."""
        values = self.numbers(self.find(names, kind))
        return values[self.usable(values)]

    def _measured(self) -> list[int]:
        places = [place for place in range(self.width) if self.is_numeric(place)]
        return [place for place in places if not (self.header and _NOT_MEASURED.fullmatch(self.header[place]))]

    def _counts_rows(self, place: int) -> bool:
        column = self.numbers([place])[:, 0]
        return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())

    def _where(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def _number(self, cell: str, row: int) -> float:
        try:
            return number(cell)
        except ValueError:
            where = f"{self.path}, {self._where(row)}"
            raise ValueError(f"{where}: {cell[:40]!r} is not a number; write it like -1234.5") from None

    def _require_one_decimal_mark(self, columns: Sequence[Any]) -> None:
        commas = [(row, cell) for column in columns for row, cell in enumerate(column) if "," in cell]
        if not commas:
            return
        mixed = any("." in cell for column in columns for cell in column)
        if mixed or all(_GROUPED.fullmatch(cell) for _, cell in commas):
            row, cell = min(commas)
            raise ValueError(
                f"{self.path}, {self._where(row)}: the comma in {cell!r} may mark decimals or thousands; "
                "use decimal points and no thousands separators"
            )


def number(cell: str) -> float:
    """NaN for a missing one."""
    if NUMBER.fullmatch(cell):
        return float(_FORTRAN_EXPONENT.sub("e", cell.replace(",", ".")))
    if _MISSING.fullmatch(cell):
        return math.nan
    raise ValueError(cell)
