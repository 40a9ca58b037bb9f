"""One tolerant reader for tables of numbers, as optimisers, scripts and spreadsheets save them."""

from os import PathLike

from deap_ahx.files import read_text
from deap_ahx.tables import long_text, moea, nested, text
from deap_ahx.tables.table import Table

MOST_BYTES = 250_000_000


def read_table(path: str | PathLike[str]) -> Table:
    """The content decides the format, not the file's name."""
    if nested.is_npy(path):
        return nested.from_npy(path)
    content = read_text(path, MOST_BYTES)
    table = nested.from_brackets(path, content) or long_text.from_lines(path, content)
    return moea.described(table or text.from_lines(path, content)[0], content)
