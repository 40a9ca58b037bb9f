"""Adding rows to a sheet that belongs to the user. All that it holds already stays as it is."""

import itertools
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from deap_ahx.common.files import anchored, decoded, read_bytes, replacing
from deap_ahx.notices import warn
from deap_ahx.tables import MOST_BYTES, read_table, workbook
from deap_ahx.tables.table import Table
from deap_ahx.tables.writing import csv_line

_LINE_ENDS = ("\r\n", "\n", "\r")


class Sheet:
    """A CSV file or a worksheet. One that is missing or empty is taken to have the `new_header` and no rows."""

    def __init__(self, path: Path, names: Collection[str], labelled: Collection[str], new_header: list[str]) -> None:
        file, self._worksheet = workbook.split(path)
        self._shown, self._path, self._names = Path(file), anchored(file), names
        self._require_closed()
        self._raw = self._content()
        self._is_new = not decoded(self._raw)[0].strip("\N{ZERO WIDTH NO-BREAK SPACE} \r\n")
        self._is_workbook = self._raw.startswith(workbook.SIGNATURE)
        if self._is_new:
            self._is_workbook = self._shown.suffix.lower() == ".xlsx"
            self.table = Table.of_rows(path, new_header, [], [])
        else:
            self.table = read_table(path, names, labelled, self._raw)
            if self.table.layout is None or self.table.layout.separator == " ":
                raise ValueError(f"{path} cannot hold empty cells; save it as CSV or as an .xlsx workbook")

    def append(self, rows: Sequence[Sequence[Any]]) -> Path:
        """Each row has a value or None for each column. Returns the file that has them now."""
        if self._is_new:
            return self._replace(self._file_of([self.table.header, *rows], self._is_workbook))
        assert self.table.layout is not None
        placed = [[None] * self.table.layout.margin + list(row) for row in rows]
        if not self._is_workbook:
            return self._replace(self._with_lines(placed, self.table.layout.separator))
        if (lost := workbook.what_saving_would_lose(self._raw)) is None:
            return self._replace(workbook.appended(self._shown, self._raw, self._worksheet, self._names, placed))
        # An earlier file of new rows may have results in it by now, so each gets a name of its own.
        names = (self._shown.with_name(f"{self._shown.stem}-new-{n}.xlsx") for n in itertools.count(1))
        with replacing(beside := next(name for name in names if not name.exists())) as file:
            file.write(self._file_of([self.table.header, *rows], True))
        warn(f"saving {self._shown} would lose {lost}, so it is unchanged; copy the new rows into it from {beside}")
        return beside

    def _file_of(self, rows: Sequence[Sequence[Any]], as_workbook: bool) -> bytes:
        if as_workbook:
            return workbook.created(self._worksheet, rows)
        text = "".join(csv_line(row, "\t" if self._shown.suffix.lower() == ".tsv" else ",") + "\n" for row in rows)
        return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # without the mark, Excel assumes a code page

    def _with_lines(self, rows: Sequence[Sequence[Any]], separator: str) -> bytes:
        text, encoding = decoded(self._raw)
        pairs, mark = text.count("\r\n"), self.table.decimal_mark
        counts = pairs, text.count("\n") - pairs, text.count("\r") - pairs
        end = _LINE_ENDS[counts.index(max(counts))] if any(counts) else "\n"
        lines = "".join(csv_line(row, separator, mark) + end for row in rows)
        old = self._raw.removesuffix("\x1a".encode(encoding))
        try:
            return old + (end * (not text.rstrip("\x1a").endswith(_LINE_ENDS)) + lines).encode(encoding)
        except UnicodeEncodeError as error:
            missing = error.object[error.start]
            raise ValueError(f"the encoding of {self._shown} has no {missing!r}; save it as CSV in UTF-8") from None

    def _replace(self, content: bytes) -> Path:
        with replacing(self._path) as file:
            file.write(content)
            self._require_closed()
            if self._content() != self._raw:
                raise ValueError(f"{self._shown} has changed meanwhile, so it is left as it is; run the command again")
        return self._shown

    def _content(self) -> bytes:
        return read_bytes(self._path, MOST_BYTES) if self._path.exists() else b""

    def _require_closed(self) -> None:
        """Excel and LibreOffice keep a small file beside one that is open, and would save over our rows."""
        for sign in f"~${self._path.name}", f".~lock.{self._path.name}#":
            if self._path.with_name(sign).exists():
                raise ValueError(
                    f"{self._shown} is open in a spreadsheet program; close it, or if it is not, delete {sign}"
                )
        if self._path.exists() and not (self._path.is_file() and os.access(self._path, os.W_OK)):
            raise ValueError(f"{self._shown} is not a file that you may write to, so no rows can be added")
