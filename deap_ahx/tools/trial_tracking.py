"""A table of trials from any DEAP loop."""

import functools
import threading
import time
from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.evaluators.workers import Failed
from deap_ahx.files import anchored
from deap_ahx.notices import warn
from deap_ahx.problems.problem import UNBOUNDED, Problem
from deap_ahx.tables.states import COMPLETE
from deap_ahx.tools import tracking
from deap_ahx.tools.individuals import Individual, fitness_weights
from deap_ahx.tools.problem_toolbox import Outputs
from deap_ahx.trials.rows import Extras, Rows, new_info, states_of
from deap_ahx.trials.running_file import RunningFile
from deap_ahx.trials.table import Trials


def track_trials(toolbox: Any, path: str | PathLike[str] | None = None, reuse: bool = False) -> Trials:
    """Record every evaluation that a toolbox makes, in any loop and with a parallel `map` too.

    Call it after registering `evaluate` and `map`. Individuals must be flat sequences of numbers of one length.
    Their columns are x1, x2, ... and f1, f2, ..., or the problem's names if the toolbox is from `toolbox_for`.
    An exception in `evaluate` is recorded with its reason, and then raised as usual.

    Args:
        toolbox: Its `evaluate` and `map` are wrapped in place.
        path: A CSV file that gets each row as soon as its evaluation ends. The rows of an existing file open the table.
        reuse: Do not evaluate a design that is in the table already. A killed run that is started again with its seed
            then pays for nothing twice, provided that `evaluate` itself draws nothing from `random`.

    Returns:
        The table, which grows as the loop runs.

    >>> from deap import base, benchmarks
    >>> class Fitness(base.Fitness):
    ...     weights = (-1.0, -1.0)
    >>> class Individual(list):
    ...     fitness = Fitness()
    >>> toolbox = base.Toolbox()
    >>> toolbox.register("evaluate", benchmarks.zdt1)
    >>> trials = track_trials(toolbox)
    >>> toolbox.evaluate(Individual([0.25, 0.0]))
    (0.25, 0.5)
    >>> trials[0]["x1"], trials[0]["f2"]
    (0.25, 0.5)
    """
    if not hasattr(toolbox, "evaluate"):
        raise ValueError('register "evaluate" in the toolbox before calling track_trials')
    with tracking.outermost(toolbox):  # so that AHX counts a reused evaluation as it did the first time
        if isinstance(getattr(toolbox.evaluate, "func", None), _TrackedEvaluate):
            raise ValueError("this toolbox's trials are tracked already; use the table that the first call returned")
        recorder = _Recorder(toolbox, path, checks.flag("reuse", reuse))
        toolbox.register("evaluate", _TrackedEvaluate(recorder))
        toolbox.register("map", _TrackedMap(recorder, toolbox.map))
    return recorder.trials


class _Evaluated(NamedTuple):
    fitness: Any  # what `evaluate` returned, or a `Failed`
    row: Rows
    on_disk: bool


class _Evaluation(NamedTuple):
    """What `map` sends to a worker. It writes its own row, since a pool gives nothing back until all have ended."""

    evaluate: Callable[..., Any]
    problem: Problem
    file: RunningFile | None

    def __call__(self, task: tuple[int, Individual]) -> _Evaluated:
        (number, individual), problem, started = task, self.problem, time.monotonic()
        x, values = _design(problem, individual), np.full((1, problem.n_obj + problem.n_constr), np.nan)
        extras: Extras = None
        try:
            fitness = self.evaluate(individual)
            if isinstance(fitness, Outputs):
                values[0], extras = fitness.values, fitness.extras
            elif fitness is not None and len(fitness) == problem.n_obj:  # a ConstrainedFitness may get none
                values[0] = [*fitness, *[getattr(individual, "violation", 0.0)] * problem.n_constr]
        except Exception as error:
            fitness = Failed(error)
        info = new_info(1, trial=number, state=states_of(values, problem.signs), seconds=time.monotonic() - started)
        row = Rows(x, values, [extras] if extras else (), info)
        return _Evaluated(fitness, row, self.file is not None and self.file.append(row, _reason(fitness)))


class _Recorder:
    def __init__(self, toolbox: Any, path: str | PathLike[str] | None, reuse: bool) -> None:
        self.toolbox, self.evaluate, self._reuse = toolbox, toolbox.evaluate, reuse
        self._path, self._operators = None if path is None else anchored(path), getattr(toolbox, "operators", None)
        self.trials, self._lock = (
            Trials(Problem(None, [0], [0])),
            threading.Lock(),
        )  # until an individual shows its shape
        self._evaluation: _Evaluation | None = None
        self._known: dict[bytes, Floats] = {}
        if self._operators:
            self._start(self._operators.problem)

    def fitnesses(self, individuals: list[Individual], map_: Callable[..., Iterable[Any]]) -> list[Any]:
        if not individuals:
            return []
        with self._lock:
            evaluation = self._evaluation or self._start(_problem_of(individuals[0]))
            keys = [_design(evaluation.problem, individual).tobytes() for individual in individuals]
            firsts = {key: i for i, key in reversed(list(enumerate(keys))) if key not in self._known}
            todo = sorted(firsts.values()) if self._reuse else list(range(len(keys)))
            tasks = [(n, individuals[i]) for n, i in zip(self.trials.take_numbers(len(todo)), todo, strict=True)]
        found, errors = {}, []
        outcomes = iter(map_(evaluation, tasks))
        for i, outcome in zip(todo, outcomes, strict=True):
            self._record(outcome)
            found[i] = outcome.fitness
            if isinstance(outcome.fitness, Failed):
                errors.append(outcome.fitness.error)
                if isinstance(outcomes, map):  # the rest have not begun
                    break
        if errors:
            raise errors[0]
        for i, fitness in found.items():
            if self._operators and isinstance(fitness, Outputs):  # so that `violation` need not run the model again
                self._operators.noted(individuals[i], fitness.values)
        return [found[i] if i in found else self._recalled(individuals[i], keys[i]) for i in range(len(keys))]

    def _start(self, problem: Problem) -> _Evaluation:
        self.trials.start(problem)
        file = None if self._path is None else RunningFile(self._path, self.trials)
        rows = self.trials.rows()
        for number, state, x, values in zip(rows.info["trial"], rows.info["state"], rows.x, rows.values, strict=True):
            if self._reuse and (state == COMPLETE or number not in self.trials.reasons):  # an error is tried again
                self._known[(x + 0.0).tobytes()] = values
        self._evaluation = _Evaluation(self.evaluate, problem.without_function(), file)
        return self._evaluation

    def _record(self, outcome: _Evaluated) -> None:
        assert self._evaluation is not None
        row, reason = outcome.row, _reason(outcome.fitness)
        with self._lock:
            self.trials.add(row, {int(row.info["trial"][0]): reason} if reason else {})
            if self._reuse and not reason:
                self._known[row.x[0].tobytes()] = row.values[0]
            if self._evaluation.file and not outcome.on_disk and not self._evaluation.file.append(row, reason):
                warn(f"{self._path} can no longer be written; save the table with trials.to_csv")

    def _recalled(self, individual: Individual, key: bytes) -> tuple[float, ...]:
        if self._operators:
            return tuple(self._operators.noted(individual, self._known[key]))
        return tuple(self._known[key].tolist())


class _TrackedEvaluate:
    __slots__ = ("recorder",)  # `register` would copy attributes

    def __init__(self, recorder: _Recorder) -> None:
        self.recorder = recorder

    def __call__(self, individual: Individual) -> Any:
        return self.recorder.fitnesses([individual], map)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Untracked, (self.recorder.evaluate,)


class _Untracked(NamedTuple):
    """A copy of a tracked `evaluate`, whose rows could not reach the table."""

    evaluate: Callable[..., Any]

    def __call__(self, individual: Individual) -> Any:
        warn("this evaluation is not recorded; call track_trials after registering map, and evaluate by toolbox.map")
        return self.evaluate(individual)


class _TrackedMap:
    __slots__ = ("map", "recorder")

    def __init__(self, recorder: _Recorder, map_: Callable[..., Iterable[Any]]) -> None:
        self.recorder, self.map = recorder, map_

    def __call__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterable[Any]:
        if function is not self.recorder.toolbox.evaluate:
            return self.map(function, *args, **kwargs)
        if not isinstance(tracking.uncounted(function).func, _TrackedEvaluate):
            raise ValueError('"evaluate" was changed after track_trials; register and decorate it first')
        return self.recorder.fitnesses(list(*args), lambda *arguments: self.map(*arguments, **kwargs))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (self.map,)


def _problem_of(individual: Individual) -> Problem:
    """A toolbox states no bounds, so the table takes any number."""
    weights = fitness_weights(individual)
    return Problem(None, -UNBOUNDED, UNBOUNDED, n_var=len(individual), n_obj=len(weights), maximize=weights > 0)


def _design(problem: Problem, individual: Individual) -> Floats:
    genes = checks.floats("for track_trials, an individual", individual)
    if genes.shape != (problem.n_var,):
        raise ValueError(f"track_trials needs {problem.n_var} numbers in each individual, not shape {genes.shape}")
    return problem.x_of(genes[None]) + 0.0  # -0.0 is 0.0


def _reason(fitness: Any) -> str | None:
    return fitness.reason if isinstance(fitness, Failed) else None
