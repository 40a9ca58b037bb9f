"""Workbooks (.xlsx). A worksheet is turned into lines of CSV, so that one reader understands both."""

import contextlib
import io
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from os import PathLike
from typing import Any

from deap_ahx.tables.cells import folded

SIGNATURE = b"PK\x03\x04"
SEPARATOR = "\t"
_HEAD_ROWS = 50  # within which a header is looked for
# The parts that openpyxl writes back whole. It drops or alters others, such as charts, pictures and comments.
_KEPT_PARTS = re.compile(
    r"\[Content_Types\]\.xml|.*/|.*\.rels|docProps/(app|core|custom)\.xml|xl/(workbook|styles|sharedStrings)\.xml"
    r"|xl/(theme|worksheets|tables)/[^/]+\.xml"
)
_LOST_IN_A_WORKSHEET = {
    "formulas": re.compile(rb"<(\w+:)?f[ >/]"),
    "formatting or checks of a newer kind": re.compile(rb"<(\w+:)?(extLst|protectedRanges)"),
}


def split(path: str | PathLike[str]) -> tuple[str | PathLike[str], str | None]:
    """The file and the worksheet in `book.xlsx#Runs`."""
    match = re.fullmatch(r"(.+?\.xls[xm])#(.+)", os.fspath(path), re.IGNORECASE)
    return (match[1], match[2]) if match and not os.path.exists(path) else (path, None)


def as_lines(path: str | PathLike[str], raw: bytes, name: str | None, names: Collection[str], most_bytes: int) -> str:
    """A line for each row of the worksheet, so that line numbers are row numbers."""
    with _understood(path):
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > most_bytes:
            raise ValueError(f"{path} is larger than {most_bytes / 1e6:g} MB when unpacked; is it the right file?")
        values, formulas = (_opened(raw, read_only=True, data_only=flag) for flag in (True, False))
        title = _title(path, values, name, names)
        lines, size = [], 0
        for row, sources in zip(_rows(values[title]), _rows(formulas[title]), strict=True):
            for cell, source in zip(row, sources, strict=True):
                if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                    raise ValueError(
                        f"{path}, cell {source.coordinate}: the formula {source.value!s:.40} has no stored value; "
                        "open the workbook in a spreadsheet program, and save it"
                    )
            lines.append(SEPARATOR.join(_text(cell.value) for cell in row).rstrip(SEPARATOR))
            if (size := size + len(lines[-1])) > most_bytes:  # cells may share one long text
                raise ValueError(f"{path} is larger than {most_bytes / 1e6:g} MB as text; is it the right file?")
    return "\n".join(lines)


def what_saving_would_lose(raw: bytes) -> str | None:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    for part in archive.namelist():
        for feature, pattern in _LOST_IN_A_WORKSHEET.items():
            if part.startswith("xl/worksheets/") and pattern.search(archive.read(part)):
                return feature
    return next((f"the part {part}" for part in archive.namelist() if not _KEPT_PARTS.fullmatch(part)), None)


def appended(
    path: str | PathLike[str], raw: bytes, name: str | None, names: Collection[str], rows: Sequence[Sequence[Any]]
) -> bytes:
    """The workbook with these rows below the last one that holds anything."""
    book = _opened(raw, rich_text=True)
    sheet = book[_title(path, book, name, names)]
    last = max((cell.row for row in sheet.iter_rows() for cell in row if cell.value is not None), default=0)
    for table in sheet.tables.values():  # one that Excel formats as a table grows with its rows
        if (end := re.fullmatch(r"(.+:[A-Z]+)(\d+)", table.ref)) and last <= int(end[2]) < last + len(rows):
            table.ref = f"{end[1]}{last + len(rows)}"
            if table.autoFilter:
                table.autoFilter.ref = table.ref
    return _saved(book, sheet, last, rows)


def created(name: str | None, rows: Sequence[Sequence[Any]]) -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    book.active.title = name or "Trials"
    return _saved(book, book.active, 0, rows)


def _saved(book: Any, sheet: Any, last: int, rows: Sequence[Sequence[Any]]) -> bytes:
    for line, row in enumerate(rows, last + 1):
        for column, value in enumerate(row, 1):
            if value is not None:
                cell = sheet.cell(line, column, value)
                cell.data_type = "s" if isinstance(value, str) else cell.data_type  # never a formula
    book.save(content := io.BytesIO())
    return content.getvalue()


def _opened(raw: bytes, **options: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(raw), **options)


@contextlib.contextmanager
def _understood(path: str | PathLike[str]) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of features that openpyxl could not write back
            yield
    except (zipfile.BadZipFile, LookupError, OSError, SyntaxError, TypeError, EOFError):
        raise ValueError(
            f"{path} is damaged, or is a zip file but no .xlsx workbook; save it as .xlsx or CSV"
        ) from None


def _title(path: str | PathLike[str], book: Any, name: str | None, names: Collection[str]) -> str:
    """The worksheet that was named; or else the only one with these columns, or with anything."""
    titles = [sheet.title for sheet in book.worksheets]
    if name is None:
        heads = {title: _head(book[title]) for title in titles}
        hits = {title: len(head & set(map(folded, names))) for title, head in heads.items() if head}
        chosen = [title for title in hits if hits[title] == max(hits.values())] or titles[:1]
    else:
        chosen = [title for title in titles if folded(title) == folded(name)]
    if len(chosen) != 1:
        fault = f"has no worksheet {name!r}" if name else "has several worksheets that could be the table"
        raise ValueError(f"{path} {fault}; name one of {', '.join(titles)}, as in {path}#{(chosen or titles)[0]}")
    return str(chosen[0])


def _head(sheet: Any) -> set[str]:
    rows = sheet.iter_rows(max_row=min(sheet.max_row or _HEAD_ROWS, _HEAD_ROWS), values_only=True)
    return {folded(str(value)) for row in rows for value in row if value is not None}


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return iter(sheet.iter_rows())


def _text(value: Any) -> str:
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"'
    return "" if value is None else str(value)
