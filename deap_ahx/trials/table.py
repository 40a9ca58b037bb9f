"""The table of trials: the one record of a campaign, from which all else derives."""

import copy
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any, NamedTuple, Self

import numpy as np

from deap_ahx.common import defaults
from deap_ahx.common.arrays import Floats
from deap_ahx.problems.problem import Problem
from deap_ahx.tables.states import FAILED, PENDING, STATES
from deap_ahx.tables.writing import write_columns
from deap_ahx.trials.columns import Labels, constraint_columns, output_columns, own_name, variable_columns
from deap_ahx.trials.rows import Extras, Rows, joined, new_info
from deap_ahx.trials.store import Store

OWN_COLUMNS = ("trial", "state", "seconds", "reason")


class Pending(NamedTuple):
    x: Floats
    extras: Extras = None  # notes, and any results that are in already
    outside: bool = False


class Trials:
    """A table with a row for each design that was ever proposed or told.

    You get one from `Optimizer.trials`, `Result.trials` or `track_trials`, and start another run from it with
    `trials=`. Its columns are `trial`, a number that never changes; `state`, which is "pending", "complete",
    "failed" or "abandoned"; the variables as they were really run; the outputs as the model gave them; `seconds`;
    and the `reason` for a failure. If a column of yours has one of these four names, ours gets an underscore.

    `len(trials)` counts the rows, iterating gives each as a dict, and `trials[13]` gives the one with that number.

    >>> from deap_ahx import optimize
    >>> trials = optimize("zdt1", max_evaluations=100, seed=1).trials
    >>> trials
    <Trials: 100 complete>
    >>> trials[13]["state"]
    'complete'
    """

    def __init__(self, problem: Problem, megabytes: float = defaults.LOG_MEGABYTES) -> None:
        self.start(problem, megabytes)

    def __len__(self) -> int:
        return len(self.store.log) + len(self.pending)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return self._dicts(self.rows())

    def __getitem__(self, number: int) -> dict[str, Any]:
        return next(self._dicts(self.row(number)))

    def to_pandas(self) -> Any:
        """The table as a DataFrame. It needs pandas.

        >>> from deap_ahx import optimize
        >>> optimize("zdt6", max_evaluations=100).trials.to_pandas().shape
        (100, 16)
        """
        import pandas

        return pandas.DataFrame(self.columns())

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table to the file at `path`, which `trials=` and `deap-ahx suggest` can read again.

        Text that starts like a spreadsheet's formula gets a leading apostrophe, so that it stays text.

        >>> from deap_ahx import optimize
        >>> optimize("zdt1", max_evaluations=100).trials.to_csv("trials.csv")
        """
        rows = self.rows()
        columns, unmeasured = self.columns(rows), rows.info["state"] != FAILED
        for name, column in columns.items():
            if isinstance(column, np.ndarray):  # NaN stays only where it is a result
                gaps = np.isnan(column) & (unmeasured | (name not in self.problem.output_names))
                columns[name] = np.where(gaps, np.array(None), column).tolist() if gaps.any() else column
        write_columns(path, columns)

    def __repr__(self) -> str:
        return f"<Trials: {self.summary()}>"

    # The rest serves the engine.

    def summary(self) -> str:
        counts = np.bincount(self.store.log.rows().info["state"], minlength=len(STATES))
        counts[PENDING] = len(self.pending)
        parts = [f"{count:,} {state}" for state, count in zip(STATES, counts, strict=True) if count]
        parts += [f"{self.store.unlogged:,} more not kept"] * bool(self.store.unlogged)
        return ", ".join(parts) or "none"

    def start(self, problem: Problem, megabytes: float = defaults.LOG_MEGABYTES) -> None:
        """Become an empty table for this problem."""
        self.problem = problem
        self.store = Store(problem.n_var, problem.n_obj + problem.n_constr, problem.signs, megabytes)
        self.pending: dict[int, Pending] = {}
        self.reasons: dict[int, str] = {}
        self.labels: Labels = problem.labels  # the problem's, then those of options that it no longer has
        self.next_number = 0
        self.edits = 0  # of finished rows

    def take_numbers(self, count: int) -> range:
        self.next_number += count
        return range(self.next_number - count, self.next_number)

    def open(self, x: Floats) -> range:
        """Add pending trials, and return their numbers."""
        numbers = self.take_numbers(len(x))
        self.pending.update(zip(numbers, map(Pending, x), strict=True))
        return numbers

    def add(self, rows: Rows, reasons: Mapping[int, str]) -> None:
        """Add numbered rows in any state. Each takes the place of a pending trial with its number."""
        numbers, waiting = rows.info["trial"], rows.info["state"] == PENDING
        for number in numbers.tolist() if self.pending else ():
            self.pending.pop(number, None)
        if waiting.any():
            self.add_pending(rows.where(waiting))
            rows = rows.where(~waiting)
        kept = self.store.add(rows)
        if reasons:
            self.reasons.update((n, reasons[n]) for n in rows.info["trial"][:kept].tolist() if n in reasons)

    def adopt(self, rows: Rows, reasons: Mapping[int, str], labels: Labels) -> None:
        """Begin with these numbered rows."""
        self.labels, self.next_number = labels, int(rows.info["trial"].max(initial=-1)) + 1
        self.add(rows, reasons)

    def add_pending(self, rows: Rows) -> None:
        for i, (number, outside) in enumerate(rows.info[["trial", "outside"]].tolist()):
            results = zip(self._value_names(), rows.values[i].tolist(), strict=False)
            extras = {name: value for name, value in results if not math.isnan(value)} | (rows.all_extras()[i] or {})
            self.pending[number] = Pending(rows.x[i], extras or None, outside)

    def replace(self, row: Rows, reason: str | None) -> None:
        """Put this row in the place of the finished trial with its number."""
        log, number = self.store.log.rows(), int(row.info["trial"][0])
        i = int(np.flatnonzero(log.info["trial"] == number)[0])
        self.store.refill(joined([log[:i], row, log[i + 1 :]]))
        self.reasons = {n: text for n, text in {**self.reasons, number: reason}.items() if text}
        self.edits += 1

    def pending_rows(self, numbers: list[int] | None = None) -> Rows:
        numbers, problem = list(self.pending) if numbers is None else numbers, self.problem
        x, extras, outside = zip(*(self.pending[n] for n in numbers), strict=True) if numbers else ((), (), ())
        values, notes = np.full((len(numbers), problem.n_obj + problem.n_constr), np.nan), []
        names = self._value_names()
        for row, its in zip(values, extras, strict=True) if any(extras) else ():
            row[: len(names)] = [(its or {}).get(name, np.nan) for name in names]
            notes.append({name: value for name, value in (its or {}).items() if name not in names} or None)
        info = new_info(len(numbers), trial=numbers, state=PENDING, outside=outside)
        return Rows(np.reshape(x, (len(numbers), problem.n_var)), values, notes, info)

    def rows(self) -> Rows:
        """All of them, by number."""
        return joined([self.store.log.rows(), self.pending_rows()]).in_order()

    def rows_and_archive(self) -> Rows:
        """All of them, and the best of those that a full log had no room for."""
        rows, archive = self.rows(), self.store.archive() if self.store.overflow else None
        if archive is None:
            return rows
        logged = {design.tobytes() for design in rows.x}
        return joined([rows, archive.where(np.array([each.tobytes() not in logged for each in archive.x], np.bool_))])

    def row(self, number: int) -> Rows:
        if number in self.pending:
            return self.pending_rows([number])
        log = self.store.log.rows()
        if not len(found := np.flatnonzero(log.info["trial"] == number)):
            raise KeyError(f"there is no trial {number!r}")
        return log[found]

    def columns(self, rows: Rows | None = None) -> dict[str, Any]:
        rows, problem = self.rows() if rows is None else rows, self.problem
        theirs = variable_columns(problem, rows.x, self.labels) | output_columns(problem, rows)
        theirs |= constraint_columns(problem, rows)
        trial, state, seconds, reason = (own_name(name, theirs) for name in OWN_COLUMNS)
        return {
            trial: rows.info["trial"].copy(),
            state: [STATES[code] for code in rows.info["state"].tolist()],
            **theirs,
            seconds: rows.info["seconds"].copy(),
            reason: self.reasons_of(rows),
        }

    def reasons_of(self, rows: Rows) -> list[str | None]:
        reasons = [self.reasons.get(number) for number in rows.info["trial"].tolist()]
        for i in np.flatnonzero(rows.info["state"] == FAILED):
            reasons[i] = reasons[i] or _evident_reason(self.problem, rows.values[i])
        return reasons

    def failure_reasons(self) -> Counter[str]:
        log = self.store.log.rows()
        return Counter(filter(None, self.reasons_of(log[np.flatnonzero(log.info["state"] == FAILED)].in_order())))

    def snapshot(self) -> Self:
        """A copy that the run does not change."""
        twin = copy.copy(self)
        twin.store, twin.pending, twin.reasons = self.store.snapshot(), dict(self.pending), dict(self.reasons)
        return twin

    def _value_names(self) -> tuple[str, ...]:
        """The outputs that stand among a row's values as they came. A named problem's limited ones are extras."""
        return self.problem.output_names if self.problem.plain else self.problem.objective_names

    def _dicts(self, rows: Rows) -> Iterator[dict[str, Any]]:
        columns, blanks = self.columns(rows), rows.info["state"] != FAILED
        lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
        for blank, cells in zip(blanks, zip(*lists, strict=True), strict=True):
            yield {name: None if blank and cell != cell else cell for name, cell in zip(columns, cells, strict=True)}


def _evident_reason(problem: Problem, values: Floats) -> str:
    if np.isnan(values).all():
        return "no result"
    for name, value in zip(problem.output_names, values.tolist(), strict=True):
        if not math.isfinite(value):
            return f"{name} is {'NaN' if math.isnan(value) else 'infinite'}"
    return "marked as failed"
