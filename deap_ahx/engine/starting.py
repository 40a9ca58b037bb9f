"""Starting a new run: from nothing, from designs to evaluate, or from earlier trials."""

import dataclasses
import zlib
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.common import checks
from deap_ahx.common.arrays import Floats
from deap_ahx.engine.options import Options
from deap_ahx.engine.run import Run
from deap_ahx.engine.stopping import Stopping
from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import accepted_genes
from deap_ahx.reporting.result import Result
from deap_ahx.search.auto import expected_evaluations
from deap_ahx.search.settings import Settings
from deap_ahx.storage import checkpoint, stored_trials
from deap_ahx.tables.columns import points
from deap_ahx.tables.table import Table
from deap_ahx.trials.log import Log
from deap_ahx.trials.reading import (
    Reading,
    faults_of,
    names_of,
    numbered,
    read_designs,
    read_trials,
    require_active_values,
    table_for,
    table_of,
)
from deap_ahx.trials.table import Trials

_MOST_NOISY_VARIABLES = 100


def empty_run(problem: Problem, options: Options, workers: int = 1) -> Run:
    """`workers` counts those that wait for each other."""
    budget = options.max_evaluations
    expected = expected_evaluations(budget, options.max_seconds)
    budget = None if budget is None else checks.whole("max_evaluations", budget, 1, checks.MAX_EVALUATIONS)
    settings = Settings.checked(problem, expected, workers, **vars(options))
    stopping = Stopping(settings.pop_size, budget, options.max_seconds, options.tolerance)
    return Run(problem, settings, stopping, options.log_megabytes)


def new_run(problem: Problem, options: Options, workers: int = 1) -> Run:
    earlier = None if options.trials is None else earlier_trials(problem, options.trials)
    start = None if options.initial is None else _initial(problem, options.initial)
    if earlier is not None and not problem.noisy:
        options = dataclasses.replace(options, unique=checks.flag("unique", options.unique) or True)
    if isinstance(start, Reading):
        if earlier is not None:
            raise ValueError("initial= holds a log, and trials= is given too; join the two tables as trials=")
        earlier, start = start, None
    if problem.noisy and (problem.n_var > _MOST_NOISY_VARIABLES or problem.n_constr > checks.MAX_OBJECTIVES):
        raise ValueError(
            f"noisy=True needs a model of each output, which takes at most {_MOST_NOISY_VARIABLES} variables and "
            f"{checks.MAX_OBJECTIVES} constraints; average several readings inside your function instead"
        )
    run = empty_run(problem, options, workers)
    size, budget = run.settings.pop_size, run.stopping.max_evaluations
    if budget is not None and not run.settings.assisted and options.trials is None:
        checks.whole("max_evaluations (pop_size or more)", budget, max(size - len(earlier.rows if earlier else ()), 1))
    run.space.require_room()
    if earlier is not None:
        run.start_from(*numbered(earlier), earlier.labels)
        run.numbered, run.origin = options.trials is not None, checksum(earlier)
    if start is not None:
        most, limit = (run.stopping.budget, "max_evaluations") if run.settings.chosen else (size, "pop_size")
        if len(start) > most:
            raise ValueError(f"initial has {len(start)} designs, but {limit} is {most}; raise it, or give fewer")
        run.begin_with(start[: run.stopping.budget])
    return run


def earlier_trials(problem: Problem, source: Any) -> Reading:
    """From anything that `trials=` takes."""
    if isinstance(source, Reading):
        return source
    if isinstance(source, str | PathLike) and checkpoint.is_checkpoint(source):
        source = stored_trials.read(source)
    if isinstance(source, str | PathLike):
        return reported(table_for(problem, source), problem)
    if isinstance(source, list | tuple) and not source:
        source = Trials(problem)
    if isinstance(trials := getattr(source, "trials", source), Trials):
        return reported(_table_of_trials(trials), problem)
    if (table := table_of("the table of trials", source)) is None:
        raise TypeError(
            f"trials takes a file, a DataFrame, a list of dicts, a checkpoint or a run's .trials, not {source!r:.80}"
        )
    return reported(table, problem)


def reported(table: Table, problem: Problem) -> Reading:
    """The table's trials, after a warning about any that cannot reach the front."""
    reading = read_trials(table, problem)
    if reading.faults:
        row = min(reading.faults)
        count, first = f"{len(reading.faults):,} of {len(reading.rows):,}", table.where(reading.sources[row])
        warn(
            f"{table.path} has {count} rows outside the problem's space; they are kept, but cannot reach the front. "
            f"The first, {first}, has {reading.faults[row]}"
        )
    if partial := reading.partial.sum():
        first = table.where(reading.sources[reading.partial.argmax()])
        warn(f"{table.path} has only some results in {partial:,} of its rows, from {first}; they stay pending")
    return reading


def trials_of(table: Table, problem: Problem) -> Trials:
    reading, trials = reported(table, problem), Trials(problem)
    trials.adopt(*numbered(reading), reading.labels)
    return trials


def checksum(reading: Reading) -> int:
    rows = reading.rows
    return zlib.crc32(b"".join(part.tobytes() for part in (rows.x, rows.values, rows.info["state"])))


def checked_designs(problem: Problem, x: Floats, role: str) -> tuple[Floats, list[bool]]:
    """The designs, and which lie outside the space. Only a problem with a `repair` may have such."""
    x = problem.masked(x)
    faults = faults_of(problem, x, problem.labels)
    for row, fault in faults.items():
        usable = np.isfinite(problem.genes_of(x[[row]])).all() and not (problem.integer & (x[row] % 1 > 0)).any()
        if problem.repair is None or not usable:
            raise ValueError(f"{role} design {row} has {fault}")
    return x, [row in faults for row in range(len(x))]


def _table_of_trials(trials: Trials) -> Table:
    if trials.store.unlogged:
        warn(f"the earlier run kept only {len(trials):,} of its trials in full; those and its archive are taken")
    return Table.of_columns("the table of trials", trials.columns(trials.rows_and_archive()))


def _initial(problem: Problem, initial: Any) -> Floats | Reading:
    """Genes to evaluate first, or a log, whose rows have their values already."""
    if isinstance(initial, Log | Trials):
        return earlier_trials(problem, initial)
    if isinstance(initial, Result):
        return _genes(problem, problem.read_x(initial.x if problem.plain else initial.designs, "initial"))
    if isinstance(initial, str | PathLike):
        table: Table | None = table_for(problem, initial)
    else:
        if hasattr(initial, "x") and "x" not in problem.variable_names:  # another optimiser's result
            initial = initial.x
        table = table_of("initial", initial) if hasattr(initial, "columns") or isinstance(initial, list) else None
    if table is not None:
        places = table.places(names_of(problem))
        if set(problem.output_names) <= set(places) and table.own_column("failed", names_of(problem)) is not None:
            return reported(table, problem)
        if set(problem.objective_names) <= set(places):
            warn(
                "the designs in initial= will be evaluated again; to keep the results beside them, pass them as trials="
            )
        if not table.typed:
            return _genes(problem, _designs_in_file(table, problem))
    return _genes(problem, problem.read_x(np.atleast_1d(initial) if np.isscalar(initial) else initial, "initial"))


def _designs_in_file(table: Table, problem: Problem) -> Floats:
    if not (table.places(problem.variable_names) and (problem.labels or problem.conditions)):
        return points(table, problem.variable_names, "variables")
    x, labels = read_designs(table, problem)
    rows = np.flatnonzero(~np.isnan(x).all(axis=1))
    require_active_values(table, problem, x, rows)
    for row, fault in faults_of(problem, x[rows], labels).items() if labels != problem.labels else ():
        raise ValueError(f"{table.path}, {table.where(rows[row])} has {fault}")
    return x[rows]


def _genes(problem: Problem, x: Floats) -> Floats:
    x, _ = checked_designs(problem, x, "initial")
    return accepted_genes(problem, x)
