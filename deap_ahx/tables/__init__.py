"""One tolerant reader for tables, as optimisers, scripts and spreadsheets save them."""

import dataclasses
from collections.abc import Collection
from os import PathLike

from deap_ahx.common.files import as_text, read_bytes
from deap_ahx.tables import long_text, moea, nested, text, workbook
from deap_ahx.tables.table import Table
from deap_ahx.tables.text import Expected

MOST_BYTES = 250_000_000


def read_table(
    path: str | PathLike[str], names: Collection[str] = (), labelled: Collection[str] = (), raw: bytes | None = None
) -> Table:
    """The content decides the format, not the file's name. `book.xlsx#Runs` names a worksheet.

    `names` are columns that the caller hopes for, by which a header is found. Of those, the `labelled` ones stay
    text, whatever they look like. `raw` is the file's content, if the caller has read it.
    """
    file, worksheet = workbook.split(path)
    raw, expected = read_bytes(file, MOST_BYTES) if raw is None else raw, Expected(names, labelled)
    if raw.startswith(workbook.SIGNATURE):
        table = text.from_lines(path, workbook.as_lines(file, raw, worksheet, names, MOST_BYTES), expected)
        return dataclasses.replace(table, line_word="row")
    if raw.startswith(nested.NPY_SIGNATURE):
        return nested.from_npy(path, raw)
    content = as_text(path, raw)
    del raw
    found = nested.from_brackets(path, content) or long_text.from_lines(path, content, expected)
    return moea.described(found or text.from_lines(path, content, expected), content)
