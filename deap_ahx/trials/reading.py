"""Reading a table of named columns as trials of a problem. This is all that a changed problem needs."""

import contextlib
import dataclasses
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.common.arrays import Flags, Floats, Ints
from deap_ahx.notices import warn
from deap_ahx.problems.outputs import labelled, plain_value
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import broken_constraints, fault_of, within_bounds
from deap_ahx.problems.variables import is_missing
from deap_ahx.tables import cells, read_table
from deap_ahx.tables.states import COMPLETE, FAILED, PENDING, STOPPED, UNMARKED, Marks, marks_of
from deap_ahx.tables.table import Table
from deap_ahx.tables.tracked import replay_column
from deap_ahx.trials.columns import Labels
from deap_ahx.trials.rows import Rows, new_info, states_of


class Reading(NamedTuple):
    rows: Rows  # a row without a trial number has -1
    reasons: list[str | None]
    labels: Labels
    sources: Ints  # for each row, the table's row that it came from
    faults: dict[int, str]  # for each row that lies outside the space, why
    partial: Flags  # the pending rows that have some results
    own_columns: dict[str, int]  # where the table has `trial` and `state`, if it has them


def names_of(problem: Problem) -> list[str]:
    return list(dict.fromkeys([*problem.variable_names, *problem.output_names]))


def table_for(problem: Problem, path: str | PathLike[str], raw: bytes | None = None) -> Table:
    return read_table(path, names_of(problem), text_columns(problem), raw)


def text_columns(problem: Problem) -> list[str]:
    """Labels must stay as they were written, and so must results, where an empty cell and NaN differ."""
    return [*problem.labels, *problem.output_names]


def numbered(reading: Reading) -> tuple[Rows, dict[int, str]]:
    """Its rows, each with a number, and their reasons by number."""
    rows = dataclasses.replace(reading.rows, info=reading.rows.info.copy())
    numbers = rows.info["trial"]
    numbers[numbers < 0] = numbers.max(initial=-1) + 1 + np.arange((numbers < 0).sum())
    return rows, {n: reason for n, reason in zip(numbers.tolist(), reading.reasons, strict=True) if reason}


def table_of(title: str, given: Any) -> Table | None:
    """A DataFrame, a mapping of columns, or a list of rows, as a table. None for anything else."""
    if isinstance(given, Mapping) and not any(isinstance(each, list | tuple | np.ndarray) for each in given.values()):
        given = [given]
    if (columns := labelled(given)) is None:
        return None
    lengths = {name: len(column) if hasattr(column, "__len__") else 1 for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the columns of {title} differ in length: {lengths!r:.200}")
    return Table.of_columns(title, {name: _cells_of(column) for name, column in columns.items()})


def read_trials(table: Table, problem: Problem, labels: Labels | None = None) -> Reading:
    """Rows that are empty but for notes are left out. `labels` are those that the caller's table has so far."""
    names = names_of(problem)
    places, marks = table.places(names), marks_of(table, names)
    x, labels = read_designs(table, problem, labels)
    outputs, entered = _outputs(table, problem, places)
    sources = np.flatnonzero(entered.any(axis=1) | ~_empty(table, problem.variable_names, places).all(axis=1))
    require_active_values(table, problem, x, sources)
    own = _own_columns(table, names, marks)
    skipped = {*places.values(), *marks.columns, *own.values(), replay_column(table)}
    notes = {table.name(i): _notes(table, i) for i in range(table.width) if i not in skipped}

    values = np.empty((len(table), problem.n_obj + problem.n_constr))
    problem.store(dict(zip(problem.output_names, outputs.T, strict=True)), values)
    states = _states(marks.states, states_of(values, problem.signs), entered, np.isnan(outputs) & entered)
    is_limit = np.array([not problem.plain and name not in problem.objective_names for name in problem.output_names])
    as_extra = entered & is_limit & (marks.states != STOPPED)[:, None]
    values[marks.states == STOPPED] = np.nan
    extras = [
        {name: float(outputs[row, k]) for k, name in enumerate(problem.output_names) if as_extra[row, k]}
        | {name: column[row] for name, column in notes.items() if column[row] is not None}
        for row in (sources.tolist() if notes or as_extra.any() else ())
    ]
    faults = faults_of(problem, x[sources], labels)
    info = new_info(len(sources), state=states[sources], outside=[row in faults for row in range(len(sources))])
    for name in {"trial", "seconds"} & set(own):
        info[name] = np.nan_to_num(table.numbers([own[name]])[sources, 0], nan=-1 if name == "trial" else np.nan)
    reasons = _notes(table, own["reason"]) if "reason" in own else [None] * len(table)
    return Reading(
        Rows(x[sources], values[sources], [each or None for each in extras] if any(extras) else (), info),
        [None if reasons[row] is None else str(reasons[row]) for row in sources],
        labels,
        sources,
        faults,
        ((states == PENDING) & entered.any(axis=1) & (marks.states != STOPPED))[sources],
        own,
    )


def read_designs(table: Table, problem: Problem, labels: Labels | None = None) -> tuple[Floats, Labels]:
    """The variables' numbers, with NaN where one is empty or inactive, and the labels with any unknown ones added."""
    places, x = table.places(problem.variable_names), np.full((len(table), problem.n_var), np.nan)
    grown = {name: list(known) for name, known in (labels or problem.labels).items()}
    if missing := [name for name in problem.variable_names if name not in places and name not in problem.conditional]:
        raise _no_column(table, missing[0])
    numeric = {i: places[name] for i, name in enumerate(problem.variable_names) if name in places and name not in grown}
    x[:, list(numeric)] = table.numbers(list(numeric.values()), beside=table.places(problem.output_names).values())
    for i, name in enumerate(problem.variable_names):
        if name in grown and name in places:
            x[:, i] = _positions(table, places[name], problem, name, grown[name])
    return problem.masked(x), grown


def require_active_values(table: Table, problem: Problem, x: Floats, rows: Ints) -> None:
    active = ~np.isnan(problem.masked(np.nan_to_num(x[rows], nan=-np.inf)))
    for row, i in np.argwhere(active & ~np.isfinite(x[rows]))[:1]:
        name = problem.variable_names[i]
        if (place := table.places(problem.variable_names).get(name)) is None:
            raise _no_column(table, name)
        raise table.bad_cell(rows[row], place, f"is no value; enter the {name} of this trial, or delete its row")


def faults_of(problem: Problem, x: Floats, labels: Labels) -> dict[int, str]:
    """For each design that is not in the problem's space, why."""
    within, faults = within_bounds(problem, x), {}
    for row in np.flatnonzero(~within.all(axis=1)).tolist():
        name = problem.variable_names[i := int(within[row].argmin())]
        known = name in labels and 0 <= x[row, i] < len(labels[name])
        faults[row] = fault_of(problem, x[row], i, labels[name][int(x[row, i])] if known else float(x[row, i]))
    bounded = np.flatnonzero(within.all(axis=1))
    broken = zip(bounded.tolist(), broken_constraints(problem, x[bounded]), strict=True)
    return faults | {row: f"a design that breaks {name}" for row, name in broken if name}


def _no_column(table: Table, name: str) -> ValueError:
    return ValueError(
        f"{table.path} has no {name!r}; it has {', '.join(map(repr, table.header)) or 'no header':.300}. "
        f"If {name} is a new variable, add it as a column with the value that it had in each past trial"
    )


def _cells_of(column: Any) -> Any:
    if not hasattr(column, "isna"):
        return column
    if column.dtype.kind in "fiu" and isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return [None if missing else cell for cell, missing in zip(column.tolist(), column.isna(), strict=True)]


def _notes(table: Table, place: int) -> list[Any]:
    return [*map(plain_value, table.values(place))]


def _empty(table: Table, names: tuple[str, ...], places: Mapping[str, int]) -> Flags:
    absent = np.ones(len(table), np.bool_)
    return np.column_stack([table.empty(places[name]) if name in places else absent for name in names])


def _outputs(table: Table, problem: Problem, places: Mapping[str, int]) -> tuple[Floats, Flags]:
    """The objectives and limited outputs, and which were entered. A table may lack all of these columns."""
    names = problem.output_names
    numbered = [f"values_{k}" for k in range(problem.n_obj)] if problem.n_obj > 1 else ["value"]
    if set(numbered) <= set(table.header) and not set(places) & set(problem.objective_names):  # Optuna's
        if problem.n_obj > 1 and problem.objective_names[0] != "f1":
            raise ValueError(
                f"{table.path} numbers its objectives; rename {', '.join(numbered)} to the problem's names"
            )
        places = {**places, **dict(zip(problem.objective_names, map(table.header.index, numbered), strict=True))}
    missing = [name for name in names if name not in places]
    if len(missing) == len(names) and len(table.places(problem.variable_names)) >= _numeric_columns(table, problem):
        return np.full((len(table), len(names)), np.nan), np.zeros((len(table), len(names)), np.bool_)
    if missing:
        raise ValueError(
            f"{table.path} has no {missing[0]!r}; it has {', '.join(map(repr, table.header)):.300}. "
            f"Give the column of {missing[0]} that name, or add one"
        )
    numeric = [place for name, place in places.items() if name not in problem.labels]
    return table.numbers([places[name] for name in names], beside=numeric), ~_empty(table, names, places)


def _numeric_columns(table: Table, problem: Problem) -> int:
    """The variables, and any other columns of numbers that could be results under another name."""
    variables = set(table.places(problem.variable_names).values())
    others = set(range(table.width)) - variables - {table.own_column("trial", problem.variable_names)}
    return len(variables) + sum(map(table.is_numeric, others))


def _states(marked: Ints, by_values: Ints, entered: Flags, failures: Flags) -> Ints:
    """A mark of failure or abandonment stands. Otherwise the results decide, so `state` need not be kept up."""
    states = np.where(entered.all(axis=1), by_values, np.where(failures.any(axis=1), FAILED, PENDING))
    return np.where(
        np.isin(marked, (UNMARKED, PENDING, COMPLETE)), states, np.where(marked == STOPPED, PENDING, marked)
    )


def _own_columns(table: Table, taken: list[str], marks: Marks) -> dict[str, int]:
    """Those that hold what the table of trials keeps itself. A column that cannot be ours is the user's."""
    own = {"state": marks.state_column}
    for name in "trial", "trial_index", *["number"] * any(name.startswith("params_") for name in table.header):
        if own.get("trial") is None and (place := table.own_column(name, taken)) is not None:
            own["trial"] = place if _holds_trial_numbers(table, place) else None
    if any(place is not None for place in own.values()):
        own |= {name: table.own_column(name, taken) for name in ("seconds", "reason")}
        if own["seconds"] is not None and _numbers_in(table, own["seconds"]) is None:
            del own["seconds"]
    if set(marks.columns) - {marks.state_column}:  # a log, whose violation is worked out afresh
        own["violation"] = table.own_column("violation", taken, fewest=True)
    return {name: place for name, place in own.items() if place is not None}


def _numbers_in(table: Table, place: int) -> Floats | None:
    """The entries of a column, or None if any is not a number."""
    try:
        numbers = table.numbers([place])[:, 0]
    except ValueError:
        return None
    return np.asarray(numbers[~np.isnan(numbers)])


def _holds_trial_numbers(table: Table, place: int) -> bool:
    numbers = _numbers_in(table, place)
    if numbers is None or not ((numbers >= -1) & (numbers < 2**53) & (numbers % 1 == 0)).all():
        return False
    distinct, counts = np.unique(numbers[numbers >= 0], return_counts=True)
    if repeated := distinct[counts > 1].tolist():
        warn(
            f"{table.path} has trial {repeated[0]:g} twice, so that column is kept as a note and rows are numbered anew"
        )
    return not repeated


def _positions(table: Table, place: int, problem: Problem, name: str, labels: list[Any]) -> Floats:
    """Where each cell's option stands among `labels`, to which an unknown one is added."""
    found: dict[tuple[type, str], float] = {}
    for row, cell in enumerate(table.cells[place]):
        if (key := (type(cell), str(cell))) not in found:
            found[key] = _position(table, row, place, problem, name, labels)
    return np.array([found[type(cell), str(cell)] for cell in table.cells[place]], np.float64)


def _position(table: Table, row: int, place: int, problem: Problem, name: str, labels: list[Any]) -> float:
    cell = table.cells[place][row]
    given = cell if table.typed else cells.from_cell(str(cell))
    spellings = [given]
    if isinstance(given, str):
        spellings += [label for label in labels if _reads_as(given.strip(), label)]
    for spelling in spellings:
        with contextlib.suppress(ValueError):
            (position,) = problem.numbers_of(name, [spelling])
            return float(position)
    if is_missing(given) or (isinstance(given, str) and cells.EMPTY.fullmatch(given)):
        return np.nan
    label = given.item() if isinstance(given, np.generic) else given
    label = label if type(label) in (bool, int, float) else str(label)
    alike = [each for each in problem.labels[name] if cells.folded(str(each)) == cells.folded(str(label))]
    if len(alike) == 1 and not table.typed:
        warn(str(table.bad_cell(row, place, f"is read as the option {alike[0]!r}")))
        return labels.index(alike[0])
    if str(label) not in map(str, labels):
        labels.append(label)
    return [*map(str, labels)].index(str(label))


def _reads_as(text: str, label: Any) -> bool:
    """Whether a spreadsheet would write this label as this text."""
    if label is None:
        return bool(cells.EMPTY.fullmatch(text))
    if isinstance(label, bool):
        return text.lower() == str(label).lower()
    if isinstance(label, str):
        return text == label.strip()
    return bool(cells.NUMBER.fullmatch(text)) and cells.number(text) == label
