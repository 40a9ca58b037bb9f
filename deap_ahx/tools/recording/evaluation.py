"""One recorded call of `evaluate`, wherever the toolbox's `map` sends it."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from deap_ahx.evaluators.workers import Failed
from deap_ahx.pareto.populations import broken_constraints, summed_violation
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.problem_toolbox import Outputs
from deap_ahx.tools.recording.calls import Call, Unrepeatable, inputs_of
from deap_ahx.tools.recording.entries import Entry, numbers_in, objectives_in
from deap_ahx.tools.recording.generators import ADVICE, Generators
from deap_ahx.tools.recording.layouts import Layout
from deap_ahx.tools.recording.replay import Replay, Written, last_cell, watching
from deap_ahx.trials.genomes import as_text, flat_genes
from deap_ahx.trials.running_file import RunningFile


class Task(NamedTuple):
    call: Call
    number: int | None = None  # of its trial, if it is to be evaluated
    replay: str | None = None  # or else what to repeat


@dataclass
class Outcome:
    result: Any  # what `evaluate` returned, or a `Failed`
    entry: Entry | None = None  # None for a replay
    excess: Any = None  # what `toolbox.violation` returned
    key: str | None = None  # if the entry has a replay
    violation_set_in: int | None = None  # the process, if that attribute is all that states it
    on_disk: bool = False
    unrepeatable: str | None = None  # why there is no replay
    doubt: str | None = None  # about the entry


@dataclass(frozen=True)
class Evaluation:
    """It writes its own row, since a pool gives nothing back until all of its calls have ended."""

    evaluate: Callable[..., Any]
    violation: Callable[..., Any] | None
    weights: tuple[float, ...]
    registered: str | None  # the digest of its registered arguments, or None if no replays are wanted
    generators: Generators
    layout: Layout
    file: RunningFile | None

    def __call__(self, task: Task) -> Outcome:
        if task.replay is not None:
            replay = Replay.from_json(task.replay)
            replay.apply_to(task.call.individual)
            return Outcome(replay.result)
        assert task.number is not None
        outcome = self._evaluated(task.call, task.number)
        assert outcome.entry is not None
        if self.file is not None and self.layout.fits(outcome.entry.genome):
            outcome.on_disk = self.file.append(self.layout.cells(outcome.entry), outcome.entry.seconds)
        return outcome

    def _evaluated(self, call: Call, number: int) -> Outcome:
        outcome = Outcome(None)
        before = None
        if self.registered is not None:
            states = self.generators.states()
            try:
                before = inputs_of(call)
            except Unrepeatable as why:
                outcome.unrepeatable = str(why)

        with watching(call.individual) as written:
            started = time.monotonic()
            try:
                outcome.result = self.evaluate(*call.args, **call.kwargs)
            except Exception as error:
                outcome.result = Failed(error)
            seconds = time.monotonic() - started

        weights = dict(zip(self.layout.objectives, map(float, self.weights), strict=True))
        replay = None
        if before is not None and self.registered is not None and not isinstance(outcome.result, Failed):
            try:
                if self.generators.states() != states:
                    raise Unrepeatable(ADVICE)
                key = before.key(self.registered)
                replay = Replay.of_call(call, before, key, written, outcome.result).to_json(weights)
                outcome.key = key
            except Unrepeatable as why:
                outcome.unrepeatable = str(why)
        if written.attributes and self.violation is None and not isinstance(outcome.result, Outputs):
            outcome.violation_set_in = os.getpid()

        genome = flat_genes(call.individual) or as_text(call.individual)
        entry = Entry(
            number, genome, [math.nan] * len(self.weights), None, seconds, replay=replay or last_cell(weights)
        )
        outcome.entry = self._with_results(entry, call.individual, written, outcome)
        return outcome

    def _with_results(self, entry: Entry, individual: Individual, written: Written, outcome: Outcome) -> Entry:
        result = outcome.result
        n_obj = len(self.weights)
        if isinstance(result, Failed):
            return entry._replace(reason=result.reason)
        objectives = objectives_in(result, written.fitness.get("wvalues"), self.weights)
        if objectives is None and hasattr(individual, "fitness") and broken_constraints(individual):
            return entry._replace(violation=broken_constraints(individual), reason="it breaks a constraint")
        if objectives is None:
            reason = as_text(f"evaluate returned {result!r:.80}, and not {n_obj} numbers")
            outcome.doubt = f"{reason}, so the table shows that trial as failed"
            return entry._replace(reason=reason)
        if not written.fitness and len(numbers_in(result) or ()) > n_obj:
            outcome.doubt = f"evaluate returned {result!r:.80}; the table takes the first {n_obj} as the objectives"

        entry = entry._replace(objectives=objectives, outputs=result if isinstance(result, Outputs) else None)
        try:
            if self.violation is not None:
                outcome.excess = self._excess_of(individual, objectives)
                return entry._replace(violation=summed_violation(outcome.excess))
            if "violation" in written.attributes:
                return entry._replace(violation=summed_violation(written.attributes["violation"]))
        except Exception as error:  # the program itself may never need it, so it must not stop here
            outcome.doubt = f"the table has no violation for trial {entry.number}: {Failed(error).reason}"
        return entry

    def _excess_of(self, individual: Individual, objectives: list[float]) -> Any:
        """A constraint may read the fitness, which the program has yet to set."""
        assert self.violation is not None
        if not hasattr(individual, "fitness"):
            return self.violation(individual)
        wvalues = individual.fitness.wvalues
        individual.fitness.values = objectives
        try:
            return self.violation(individual)
        finally:
            individual.fitness.wvalues = wvalues
