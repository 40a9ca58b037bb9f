"""How a crossover learns how far its run has come."""

import math
import numbers
import secrets
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from deap_ahx.common import checks
from deap_ahx.kernels.schedule import open_ended_progress
from deap_ahx.notices import Once
from deap_ahx.tools.generations import EVIDENCE, GenerationCounter
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.limits import Budget
from deap_ahx.tools.marks import Mark, marks_of, put_mark

_BLIND_MATINGS = checks.MAX_POPULATION // 2  # more than one generation can have


@dataclass
class LoopState:
    """What one of our loops tells the crossover, through any decorators round it."""

    budget: Budget
    pop_size: int
    marks: list[Mark]  # of its first population
    donors: Sequence[Individual] = ()  # one for each child that the loop will keep
    starts: dict["Clock", tuple[int, int]] = field(default_factory=dict)  # generations and evaluations before it

    @property
    def evaluations(self) -> int:
        return self.budget.evaluations

    def spend(self, evaluations: int) -> None:
        self.budget.evaluations += evaluations
        for clock in self.starts:
            clock.follow(self)


running_loop: ContextVar[LoopState | None] = ContextVar("running_loop", default=None)


class Clock:
    """Progress from the first that there is of: the user's function, `ngen`, a budget, and the open-ended schedule."""

    def __init__(self, ngen: int | None, max_evaluations: int | None, progress: Callable[[], float] | None) -> None:
        sources = {"ngen": ngen, "max_evaluations": max_evaluations, "progress": progress}
        if len(given := [name for name, value in sources.items() if value is not None]) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if progress is not None and not callable(progress):
            raise TypeError(f"progress must be a function that returns 0 to 1, not {progress!r}; or give ngen=NGEN")
        self._ngen = None if ngen is None else checks.whole("ngen", ngen, 1)
        self._budget = None if max_evaluations is None else checks.whole("max_evaluations", max_evaluations, 1)
        self._function = progress
        self._author = secrets.randbits(62)
        self._tracked, self._run = False, 0
        self.reset()
        self._run = 0  # a new operator goes on from whatever marks it meets

    def reset(self) -> None:
        self._counter, self._uncounted_generations = GenerationCounter(), 0
        self._counted, self._estimated = 0, 0  # real evaluations, and children made since they were counted
        self._loop_budget: float | None = None
        self._last_generation_set: int | None = None
        self._set_each_generation = self._set_by_hand = False
        self._warn = Once()
        self._leave_old_marks()

    @property
    def generation(self) -> int:
        return self._uncounted_generations + (0 if self._set_each_generation else self._counter.completed())

    @generation.setter
    def generation(self, value: int) -> None:
        value = checks.whole("generation", value, 0)
        self._set_each_generation = self._last_generation_set in (value - 1, value)
        self._counter, self._uncounted_generations, self._last_generation_set = GenerationCounter(), value, value
        self._set_by_hand = True
        self._leave_old_marks()

    @property
    def evaluations(self) -> int:
        return self._counted + (0 if self._tracked else self._estimated)

    @evaluations.setter
    def evaluations(self, value: int) -> None:
        self._counted, self._estimated, self._set_by_hand = checks.whole("evaluations", value, 0), 0, True
        self._leave_old_marks()

    def read(self) -> float:
        if self._function is not None:
            return _ask(self._function)
        if self._ngen is not None:
            return min(self.generation / self._ngen, 1.0)
        budget = self._loop_budget or self._budget
        return min(self.evaluations / budget, 1.0) if budget else open_ended_progress(self.evaluations)

    def mate(self, pair: tuple[Individual, Individual], loop: LoopState | None) -> float:
        """The progress for crossing these parents, which are marked as the children that they are about to become."""
        if loop is None:
            self._loop_budget, self._set_by_hand = None, False
            self._learn_from(marks_of(pair))
        elif self not in loop.starts:
            self._join(loop)
        progress, generation = self.read(), self.generation
        if loop is None:
            self._counter.add_mating(pair)
            self._estimated += 2
            self._check(generation)
        spent = self._counted + self._estimated
        put_mark(pair, Mark(self._run, generation, spent, self._author, self._counter.matings))
        return progress

    def follow(self, loop: LoopState) -> None:
        generations, evaluations = loop.starts[self]
        self._uncounted_generations = generations + loop.evaluations // loop.pop_size
        self._counted, self._estimated = evaluations + loop.evaluations, 0
        end = evaluations + loop.budget.expected_evaluations()
        if end == math.inf:
            self._loop_budget = None
        elif evaluations:  # the loop goes on with a run, of which the operator may know the whole length
            self._loop_budget = max(end, self._budget or 0)
        else:
            self._loop_budget = end

    def count_to(self, evaluations: int) -> None:
        """Take a real count, in place of the estimate."""
        self._counted, self._estimated, self._tracked = evaluations, 0, True

    @property
    def counted(self) -> int:
        return self._counted

    def _leave_old_marks(self) -> None:
        self._run = max(time.time_ns(), self._run + 1)

    def _learn_from(self, marks: list[Mark]) -> None:
        for mark in marks:
            if mark.run == self._run and mark.author == self._author and mark.mating <= self._counter.matings:
                self._counter.meet_child_of(mark.mating)
            elif mark.run >= self._run:
                self._catch_up(mark)

    def _catch_up(self, mark: Mark) -> None:
        """Go on from a child of an earlier process, or of another operator."""
        if mark.run > self._run:
            self._run, self._counted, self._estimated = mark.run, 0, 0
            self._counter, self._uncounted_generations = GenerationCounter(), 0
        self._uncounted_generations += max(mark.generation + 1 - self.generation, 0)
        just_restarted = not self._counter.completed()  # then our own children all came after the mark
        self._counted += max(mark.evaluations - (self._counted if just_restarted else self.evaluations), 0)

    def _join(self, loop: LoopState) -> None:
        """A loop goes on from the run that made its population. Any other population starts a run."""
        inherited = [mark for mark in loop.marks if mark.run >= self._run]
        if not inherited and not self._set_by_hand:
            self.reset()
        for mark in inherited:
            if (mark.run, mark.author) != (self._run, self._author):
                self._catch_up(mark)
        loop.starts[self] = self.generation - loop.evaluations // loop.pop_size, self.evaluations
        self._counter, self._set_by_hand = GenerationCounter(), False
        self.follow(loop)

    def _check(self, generation: int) -> None:
        """Say so where the count cannot be trusted."""
        counter, anew = self._counter, "call reset() before each new run, even on an old population"
        if self._ngen is not None and not self._set_each_generation:
            by_hand = "set ahx.generation in each generation, or give max_evaluations in place of ngen"
            if not counter.by_batches and counter.lineages.count >= EVIDENCE and counter.lineages.dispersion > 2:
                self._warn(f"the crossover finds no regular generations in this loop; {by_hand}")
            elif counter.matings > _BLIND_MATINGS and not counter.completed():
                self._warn(f"the crossover sees none of its children evaluated or bred from; {by_hand}")
            elif generation > 1.5 * self._ngen:
                self._warn(f"the crossover is far past ngen={self._ngen}; {anew}. In a steady-state loop, {by_hand}")
        elif self._budget is not None:
            if self._tracked and self._estimated > self._budget:
                self._warn("the crossover sees no evaluations; call track(toolbox) after registering evaluate and map")
            elif self.evaluations > 1.5 * self._budget:
                self._warn(f"the crossover is far past max_evaluations={self._budget}; {anew}")
            elif not self._tracked and counter.batches.count == EVIDENCE and counter.batches.dispersion > 0.3:
                self._warn(
                    "the crossover counts two evaluations a call, and so misses children that are only mutated; "
                    "give ngen in place of max_evaluations, or call track(toolbox)"
                )

    def __getstate__(self) -> dict[str, Any]:
        # The toolbox that fed the count may not come along, so a copy estimates until it is fed again.
        return {**vars(self), "_counted": self.evaluations, "_estimated": 0, "_tracked": False}


def _ask(function: Callable[[], float]) -> float:
    try:
        value = function()
    except NameError as error:
        error.add_note("A loop's counter inside a function is out of reach. Write AHX(low, up, ngen=NGEN) instead.")
        raise
    if not isinstance(value, numbers.Real) or math.isnan(value):
        raise ValueError(f"progress() must return a number from 0 to 1, not {value!r}")
    return min(max(float(value), 0.0), 1.0)
