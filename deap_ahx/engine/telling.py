"""What `tell` is given, as checked rows of the table. Nothing here changes the run."""

import difflib
import numbers
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.engine import pairing
from deap_ahx.engine.editing import fail_on_none, require_inside, warn_of_replaced_entries
from deap_ahx.engine.run import Run
from deap_ahx.notices import warn
from deap_ahx.problems.outputs import WrongValues, as_floats, labelled
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import is_beyond_repair
from deap_ahx.tables.foreign import is_frame
from deap_ahx.tables.records import Records
from deap_ahx.tables.states import COMPLETE, UNMARKED
from deap_ahx.tables.table import Table
from deap_ahx.trials import typed
from deap_ahx.trials.intake import Intake, blank_rows, take_in
from deap_ahx.trials.rows import Rows, joined
from deap_ahx.trials.table import Trials

_TITLE = "what was told"


class Telling:
    """One call of `tell`. Its results become records, which are paired with trials and then taken in."""

    def __init__(self, run: Run, f: Any, g: Any, x: Any) -> None:
        problem = run.problem
        self._f = f
        self._g = g
        self._designs = None if x is None else problem.read_x(np.atleast_1d(x) if np.isscalar(x) else x, "x")
        self._rows = typed.as_dicts(f, problem) if g is None else None
        if self._rows is not None:
            self._rows = typed.respelled(self._rows, problem.outcomes.names, problem, quietly=is_frame(f))
            self._rows = typed.with_own_names(self._rows, problem, run.trials.pending, quietly=is_frame(f))
        self._keys = typed.keys_of(self._rows or [])
        self._numbers = self._told_numbers(run)
        self._variables = [name for name in problem.variable_names if name in self._keys]
        self._names_designs = set(self._variables) >= set(problem.variable_names) - problem.conditional

    @property
    def goes_by_order(self) -> bool:
        """Whether it can mean only designs that were asked for."""
        return self._numbers is None and self._designs is None and not self._names_designs

    def intake(self, run: Run) -> Intake:
        problem = run.problem
        waiting = run.trials.pending_rows(list(run.queue.out))
        if self.goes_by_order and not len(waiting):
            raise ValueError("no designs wait for values; call ask() before each tell(), or name the designs as x=")
        records = self._records(run, waiting)
        if self._designs is not None:
            _add_designs(records, problem, self._designs)
        records.numbers = self._paired(records, problem, waiting)

        before = _trials_before(run.trials, records.numbers)
        if self._rows is not None:
            _require_results(records, problem, before, self._rows)
        intake = take_in(records, problem, before)
        if self._numbers is None and problem.repair is not None:
            _allow_for_repair(intake, problem)
        require_inside(intake)
        if self._numbers is None:
            pairing.warn_of_unasked(records.numbers, waiting)
        warn_of_replaced_entries(problem, intake.rows, before)
        return intake

    def _told_numbers(self, run: Run) -> Ints | None:
        """None if the rows have none. Before `suggest` has given out any, `trial` may be an extra of the user's."""
        key = typed.own_key("trial", self._keys, run.problem)
        if key is None or self._rows is None:
            return None
        told = [row.get(key) for row in self._rows]
        all_pending = all(isinstance(each, numbers.Real) and each in run.trials.pending for each in told)
        if not run.numbered and (self._designs is not None or not all_pending):
            return None
        return pairing.by_number(run.trials, told)

    def _records(self, run: Run, waiting: Rows) -> Records:
        problem = run.problem
        count = None if self._designs is None else len(self._designs)
        if self.goes_by_order and not self._variables:
            count = len(waiting)
        says_state = typed.own_key("state", self._keys, problem) is not None
        has_outputs = not set(self._keys).isdisjoint(problem.outcomes.columns)
        if self._rows is not None and (has_outputs or says_state or self._variables or self._numbers is not None):
            self._require_count(len(self._rows), count)
            return typed.records_of_dicts(_TITLE, self._rows, problem, run.trials.labels, self._numbers is not None)
        assert count is not None
        self._rows = None
        if self._f is not None and labelled(self._f) is None and np.ndim(self._f) == 0:
            self._require_count(1, count)
        return _records_of_arrays(self._f, self._g, count, run.trials)

    def _require_count(self, count: int, expected: int | None) -> None:
        if expected not in (None, count):
            whose = "the designs that wait are" if self._designs is None else "x has"
            raise ValueError(
                f"got {count} results, but {whose} {expected}; give one for each, or say which they are, "
                "by a column of trial numbers from suggest or by the designs as x="
            )

    def _paired(self, records: Records, problem: Problem, waiting: Rows) -> Ints:
        if self._numbers is not None:
            return self._numbers
        if not self.goes_by_order:
            return pairing.by_design(problem, records.x, waiting)
        if self._variables:
            return pairing.by_some_variables(problem, records.x, self._variables, waiting)
        for key in difflib.get_close_matches("trial", [key.casefold() for key in self._keys], n=1, cutoff=0.7):
            warn(f'{key!r} is kept as a note, so results are paired in the order of asking; a number goes in "trial"')
        return waiting.info["trial"].copy()


def _records_of_arrays(f: Any, g: Any, count: int, trials: Trials) -> Records:
    problem = trials.problem
    outcomes = problem.outcomes
    if problem.targets:
        name = next(iter(problem.targets))
        raise WrongValues(f"a bare number could be {name} or its distance to target; tell {{{name!r}: ...}} by name")
    has_constraints = g is not None and np.size(g) > 0
    if has_constraints != (problem.n_constr > 0) and (g is not None or labelled(f) is None):
        raise WrongValues(f"the problem has {problem.n_constr} constraints; give g only if it has some")
    f, g = (as_floats(part) if type(part) is tuple and not labelled(part) else part for part in (f, g))  # of rows
    values = np.empty((count, outcomes.n_values))
    extras = problem.store((f, g) if has_constraints else f, values)

    records = Records.blank(Table.of_columns(_TITLE, {}), count, problem, trials.labels)
    records.outputs = outcomes.outputs_from(values)
    records.entered = ~np.isnan(outcomes.outputs_from(np.zeros_like(values)))
    records.extras = extras if extras and any(extras) else ()
    if not outcomes.direct and not np.allclose(outcomes.values(records.outputs), values, equal_nan=True):
        warn("a limit on an objective is judged by that objective, and not by the different value that g gives for it")
    return records


def _add_designs(records: Records, problem: Problem, designs: Floats) -> None:
    """`x=` says what was run. A variable that the rows give otherwise may be a reading, so it is kept as a note."""
    differ = ~np.isnan(records.x) & (records.x != designs)
    if differ.any():
        extras = [dict(each or {}) for each in records.extras or [None] * len(records)]
        for record, i in np.argwhere(differ):
            name = problem.variable_names[i]
            number = float(records.x[record, i])
            extras[record][name] = records.labels[name][int(number)] if name in records.labels else number
        records.extras = extras
        warn(f"x= and the rows differ in {name}; the design is that of x=, and the rows' value is kept as a note")
    records.x = problem.masked(designs)


def _trials_before(trials: Trials, found: Ints) -> Rows:
    asked = found >= 0
    pending = trials.pending_rows(found[asked].tolist())
    if asked.all():
        return pending
    both = joined([pending, blank_rows(trials.problem, 1)])
    return both[np.where(asked, asked.cumsum() - 1, len(pending))]


def _require_results(records: Records, problem: Problem, before: Rows, rows: list[typed.Row]) -> None:
    """`tell` finishes a trial, unless its row has a `state` that says otherwise."""
    outcomes = problem.outcomes
    finishing = np.isin(records.marks, (UNMARKED, COMPLETE))
    lacking = outcomes.lacking(records.entered | before.measured) & finishing[:, None]
    for record, k in np.argwhere(lacking):
        name = outcomes.names[k]
        number = records.numbers[record]
        if name not in rows[record]:
            whose = f"the row of trial {number}" if number >= 0 else f"row {record + 1} of {_TITLE}"
            found = ", ".join(map(repr, rows[record])) or "nothing"
            raise WrongValues(
                f"{whose} has no {name!r}; it has {found:.300}. If that result is not in yet, give the others to record"
            )
    fail_on_none(records, problem, lacking, before)


def _allow_for_repair(intake: Intake, problem: Problem) -> None:
    """A `repair` may leave the space, so such a design is kept. One that nobody asked for stays off the front."""
    info = intake.rows.info
    for row, fault in list(intake.faults.items()):
        if is_beyond_repair(problem, intake.rows.x[row]):
            continue
        del intake.faults[row]
        if info["trial"][row] >= 0:
            info["outside"][row] = False
        else:
            warn(f"design {row} has {fault}; it is kept, but cannot reach the front. If that is a typo, call correct")
