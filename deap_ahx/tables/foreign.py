"""A file or a DataFrame as records of trials. Only here do we guess at the case of a name, and at marks."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.tables import read_table
from deap_ahx.tables.asides import aside_rows
from deap_ahx.tables.cells import unit_of
from deap_ahx.tables.records import Records, column_names, names_of, no_column, numbers_in, trial_numbers
from deap_ahx.tables.states import ABANDONED, FAILED, OWN_COLUMNS, Marks, marks_of, state_meant_by
from deap_ahx.tables.table import Table
from deap_ahx.tables.text import Expected
from deap_ahx.tables.tracked import replay_column


def table_for(problem: Problem, path: str | PathLike[str]) -> Table:
    return read_table(path, expected_of(problem))


def expected_of(problem: Problem) -> Expected:
    """Labels must stay as they were written, and so must results, where an empty cell and NaN differ."""
    return Expected(names_of(problem), [*problem.labels, *problem.outcomes.columns], problem.outcomes.names)


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "items")


def table_of_frame(title: str, frame: Any) -> Table:
    """An index with a name is a column too, as after `set_index("trial")`."""
    named = [name for name in getattr(getattr(frame, "index", None), "names", ()) if name and name not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    return Table.of_columns(title, {name: _cells_of(column) for name, column in frame.items()})


def read_records(table: Table, problem: Problem) -> tuple[Records, dict[str, int]]:
    """Also returns where the table has columns of ours. Rows that are empty but for notes are left out."""
    names = column_names(problem)
    places = _with_optunas_values(table, problem, table.places(names))
    for name in problem.variable_names:
        if name not in places and name not in problem.conditional:
            raise no_column(table, name, problem)
    require_outputs(table, problem, places)
    table = table.without_rows(aside_rows(table, places, problem.labels))
    records = Records.of_table(table, places, problem, problem.labels)
    units = {name: unit_of(table.header[place]) for name, place in places.items() if unit_of(name) is None}
    records.units = {name: unit for name, unit in units.items() if unit}

    marks = marks_of(table, names)
    records.marks = marks.states
    own = {} if marks.state_column is None else {"state": marks.state_column}
    _warn_of_unread_status(table, names)
    own |= _read_trial_numbers(table, names, records)
    if own:
        own |= _read_seconds_and_reasons(table, names, records)

    variables_given = [~table.empty(places[name]) for name in problem.variable_names if name in places]
    records.keep(np.flatnonzero(np.column_stack([records.entered, *variables_given]).any(axis=1)))
    derived = {replay_column(table), _violation_of_a_log(table, names, marks)}
    records.add_notes({*places.values(), *marks.columns, *own.values(), *derived})
    return records, own


def read_designs(table: Table, problem: Problem) -> Records:
    """Just the variables of the rows that have any."""
    records = Records.of_table(table, table.places(problem.variable_names), problem, problem.labels)
    records.keep(np.flatnonzero(~np.isnan(records.x).all(axis=1)))
    return records


def _warn_of_unread_status(table: Table, taken: list[str]) -> None:
    place = table.own_column("status", taken)
    if place is None or table.own_column("state", taken) is not None:
        return
    if {FAILED, ABANDONED} & set(map(state_meant_by, table.texts(place))):
        warn(f"{table.path}: {table.name(place)!r} is kept as a note, and fails no trial; for that, call it state")


def _cells_of(column: Any) -> Any:
    if column.dtype.kind in "fiu" and isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return [None if missing else cell for cell, missing in zip(column.tolist(), column.isna(), strict=True)]


def _with_optunas_values(table: Table, problem: Problem, places: dict[str, int]) -> dict[str, int]:
    """Optuna only numbers its objectives, so they are taken in order."""
    objectives = problem.objective_names
    numbered = [f"values_{k}" for k in range(problem.n_obj)] if problem.n_obj > 1 else ["value"]
    if not set(numbered) <= set(table.header) or places.keys() & set(objectives):
        return places
    if problem.n_obj > 1 and objectives[0] != "f1":
        pairs = ", ".join(f"{column} as {name}" for column, name in zip(numbered, objectives, strict=True))
        warn(f"{table.path} numbers its objectives, so we take {pairs}; if that is wrong, rename its columns")
    return places | dict(zip(objectives, map(table.header.index, numbered), strict=True))


def require_outputs(table: Table, problem: Problem, places: Mapping[str, int]) -> None:
    """A table of designs that wait may lack all results, unless it has numbers that could be those."""
    missing = [name for name in problem.outcomes.names if name not in places]
    if len(missing) == len(problem.outcomes.names):
        others = set(range(table.width)) - set(places.values()) - {table.own_column("trial", problem.variable_names)}
        if not any(map(table.is_numeric, others)):
            return
    if missing:
        raise no_column(table, missing[0], problem)


def _read_trial_numbers(table: Table, taken: list[str], records: Records) -> dict[str, int]:
    """From a column of ours, of Ax's or of Optuna's."""
    names = ["trial", "trial_index"]
    if any(name.startswith("params_") for name in table.header):
        names.append("number")
    for name in names:
        place = table.own_column(name, taken)
        numbers = None if place is None else trial_numbers(table, place)
        if place is not None and numbers is not None:
            records.numbers = numbers
            return {"trial": place}
    return {}


def _read_seconds_and_reasons(table: Table, taken: list[str], records: Records) -> dict[str, int]:
    own = {}
    seconds_place, reason_place = (table.own_column(name, taken) for name in OWN_COLUMNS[2:])
    if seconds_place is not None and (seconds := numbers_in(table, seconds_place)) is not None:
        records.seconds = seconds
        own["seconds"] = seconds_place
    if reason_place is not None:
        records.reasons = [None if cell is None else str(cell) for cell in table.values(reason_place)]
        own["reason"] = reason_place
    return own


def _violation_of_a_log(table: Table, taken: list[str], marks: Marks) -> int | None:
    """It is worked out afresh, so it is no note."""
    is_log = bool(set(marks.columns) - {marks.state_column})
    return table.own_column("violation", taken, fewest=True) if is_log else None
