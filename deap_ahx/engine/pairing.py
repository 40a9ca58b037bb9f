"""Finding the trial that a result belongs to: by its number, by its design, or by its order."""

import contextlib
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import matches
from deap_ahx.problems.variables import is_missing
from deap_ahx.tables.states import STATES
from deap_ahx.trials.rows import Rows
from deap_ahx.trials.table import Trials

_CORRECTIONS = {"fail": '{"state": "failed"}', "abandon": '{"state": "abandoned"}'}


def known_number(trials: Trials, given: Any) -> int:
    if isinstance(given, str) and given.strip().isdecimal():  # as a CSV reader or a form gives it
        given = int(given)
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and given % 1 == 0:
        number = int(float(given))
        if number in trials.pending:
            return number
        with contextlib.suppress(KeyError):
            trials.row(number)
            return number
    pending = ", ".join(map(str, trials.pending)) or "none"
    raise ValueError(
        f"there is no trial {given!r}; the pending ones are {pending:.200}. Call suggest for new trials, "
        "or tell a design of your own by its variables, without a number"
    )


def pending_number(trials: Trials, given: Any, call: str) -> int:
    number = known_number(trials, given)
    if number not in trials.pending:
        state = STATES[trials.row(number).info["state"][0]]
        change = _CORRECTIONS.get(call, "{...}")
        raise ValueError(f"trial {number} is already {state}; to change it, call correct({number}, {change})")
    return number


def by_number(trials: Trials, told: Sequence[Any]) -> Ints:
    """A row whose number is empty is a design of the user's own, and gets -1."""
    found = [-1 if is_missing(each) else pending_number(trials, each, "tell") for each in told]
    seen = set()
    for number in found:
        if number in seen and number >= 0:
            raise ValueError(f"trial {number} is told twice; tell it once, and use correct({number}, ...) to change it")
        seen.add(number)
    return np.array(found, np.int64)


def by_design(problem: Problem, designs: Floats, waiting: Rows) -> Ints:
    """A design that answers none of the `waiting` ones is the user's own, and gets -1."""
    places = matches(problem, problem.masked(designs.copy()), waiting.x, range(problem.n_var))
    return np.array([-1 if place is None else waiting.info["trial"][place] for place in places], np.int64)


def by_some_variables(problem: Problem, designs: Floats, names: Sequence[str], waiting: Rows) -> Ints:
    """Each design must single out one of the `waiting` by the variables with these names."""
    indices = [problem.variable_names.index(name) for name in names]
    forwards = matches(problem, designs, waiting.x, indices)
    backwards = matches(problem, designs, waiting.x[::-1], indices)
    for i, (place, other) in enumerate(zip(forwards, backwards, strict=True)):
        if place is None or other is None or place != len(waiting) - 1 - other:
            raise ValueError(
                f"row {i} names only {', '.join(names)}, which does not single out one waiting design; "
                "give all variables, or a column of trial numbers from suggest"
            )
    return np.asarray(waiting.info["trial"][np.array(forwards, np.int64)])


def warn_of_unasked(found: Ints, waiting: Rows) -> None:
    unasked = np.count_nonzero(found < 0)
    if unasked and len(found) <= len(waiting):
        warn(
            f"{unasked} of these {len(found)} designs are not ones that were asked for, so as many still wait, "
            "hold their place in the budget, and come again from ask(). Call abandon for those in `trials` that "
            "will not be run; to report rounded settings, use suggest, and tell by trial number"
        )
