"""Checking what the user tells, and pairing it with trials. Nothing here changes the run."""

import contextlib
import difflib
import itertools
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.engine.run import Run
from deap_ahx.engine.starting import checked_designs
from deap_ahx.notices import warn
from deap_ahx.problems.outputs import WrongValues, as_floats, labelled, require_labels
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import matches
from deap_ahx.problems.variables import is_missing
from deap_ahx.tables.states import COMPLETE, PENDING, STATES
from deap_ahx.tables.table import Table
from deap_ahx.trials.columns import own_name
from deap_ahx.trials.reading import faults_of, names_of, read_trials, table_of
from deap_ahx.trials.rows import Rows, new_info, states_of
from deap_ahx.trials.table import Trials


class Told(NamedTuple):
    rows: Rows  # a design that nobody asked for has the number -1
    reasons: list[str | None]


def pending_number(trials: Trials, given: Any, call: str) -> int:
    number = _known_number(trials, given)
    if number not in trials.pending:
        state = STATES[trials.row(number).info["state"][0]]
        change = {"tell": "{...}", "fail": '{"state": "failed"}', "abandon": '{"state": "abandoned"}'}[call]
        raise ValueError(f"trial {number} is already {state}; to change it, call correct({number}, {change})")
    return number


def by_number(run: Run, given: Any, with_designs: bool) -> Told | None:
    """Rows that say which trial each is. None if these do not, or if their `trial` is an extra of the user's own."""
    problem, trials = run.problem, run.trials
    if (found := labelled(given)) is None:
        return None
    place = Table.of_columns("", dict.fromkeys(found, ())).own_column("trial", names_of(problem))
    if place is None:
        return None
    records = _records(given, key := list(found)[place])
    told = [record.get(key) for record in records]
    if not run.numbered and (
        with_designs or not all(isinstance(n, numbers.Real) and n in trials.pending for n in told)
    ):
        return None
    merged, seen = [], set()
    for record, given_number in zip(records, told, strict=True):
        record, number = _by_own_names(problem, record), -1
        if not is_missing(given_number):
            number = pending_number(trials, given_number, "tell")
            if number in seen:
                raise ValueError(
                    f"trial {number} is told twice; tell it once, and use correct({number}, ...) to change it"
                )
            seen.add(number)
        merged.append((number, _merged(trials, number, {name: cell for name, cell in record.items() if name != key})))
    return _read(run, merged, "what was told")


def correction(run: Run, given_number: Any, changes: Mapping[str, Any]) -> Told:
    trials, problem = run.trials, run.problem
    number = _known_number(trials, given_number)
    if number in trials.pending:
        raise ValueError(
            f"trial {number} is pending; report it with tell([{{'trial': {number}, ...}}]), fail or abandon"
        )
    if trials.store.overflow is not None:
        raise ValueError("the run has outgrown log_megabytes, so it cannot be rebuilt; start another with trials=")
    if not (isinstance(changes, Mapping) and changes):
        raise ValueError(
            f"changes must map columns to their right values, such as {{'cost': 9.1}}, not {changes!r:.80}"
        )
    old, changes, columns = trials[number], _by_own_names(problem, changes), list(trials.columns())
    trial, state, *_, reason = columns
    for name in changes.keys() - columns[1:]:
        near = "".join(f" Did you mean {each!r}?" for each in difflib.get_close_matches(str(name), columns[1:], n=1))
        raise ValueError(f"{name!r} cannot be corrected.{near} The columns are {', '.join(columns[1:]):.300}")
    if changes.get(state, "complete") not in STATES[COMPLETE:]:
        raise ValueError(f"{state} must be one of {', '.join(STATES[COMPLETE:])}, not {changes[state]!r}")
    results_given = not changes.keys().isdisjoint(problem.output_names)
    record = {**old, reason: trials.reasons.get(number)}
    record |= {state: "complete", reason: None} if results_given or changes.get(state) == "complete" else {}
    record |= changes
    if record[state] == "complete":
        lacking = [name for name in problem.output_names if is_missing(record[name]) and name not in changes]
        if lacking:
            raise ValueError(f"trial {number} has no {lacking[0]}; to complete it, correct that too")
    del record[trial]
    return _read(run, [(number, record)], f"the correction of trial {number}")


def names_designs(problem: Problem, f: Any) -> bool:
    """Whether told rows give every variable that is always active."""
    return set(labelled(f) or ()) >= set(problem.variable_names) - problem.conditional


def by_design(run: Run, f: Any, g: Any, x: Any, waiting: Floats, numbers: list[int]) -> Told:
    """Values for the designs `x`, or for those that the values name, or else for all that are `waiting`, in order."""
    problem, found = run.problem, labelled(f) if g is None else None
    if found is None and (g is None or np.size(g) == 0) == (problem.n_constr > 0):
        raise WrongValues(f"the problem has {problem.n_constr} constraints; give g only if it has some")
    f, g = (as_floats(part) if type(part) is tuple and not labelled(part) else part for part in (f, g))  # rows
    named = [name for name in problem.variable_names if name in (labelled(f) or ())]
    if x is None and names_designs(problem, f):
        x = f
    count = _count(problem, f)
    if x is not None:
        designs = problem.masked(problem.read_x(np.atleast_1d(x) if np.isscalar(x) else x, "x"))
        rows = matches(problem, designs, waiting, range(problem.n_var))
    elif named:
        designs, rows = _matched_by_some(problem, labelled(f) or {}, named, waiting)
    else:
        designs, rows = waiting, list(range(len(waiting)))
    if count not in (None, len(designs)):
        whose = "x has" if x is not None else "the designs that wait are"
        raise ValueError(
            f"got {count} results, but {whose} {len(designs)}; give one for each, or say which they are, "
            "by a column of trial numbers from suggest or by the designs as x="
        )
    if named and (x is None or x is f or len(named) == problem.n_var):
        f = {name: column for name, column in (labelled(f) or {}).items() if name not in named}
    values = np.empty((len(designs), problem.n_obj + problem.n_constr))
    extras = problem.store((f, g) if problem.n_constr and found is None else f, values)
    changed = [
        row is None or not np.array_equal(each, waiting[row], equal_nan=True)
        for each, row in zip(designs, rows, strict=True)
    ]
    outside = _outside(problem, designs, changed, [row is not None for row in rows])
    if None in rows and len(rows) <= len(waiting):
        warn(
            f"{rows.count(None)} of these {len(rows)} designs are not ones that were asked for, so as many still wait, "
            "hold their place in the budget, and come again from ask(). Call abandon for those in `trials` that "
            "will not be run; to report rounded settings, use suggest, and tell by trial number"
        )
    trial = [-1 if row is None else numbers[row] for row in rows]
    info = new_info(len(designs), trial=trial, state=states_of(values, problem.signs), outside=outside)
    return Told(Rows(designs, values, extras if extras and any(extras) else (), info), [])


def _count(problem: Problem, f: Any) -> int | None:
    """How many results these are, or None if storing them will tell."""
    if (found := labelled(f)) is None:
        return 1 if np.ndim(f) == 0 and f is not None else None
    sizes = [_length(found[name]) for name in found if name in problem.output_names]
    return max(sizes, default=None)


def _length(column: Any) -> int:
    with contextlib.suppress(TypeError):
        return 1 if isinstance(column, str) else len(column)
    return 1


def _outside(problem: Problem, designs: Floats, changed: list[bool], answered: list[bool]) -> list[bool]:
    """Refuse a design that is not in the space. A `repair` may leave it, so then one is only kept off the front."""
    if not any(changed):
        return [False] * len(designs)
    faulty = checked_designs(problem, designs, "x")[1]
    outside = [bad and not asked for bad, asked in zip(faulty, answered, strict=True)]
    for row in np.flatnonzero(outside)[:1]:
        fault = faults_of(problem, designs, problem.labels)[row]
        warn(f"design {row} has {fault}; it is kept, but cannot reach the front. If that is a typo, call correct")
    return outside


def _matched_by_some(
    problem: Problem, found: Mapping[str, Any], named: list[str], waiting: Floats
) -> tuple[Floats, list[int | None]]:
    indices = [problem.variable_names.index(name) for name in named]
    columns = np.column_stack(np.broadcast_arrays(*(problem.numbers_of(name, found[name]) for name in named)))
    told = np.zeros((len(columns), problem.n_var))
    told[:, indices] = columns
    rows = matches(problem, told, waiting, indices)
    backwards = matches(problem, told, waiting[::-1], indices)
    for i, (row, other) in enumerate(zip(rows, backwards, strict=True)):
        if row is None or other is None or row != len(waiting) - 1 - other:
            raise ValueError(
                f"row {i} names only {', '.join(named)}, which does not single out one waiting design; "
                "give all variables, or a column of trial numbers from suggest"
            )
    designs = waiting[np.array(rows, np.int64)]
    designs[:, indices] = columns
    return designs, rows


def _known_number(trials: Trials, given: Any) -> int:
    if isinstance(given, str) and given.strip().isdecimal():  # as a CSV reader or a form gives it
        given = int(given)
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and given % 1 == 0:
        with contextlib.suppress(KeyError):
            trials.row(number := int(float(given)))
            return number
    pending = ", ".join(map(str, trials.pending)) or "none"
    raise ValueError(
        f"there is no trial {given!r}; the pending ones are {pending:.200}. Call suggest for new trials, "
        "or tell a design of your own by its variables, without a number"
    )


def _records(given: Any, key: Any) -> list[Mapping[Any, Any]]:
    if isinstance(given, list | tuple) and not hasattr(given, "_fields"):
        return [labelled(row) or {} for row in given]
    if np.ndim((found := labelled(given) or {})[key]) == 0:
        return [found]
    table = table_of("what was told", given)
    assert table is not None
    return [dict(zip(table.header, cells, strict=True)) for cells in zip(*table.cells, strict=True)]


def _by_own_names(problem: Problem, record: Mapping[Any, Any]) -> dict[str, Any]:
    """With the problem's spelling of its names."""
    places = Table.of_columns("what was told", dict.fromkeys(record, ())).places(names_of(problem))
    spelled = {place: name for name, place in places.items()}
    return {spelled.get(place, str(name)): cell for place, (name, cell) in enumerate(record.items())}


def _merged(trials: Trials, number: int, record: dict[str, Any]) -> dict[str, Any]:
    """A told row, with what it leaves out or empty filled in from its pending trial."""
    problem = trials.problem
    old = list(trials[number].items())[2:-2] if number >= 0 else []
    merged = {name: cell for name, cell in old if cell is not None or name in problem.variable_names}
    for name, cell in record.items():
        if not (is_missing(cell) and name in merged and None not in problem.labels.get(name, ())):
            merged[name] = cell
    unmeasured = str(record.get(own_name("state", names_of(problem)))).lower() in ("failed", "abandoned")
    require_labels(merged, () if unmeasured else problem.output_names, f"the row of trial {number}" if old else "a row")
    return merged


def _read(run: Run, numbered: list[tuple[int, dict[str, Any]]], title: str) -> Told:
    """Read rows as `trials=` would, but refuse a bad design, and fail a row that lacks a result and is not pending."""
    problem, trials = run.problem, run.trials
    names = dict.fromkeys([*names_of(problem), *(name for _, record in numbered for name in record)])
    columns = {name: [record.get(name) for _, record in numbered] for name in names}
    waits = [str(record.get(own_name("state", names_of(problem)))).lower() == "pending" for _, record in numbered]
    for name in problem.output_names:
        cells = zip(columns[name], waits, strict=True)
        columns[name] = [(None if waiting else np.nan) if is_missing(cell) else cell for cell, waiting in cells]
    reading = read_trials(
        Table.of_columns(title, {own_name("trial", names): range(len(numbered)), **columns}), problem, trials.labels
    )
    if len(rows := reading.rows) < len(numbered):
        raise ValueError(f"{title} has a row with neither variables nor results; leave it out")
    for row, (number, _) in enumerate(numbered):
        before = trials.row(number) if number >= 0 else None
        rows.info["earlier"][row] = before is not None and before.info["earlier"][0]
        if before is not None and np.array_equal(before.x[0], rows.x[row], equal_nan=True):
            rows.info["outside"][row] = before.info["outside"][0]
        elif row in reading.faults:
            raise ValueError(
                f"{f'trial {number}' if before else f'row {row + 1}'} has {reading.faults[row]}. "
                "If it was really run so, start from trials= with a problem that allows it"
            )
    rows.info["trial"] = [number for number, _ in numbered]
    finished = rows.info["state"] != PENDING
    return Told(rows.where(finished), list(itertools.compress(reading.reasons, finished)))
