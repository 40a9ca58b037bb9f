"""Tables that come as nested lists: JSON, printed tuples and arrays, and NumPy's own files."""

import io
import json
import re
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.tables.cells import NUMBER
from deap_ahx.tables.table import Table

NPY_SIGNATURE = b"\x93NUMPY"
_OPENING = re.compile(r"\s*(np\.|numpy\.)?(array\()?[\[({]")
_WRAPPED_NUMBER = re.compile(r"(?:np|numpy)\.\w+?\d+\(([^()]*)\)")  # np.float64(0.5)
_INNERMOST = re.compile(r"(?<!shape=)[\[(]([^\[\]()]*)[\])]")


def from_npy(path: str | PathLike[str], raw: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(raw), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"{path} is damaged or holds Python objects ({error}); save an array of floats") from None
    header = list(array.dtype.names or ())
    array = np.column_stack([array[name] for name in header]) if header else np.atleast_2d(array)
    if array.dtype.kind not in "fiu" or array.ndim > 3 or not array.size:
        raise ValueError(f"{path} holds {array.dtype} of shape {array.shape}; save numbers, a point in each row")
    sizes = [array.shape[1]] * len(array) if array.ndim == 3 else []
    return Table(path, header, list(np.array(array, np.float64).reshape(-1, array.shape[-1]).T), None, sizes)


def from_brackets(path: str | PathLike[str], text: str) -> Table | None:
    """None if the text is not of this kind."""
    if not _OPENING.match(text):
        return None
    try:
        if (value := _json(text)) is not None:
            return _from_json(path, value)
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be a table") from None
    if "..." in text:
        raise ValueError(f"{path} has '...' where NumPy left rows out in printing; save it with numpy.savetxt")
    rows = [
        (n, row.replace(",", " ").split())
        for n, row in enumerate(_INNERMOST.findall(_WRAPPED_NUMBER.sub(r"\1", text)), 1)
    ]
    if not rows or not all(cells for _, cells in rows) or not NUMBER.fullmatch(rows[0][1][0]):
        return None
    return _rectangular(path, [], rows, [])


def _json(text: str) -> Any:
    for form in (text, f"[{','.join(filter(str.strip, text.splitlines()))}]"):  # the second has a value on each line
        try:
            return json.loads(form)
        except json.JSONDecodeError:
            continue
    return None


def _from_json(path: str | PathLike[str], value: Any) -> Table:
    header: list[str] = []
    sizes: list[int] = []
    if isinstance(value, dict) and "data" in value and "columns" in value:
        header, value = list(map(str, value["columns"])), value["data"]
    elif isinstance(value, dict):
        lists = {key: [*part.values()] if isinstance(part, dict) else part for key, part in value.items()}
        lists = {key: part for key, part in lists.items() if isinstance(part, list) and part}
        tables = [key for key, part in lists.items() if isinstance(part[0], list | dict)]
        if len(tables) > 1:
            raise ValueError(f"{path} holds several tables ({', '.join(tables)}); save only that of the objectives")
        if not tables and len(set(map(len, lists.values()))) > 1:
            raise ValueError(f"{path} has columns of different lengths: {', '.join(lists)}")
        header, value = (
            ([], lists[tables[0]]) if tables else (list(lists), [*map(list, zip(*lists.values(), strict=True))])
        )
    if not isinstance(value, list) or not value:
        raise ValueError(f"{path} has no rows of numbers")
    if all(isinstance(row, dict) for row in value):
        header = list(dict.fromkeys(key for row in value for key in row))
        value = [[row.get(key) for key in header] for row in value]
    elif all(isinstance(run, list) and run and isinstance(run[0], list) for run in value):
        sizes, value = [*map(len, value)], [row for run in value for row in run]
    elif not any(isinstance(row, list) for row in value):
        value = [value]
    rows = [[str(cell) for cell in row] if isinstance(row, list) else [str(row)] for row in value]
    return _rectangular(path, header, list(enumerate(rows, 1)), sizes)


def _rectangular(path: str | PathLike[str], header: list[str], rows: Any, sizes: list[int]) -> Table:
    for number, cells in rows:
        if not cells or len(cells) != len(header or rows[0][1]):
            raise ValueError(f"{path}, point {number}: {len(cells)} values, not {len(header or rows[0][1]) or 'any'}")
    return Table.of_rows(path, header, rows, sizes)
