"""Deciding which calls of `evaluate` must be made, and keeping what comes back."""

import contextlib
import json
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from deap_ahx.evaluators.workers import Failed
from deap_ahx.notices import Once
from deap_ahx.problems.problem import Problem
from deap_ahx.tools.problem_toolbox import Outputs
from deap_ahx.tools.recording.books import GenomeBook, ProblemBook, Stored
from deap_ahx.tools.recording.calls import Call, Unrepeatable, inputs_of, registered_arguments
from deap_ahx.tools.recording.entries import objectives_in
from deap_ahx.tools.recording.evaluation import Evaluation, Outcome, Task
from deap_ahx.tools.recording.generators import Generators
from deap_ahx.tools.recording.replay import Replay
from deap_ahx.trials.genomes import as_text, flat_genes
from deap_ahx.trials.table import Trials

Map = Callable[[Evaluation, list[Task]], Iterable[Outcome]]

_SPREADSHEET_ROUNDING = 1e-12  # a file that a spreadsheet has saved keeps 15 digits


class Recorder:
    def __init__(
        self,
        toolbox: Any,
        path: Path | None,
        reuse: bool,
        variable_names: Sequence[str] | None,
        names: Sequence[str] | None,
    ) -> None:
        self.toolbox = toolbox
        self.evaluate = toolbox.evaluate
        self.trials = Trials(Problem(None, [0], [0]))  # until an individual shows its shape
        self._path = path
        self._reuse = reuse
        self._names = variable_names, names
        self._operators = getattr(toolbox, "operators", None)  # of `toolbox_for`
        self._book: GenomeBook | ProblemBook | None = None
        self._replays: dict[str, str] = {}
        self._registered = registered_arguments(self.evaluate) if reuse or path else None
        self._generators = Generators(self.evaluate)
        self._stored_genes: set[str] = set()  # of the file's replays, until the first of those is used
        self._lock = threading.Lock()
        self._warn_of_doubt = Once()
        self._warn_of_cost = Once()
        self._warn_of_file = Once()
        if self._operators:
            problem = self._operators.problem
            self._start(ProblemBook(self.trials, path, problem), tuple(-problem.signs))

    def outcomes(self, calls: list[Call], map_: Map | None) -> list[Outcome]:
        """Make or repeat these calls through the toolbox's `map`, or without one here, each after the last."""
        if map_ is None:
            return [outcome for call in calls for outcome in self._batch([call], None)]
        return self._batch(calls, map_)

    def _batch(self, calls: list[Call], map_: Map | None) -> list[Outcome]:
        """An error is raised once all rows are kept."""
        with self._lock:
            ready = self._make_room_for(calls)
        if not ready:
            self._warn_of_doubt("an evaluation is not recorded, since no individual with a fitness has come yet")
            return [Outcome(self.evaluate(*call.args, **call.kwargs)) for call in calls]

        # A call that is like an earlier one of the batch waits for that one, which it may then repeat.
        keys = [self._key_of(call) for call in calls]
        first_with = {key: i for i, key in reversed(list(enumerate(keys)))}
        waiting = {i for i, key in enumerate(keys) if key and key not in self._replays and first_with[key] < i}
        outcomes: dict[int, Outcome] = {}
        for places in sorted(set(range(len(calls))) - waiting), sorted(waiting):
            tasks = {i: self._task(calls[i], keys[i]) for i in places}
            outcomes |= self._run(tasks, map_)

        for i, outcome in outcomes.items():
            if self._operators and isinstance(outcome.result, Outputs):  # so that `violation` need not run the model
                self._operators.noted(calls[i].individual, outcome.result.outputs)
        return [outcomes[i] for i in range(len(calls))]

    def _start(self, book: GenomeBook | ProblemBook, weights: tuple[float, ...]) -> None:
        self._book = book
        self._weights = weights
        if self._reuse:
            self._replays = dict(filter(None, map(self._checked_replay, book.stored)))
            self._stored_genes = {key.partition("-")[0] for key in self._replays}
        book.stored.clear()

    def _checked_replay(self, stored: Stored) -> tuple[str, str] | None:
        """Its key and its text, unless someone has edited the row since."""
        with contextlib.suppress(ValueError, TypeError, LookupError, AttributeError):
            if "key" not in json.loads(stored.replay):
                return None
            replay = Replay.from_json(stored.replay)
            objectives = objectives_in(replay.result, replay.fitness.get("wvalues"), self._weights) or np.nan
            if np.allclose(objectives, stored.objectives, rtol=_SPREADSHEET_ROUNDING, atol=0, equal_nan=True):
                return replay.key, stored.replay
        self._warn_of_file(f"a row of {self._path} has been changed since it was written, so it is not reused")
        return None

    def _make_room_for(self, calls: list[Call]) -> bool:
        """False if there is no table yet, and these calls do not say what its columns are."""
        for call in calls:
            individual = call.individual
            if self._book is None:
                if not hasattr(individual, "fitness"):
                    return False
                weights = tuple(individual.fitness.weights)
                first = flat_genes(individual) or as_text(individual)
                self._start(GenomeBook(self.trials, self._path, weights, first, *self._names), weights)
            assert self._book is not None
            self._book.make_room_for(flat_genes(individual) or "")
        return True

    def _key_of(self, call: Call) -> str | None:
        with contextlib.suppress(Unrepeatable):
            return inputs_of(call).key(self._registered) if self._reuse and self._registered else None
        return None

    def _task(self, call: Call, key: str | None) -> Task:
        if key in self._replays:
            self._stored_genes.clear()
            return Task(call, replay=self._replays[key])
        if key and key.partition("-")[0] in self._stored_genes:
            self._warn_of_cost(
                f"{self._path} has these genes, but they are evaluated again, since an attribute of the individual or "
                "an argument of evaluate differs. If that is a name or a time, keep it elsewhere"
            )
        with self._lock:
            return Task(call, number=self.trials.take_numbers(1)[0])

    def _run(self, tasks: dict[int, Task], map_: Map | None) -> dict[int, Outcome]:
        """A replay that changes its individual goes through `map` too, which may hand it a copy, as it would have."""
        here = self._evaluation(elsewhere=False)
        outcomes = {}
        for i, task in tasks.items():
            if map_ is None or (task.replay and not Replay.from_json(task.replay).changes_individual):
                outcomes[i] = here(task)
        sent = [i for i in tasks if i not in outcomes]
        try:
            if map_ is not None and sent:
                returned = iter(map_(self._evaluation(elsewhere=True), [tasks[i] for i in sent]))
                for i, outcome in zip(sent, returned, strict=True):
                    outcomes[i] = outcome
                    if isinstance(outcome.result, Failed) and isinstance(returned, map):  # the rest have not begun
                        break
        finally:
            with self._lock:
                for i in sorted(outcomes):
                    self._keep(outcomes[i])
        for outcome in outcomes.values():
            if isinstance(outcome.result, Failed):
                raise outcome.result.error
        return outcomes

    def _evaluation(self, elsewhere: bool) -> Evaluation:
        assert self._book is not None
        violation = None if self._operators else getattr(self.toolbox, "violation", None)
        return Evaluation(
            evaluate=self.evaluate,
            violation=_portable(violation) if violation and elsewhere else violation,
            weights=self._weights,
            registered=self._registered,
            generators=self._generators,
            layout=self._book.layout,
            file=self._book.file if elsewhere else None,  # here, rows are written under the lock
        )

    def _keep(self, outcome: Outcome) -> None:
        book = self._book
        entry = outcome.entry
        if book is None or entry is None:
            return
        book.make_room_for(entry.genome)
        book.add(entry)
        if self._reuse and outcome.key and entry.replay:
            self._replays[outcome.key] = entry.replay
        if book.file and not outcome.on_disk and not book.file.append(book.layout.cells(entry), entry.seconds):
            self._warn_of_file(f"{self._path} can no longer be written; save the table with trials.to_csv")
        if outcome.violation_set_in not in (None, os.getpid()):
            self._warn_of_doubt(
                "evaluate sets the violation on a worker's copy of the individual, so the table has it, but selection "
                'does not; write toolbox.register("violation", ...) for our loops, or set it in your own'
            )
        if outcome.doubt:
            self._warn_of_doubt(outcome.doubt)
        if outcome.unrepeatable and self._reuse:
            self._warn_of_cost(f"trial {entry.number} and others like it cannot be reused: {outcome.unrepeatable}")


def _portable(function: Callable[..., Any]) -> Callable[..., Any]:
    """A program may use a lambda that it never sends to its workers itself."""
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        import joblib

        return joblib.wrap_non_picklable_objects(function)
    return function
