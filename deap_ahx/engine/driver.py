"""Taking a run to its end with the problem's own function."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from deap_ahx.engine.evolution import Evolution
from deap_ahx.engine.result import Result
from deap_ahx.engine.run import Run
from deap_ahx.engine.sprinter import Sprinter
from deap_ahx.evaluators.evaluator import Evaluator
from deap_ahx.evaluators.here import Here
from deap_ahx.evaluators.workers import PATIENCE
from deap_ahx.interrupts import Interrupts
from deap_ahx.notices import Once, warn
from deap_ahx.storage.saver import Saver

Callback = Callable[[Result], Any]

_ALTERED = (
    "the model changes its argument in place, but the design is kept as it was before; "
    "to evaluate, breed from and report the changed one, pass that step as Problem(..., repair=)"
)


class Driver:
    def __init__(self, run: Run, evaluator: Evaluator, asynchronous: bool, interrupts: Interrupts) -> None:
        self._run, self._evaluator, self._interrupts = run, evaluator, interrupts
        here = isinstance(evaluator.workers, Here)
        self._asynchronous = asynchronous and not here
        self._sprinter: Sprinter | None = None
        self._warn = Once()
        with interrupts:  # this may compile
            handled_singly = run.novelty or run.problem.stochastic or run.problem.repair
            if here and isinstance(run.search, Evolution) and not handled_singly:
                self._sprinter = Sprinter(run.problem, run.search, interrupts)
            run.search.prepare()

    def finish(self, saver: Saver | None, callback: Callback | None) -> str | None:
        """Returns why the run stopped."""
        run, evaluator, size = self._run, self._evaluator, self._run.search.pop_size
        reported, stopped_by = run.spent, run.stopped_by
        if not stopped_by:
            self._queue_unfinished()
        while not stopped_by or evaluator.busy:
            self._interrupts.check()
            generation_end = (reported // size + 1) * size
            longest = self._step(generation_end if callback else run.stopping.budget, bool(stopped_by))
            if saver:
                saver.save_if_due(longest)
            ended = not stopped_by and run.stopped_by
            if callback and not stopped_by and (ended or run.spent >= generation_end):
                reported, stopped_by = run.spent, self._call(callback)
            if stopped_by := ended or stopped_by:
                evaluator.wind_down()
        return stopped_by

    def _step(self, until: int, stopping: bool) -> float:
        """Do a little work. Returns how long the slowest evaluation that ended may have taken."""
        run, evaluator = self._run, self._evaluator
        if self._sprinter and not run.pending and run.search.started:
            return self._sprint(self._sprinter, until)
        if self._asynchronous and not stopping:
            while evaluator.has_room() and (trials := run.hand_out(1)):
                evaluator.add(trials[0].number, trials[0].x)
        elif not stopping and not evaluator.busy:
            for trial in run.batch():
                evaluator.add(trial.number, trial.x)
        longest = 0.0
        for number, (values, extras, seconds, altered) in evaluator.collect():
            run.take_back(run.pending.out[number], values, extras)
            longest = max(longest, seconds)
            if altered:
                self._warn(_ALTERED)
        return longest

    def _queue_unfinished(self) -> None:
        """What was handed out before a stop, or by `ask`."""
        if self._asynchronous:
            for trial in self._run.pending.out.values():
                self._evaluator.add(trial.number, trial.x)

    def _sprint(self, sprinter: Sprinter, until: int) -> float:
        run, evaluator, started = self._run, self._evaluator, time.monotonic()
        sprinter.deadline = started + min(PATIENCE, (run.stopping.max_seconds or np.inf) / 50)
        run.sprint(sprinter.advance, until)
        if sprinter.altered:
            self._warn(_ALTERED)
        error, sprinter.error = sprinter.error, None
        if error is not None:
            culprit, *others = run.pending.out.values()
            if run.problem.vectorized and others and isinstance(evaluator.workers, Here):
                evaluator.workers.matrix_failed(error, 1 + len(others))
            else:
                if failure := evaluator.failed_outside(culprit.number, culprit.x, error):
                    run.take_back(culprit, failure.values, None)
                for trial in others:
                    evaluator.add(trial.number, trial.x)
        return time.monotonic() - started

    def _call(self, callback: Callback) -> str | None:
        result = self._run.result()
        with self._interrupts:
            answer = callback(result)
        if answer and not isinstance(answer, bool | np.bool_):
            warn(f"the callback returned {answer!r:.40}, which stops the run as True does; return None to go on")
        return "callback" if answer else None
