"""Python's own values as records of trials. Names are exact, and a key that is not the problem's or ours is a note."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from deap_ahx.notices import warn
from deap_ahx.problems.outputs import as_floats, labelled
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.variables import is_missing
from deap_ahx.tables.cells import folded
from deap_ahx.tables.foreign import is_frame, table_of_frame
from deap_ahx.tables.records import Labels, Records, column_names, no_column, numbers_in, trial_numbers
from deap_ahx.tables.states import PENDING, STATES, UNMARKED, state_meant_by
from deap_ahx.tables.table import Table
from deap_ahx.trials.columns import all_columns
from deap_ahx.trials.table import Trials

Row = dict[str, Any]


def as_dicts(given: Any, problem: Problem) -> list[Row] | None:
    """A row, a list of rows, a mapping of columns or a DataFrame, as rows. None for anything without labels."""
    if isinstance(given, list | tuple) and not hasattr(given, "_fields"):
        rows = [labelled(row) for row in given]
        if not rows or any(row is None for row in rows):
            return None
        return [{str(key): cell for key, cell in row.items()} for row in rows if row is not None]
    found = labelled(given)
    if found is None:
        return None
    if is_frame(given):  # which cannot tell NaN from an empty cell
        table = table_of_frame("", given)
        columns = {name: table.values(place) for place, name in enumerate(table.header)}
    else:
        columns = _as_columns({str(key): cell for key, cell in found.items()}, problem)
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def own_key(name: str, keys: Iterable[str], problem: Problem) -> str | None:
    """The key of our column `name`. Where the user has that name too, ours is the one with the most underscores."""
    alike = [key for key in keys if key.rstrip("_") == name]
    if alike:
        taken = column_names(problem)
        alike = [key for key in alike if key not in taken]
    return max(alike, key=len, default=None)


def keys_of(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def respelled(rows: list[Row], needed: Sequence[str], problem: Problem, quietly: bool = False) -> list[Row]:
    """A `needed` name that no row has may be spelled in another case, which earlier releases took too."""
    spellings = _other_spellings(keys_of(rows), needed, problem, quietly)
    if not spellings:
        return rows
    return [{spellings.get(key, key): cell for key, cell in row.items()} for row in rows]


def with_own_names(rows: list[Row], problem: Problem, pending: Collection[int], quietly: bool) -> list[Row]:
    """`trial` and `state` may be in another case too, if they hold nothing but pending numbers, or states."""
    keys = [key for key in keys_of(rows) if key not in column_names(problem)]
    needed = []
    for key in keys:
        cells = [row[key] for row in rows if not is_missing(row.get(key))]
        if folded(key) == "trial" and all(isinstance(cell, Real) and cell in pending for cell in cells):
            needed.append("trial")
        if folded(key) == "state" and all(state_meant_by(cell) != UNMARKED for cell in cells):
            needed.append("state")
    return respelled(rows, [name for name in needed if own_key(name, keys, problem) is None], problem, quietly)


def records_of_dicts(title: str, rows: Sequence[Row], problem: Problem, labels: Labels, numbered: bool) -> Records:
    """If they are not `numbered`, a key `trial` is a note."""
    keys = keys_of(rows)
    table = Table.of_columns(title, {key: [row.get(key) for row in rows] for key in keys})
    if not keys:
        return Records.blank(table, len(rows), problem, labels)
    records = Records.of_table(table, _exact_places(table, problem), problem, labels)
    own = {name: own_key(name, keys, problem) for name in ("trial", "state", "seconds", "reason")}
    place = {name: keys.index(key) for name, key in own.items() if key is not None}
    taken: set[int | None] = set(records.places.values())

    if numbered and "trial" in place and (found := trial_numbers(table, place["trial"])) is not None:
        records.numbers = found
        taken.add(place["trial"])
    if "state" in place and _read_states(table.cells[place["state"]], records):
        taken.add(place["state"])
    if "seconds" in place and (seconds := numbers_in(table, place["seconds"])) is not None:
        records.seconds = seconds
        taken.add(place["seconds"])
    if "reason" in place:
        records.reasons = [None if is_missing(cell) else str(cell) or None for cell in table.cells[place["reason"]]]
        taken.add(place["reason"])
    records.add_notes(taken)
    _warn_of_lookalikes(table, records, problem)
    return records


def records_of_trials(trials: Trials, problem: Problem) -> Records:
    """Another table, under this problem: what was a note may now be an output, and the other way round."""
    rows = trials.rows_and_archive()
    columns = all_columns(trials.problem, rows, trials.labels)
    needed = [name for name in problem.variable_names if name not in problem.conditional]
    needed += problem.outcomes.names
    spellings = _other_spellings(list(columns), needed, problem, quietly=False)
    table = Table.of_columns("the table of trials", {spellings.get(name, name): c for name, c in columns.items()})
    records = Records.of_table(table, _exact_places(table, problem), problem, problem.labels)
    for name in needed:
        if name not in records.places and len(rows):
            raise no_column(table, name, problem)
    records.numbers = rows.info["trial"].copy()
    records.marks = rows.info["state"].astype(np.int64)
    records.seconds = rows.info["seconds"].copy()
    records.reasons = trials.reasons_of(rows)
    records.units = dict(trials.units)
    records.add_notes(set(records.places.values()))
    return records


def _as_columns(found: Mapping[str, Any], problem: Problem) -> dict[str, list[Any]]:
    """Only what must be a number shows whether these are columns, since an option or an extra may be a list."""
    numeric = [name for name in found if name in column_names(problem) and name not in problem.labels]
    numeric += filter(None, [own_key("trial", found, problem)])
    lengths = {name: len(found[name]) for name in numeric if _is_column(found[name])}
    if not numeric:
        lengths = {name: len(found[name]) for name in problem.labels if isinstance(found.get(name), list | np.ndarray)}
    if not lengths:
        return {name: [cell] for name, cell in found.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the columns differ in length: {lengths!r:.200}")
    (count,) = set(lengths.values())
    return {
        name: _cells(column) if _is_column(column) and len(column) == count else [column] * count
        for name, column in found.items()
    }


def _is_column(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _cells(column: Any) -> list[Any]:
    if isinstance(column, np.ma.MaskedArray):
        column = as_floats(column)
    return column.tolist() if hasattr(column, "tolist") else list(column)


def _exact_places(table: Table, problem: Problem) -> dict[str, int]:
    names = set(column_names(problem))
    return {name: place for place, name in enumerate(table.header) if name in names}


def _other_spellings(keys: list[str], needed: Collection[str], problem: Problem, quietly: bool) -> dict[str, str]:
    given = set(keys)
    missing = [name for name in needed if name not in given]
    if not missing:
        return {}
    names = set(column_names(problem))
    spare = [key for key in keys if key not in names]
    places = Table.of_columns("what was given", dict.fromkeys(spare, ())).places(missing)
    for name, place in places.items():
        if not quietly:
            warn(f"{spare[place]!r} is taken for {name!r}, which was not given; write that name exactly")
    return {spare[place]: name for name, place in places.items()}


def _read_states(cells: Iterable[Any], records: Records) -> bool:
    """Whether the column says nothing else. A word of the user's own, such as "converged", makes it a note too."""
    records.marks = np.array([state_meant_by(cell) for cell in cells], np.int64)
    records.entered &= ~((records.marks == PENDING)[:, None] & np.isnan(records.outputs))  # as from a DataFrame
    return all(is_missing(cell) or cell in ("", *STATES) for cell in cells)


def _warn_of_lookalikes(table: Table, records: Records, problem: Problem) -> None:
    """Notes that may have been meant as more."""
    unsaid = {folded(name): name for name in problem.variable_names if name not in records.places}
    counting = (records.marks == UNMARKED) & ~np.isnan(records.outputs).all(axis=1)
    for place, key in enumerate(table.header):
        if key in records.places:
            continue
        if folded(key) in unsaid:
            warn(f"{key!r} is kept as a note, and does not set {unsaid[folded(key)]}; names must be exact")
        if key not in ("failed", "state"):
            continue
        for cell in [cell for cell, counts in zip(table.cells[place], counting, strict=True) if counts]:
            if _suggests_failure(key, cell):
                warn(f'{key} = {cell!r} is kept as a note, and its row counts; to fail it, write "state": "failed"')
                break


def _suggests_failure(key: str, cell: Any) -> bool:
    if key == "failed":
        return isinstance(cell, Real | np.bool_) and bool(cell == 1)
    return isinstance(cell, str) and bool(difflib.get_close_matches(cell, ["failed", "abandoned"], cutoff=0.8))
