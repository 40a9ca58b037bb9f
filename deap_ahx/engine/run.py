"""The parts of a run, wired together: a design is proposed, handed out, taken back, admitted and recorded."""

from collections.abc import Callable

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.engine import trail
from deap_ahx.engine.equalities import Correcting
from deap_ahx.engine.evolution import Evolution
from deap_ahx.engine.history import History, Moment
from deap_ahx.engine.keepsakes import Keepsakes
from deap_ahx.engine.log import Log
from deap_ahx.engine.novelty import Novelty
from deap_ahx.engine.pending import Pending, Trial
from deap_ahx.engine.record import Record
from deap_ahx.engine.result import Result
from deap_ahx.engine.rows import Extras, Rows, Saved, joined
from deap_ahx.engine.search import PLAN_SIZE, Search
from deap_ahx.engine.settings import Settings
from deap_ahx.engine.stopping import Stopping
from deap_ahx.kernels.rng import new_rng
from deap_ahx.kernels.scoring import scored
from deap_ahx.notices import Once
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.space import box_of, repaired


class Run:
    def __init__(self, problem: Problem, settings: Settings, stopping: Stopping, log_megabytes: float) -> None:
        self.problem, self.settings, self.stopping = problem, settings, stopping
        self.box = box_of(problem)
        rng, width = new_rng(settings.seed), problem.n_obj + problem.n_constr
        evolution = Evolution(problem, settings, self.box, rng)
        self.search: Search = evolution
        if settings.assisted:
            from deap_ahx.assisted.search import Assisted  # which loads much of scipy

            self.search = Assisted(problem, settings, self.box, evolution)
        if problem.equalities:
            self.search = Correcting(self.search, problem, self.box)
        self._rng, self._warn = rng, Once()
        self.keepsakes = Keepsakes()
        self.novelty = Novelty(self.box, rng) if settings.unique else None
        self.pending = Pending(problem.n_var, width)
        self.record = Record(problem.n_var, width, problem.signs, log_megabytes)
        self.history = History(settings.pop_size)
        self.spent = self.failures = 0  # of the admitted evaluations; those of an earlier log do not count
        self.last_error: str | None = None

    @property
    def evaluations(self) -> int:
        return self.spent + len(self.pending.back)

    @property
    def begun(self) -> int:
        return self.spent + len(self.pending)

    @property
    def stopped_by(self) -> str | None:
        exhausted = self.novelty is not None and self.novelty.exhausted and not self.pending.out
        return self.stopping.reason(self.evaluations) or ("exhausted" if exhausted else None)

    def start_from(self, earlier: Rows) -> None:
        """Take in evaluations that were made before this run."""
        if self.novelty is not None:
            self.novelty.note(earlier.x)
        self.search.admit(earlier, np.zeros((len(earlier), PLAN_SIZE), np.int64))
        self.keepsakes.add(earlier, self.search.population())
        self.record.add(earlier)

    def begin_with(self, designs: Floats) -> None:
        """Put these designs at the head of the first batch."""
        self.pending.fresh += self.pending.new_trials(designs)
        if len(designs) < self.search.pop_size and not self.settings.assisted:
            self._propose(1)

    def hand_out(self, count: int) -> list[Trial]:
        """Up to `count` trials that nobody has yet."""
        pending, trials = self.pending, list[Trial]()
        while len(trials) < count and (pending.fresh or self._propose(count - len(trials))):
            trial = pending.fresh[0]
            self._repair(trial.x)
            if self.novelty is None or self.novelty.claim(trial.x, self._repair):
                pending.fresh.popleft()
                trials.append(pending.out.setdefault(trial.number, trial))
            else:
                pending.fresh.clear()
        return trials

    def batch(self) -> list[Trial]:
        """All trials that lack values, or else the search's next batch."""
        if not self.pending.out and not self.pending.fresh:
            self._propose(1)
        self.hand_out(len(self.pending.fresh))
        return list(self.pending.out.values())

    def take_back(self, trial: Trial, values: Floats, extras: Extras) -> None:
        """Once a whole batch is back it is admitted in the order of its proposal, so timing changes nothing."""
        pending, trial.values, trial.extras = self.pending, values, extras
        pending.back.append(trial)
        if pending.out.pop(trial.number, None) is None and self.begun > self.stopping.budget and pending.fresh:
            pending.fresh.pop()  # a design that nobody asked for has taken its place
        if not pending.out and not pending.fresh:
            self._admit()

    def sprint(self, advance: Callable[[int], None], until: int) -> None:
        """Let the compiled loop run on. `advance(count)` drives it to that many evaluations, unless time runs out."""
        search = self.search
        assert isinstance(search, Evolution) and not self.pending
        until = min(until, self.spent + search.longest_sprint, self.stopping.budget, self.stopping.next_look)
        search.set_pace(self.stopping.pace(self.spent))
        trail.follow(search.trail, self.history)
        try:
            advance(until)
        finally:
            self.end_sprint()

    def end_sprint(self) -> None:
        if not isinstance(self.search, Evolution):
            return
        admitted, moments, cut_short, plans = self.search.end_sprint()
        for moment in moments:
            self.history.add(moment)
        self.pending.numbered += len(admitted)
        self._note(admitted)
        if len(cut_short):
            self.pending.fresh += self.pending.new_trials(cut_short.x, plans)
            for trial, values, extras in zip(self.batch(), cut_short.values, cut_short.all_extras(), strict=False):
                self.take_back(trial, values, extras)

    def result(self, stopped_by: str | None = None) -> Result:
        unadmitted, _ = self.pending.evaluated()
        signs, latest = self.problem.signs, joined([self.keepsakes.attach(self.search.population()), unadmitted])
        moments = [moment for moment in self.history.moments if moment.evaluations < self.evaluations]
        moments += [Moment(self.evaluations, *scored(latest.values, signs))] if len(latest) else []
        logged, full = self.record.log(), self.record.full
        log = Log(self.problem, logged if full else joined([logged, unadmitted]), not self.record.unlogged)
        label = self.settings.label(self.evaluations) + (f" on {self.problem.name}" if self.problem.name else "")
        if self.settings.chosen:
            latest = candidates = joined([self.record.archive(), unadmitted])
        else:
            candidates = joined([self.record.candidates(), latest]) if full else log.rows
        return Result.of(
            self.problem,
            latest,
            evaluations=self.evaluations,
            failures=self.failures + _failures(unadmitted, signs),
            seed=self.settings.seed,
            label=label,
            moments=moments,
            stopped_by=stopped_by or self.stopped_by,
            log=log,
            candidates=candidates,
            generations=None if self.settings.chosen else self.evaluations / self.settings.pop_size,
        )

    def saved(self) -> Saved:
        parts = {name: part.saved() for name, part in self._parts().items()}
        return {"spent": self.spent, "failures": self.failures, **parts}

    def restore(self, saved: Saved) -> None:
        self.spent, self.failures = saved["spent"], saved["failures"]
        for name, part in self._parts().items():
            part.restore(saved[name])

    def _parts(self) -> Saved:
        names = ("search", "pending", "record", "history", "stopping", "novelty", "keepsakes")
        return {name: part for name in names if (part := getattr(self, name)) is not None}

    def _repair(self, genes: Floats) -> None:
        if self.problem.repair is not None:
            genes[:] = repaired(self.problem, genes, self.box, self._rng)
            for i in np.flatnonzero((genes < self.box.low) | (genes > self.box.up))[:1]:
                self._warn(f"repair has moved {self.problem.variable_names[i]} out of its bounds, and it stays there")

    def _propose(self, wanted: int) -> bool:
        self._admit()
        if self.begun >= self.stopping.budget or (self.novelty is not None and self.novelty.exhausted):
            return False
        under_way = self.pending.designs([*self.pending.out.values(), *self.pending.fresh])
        x, plans = self.search.propose(wanted, self.stopping.pace(self.begun), under_way)
        self.pending.fresh += self.pending.new_trials(x, plans)
        return True

    def _admit(self) -> None:
        if self.pending.back:
            rows, plans = self.pending.evaluated()
            self.search.admit(rows, plans)
            self.pending.back = []
            self._note(rows)

    def _note(self, admitted: Rows) -> None:
        self.spent += len(admitted)
        self.failures += _failures(admitted, self.problem.signs)
        if self.spent >= self.history.due:
            self.history.add(Moment(self.spent, *scored(self.search.population().values, self.problem.signs)))
        if admitted.extras:
            self.keepsakes.add(admitted, self.search.population())
        self.record.add(admitted)
        if self.spent >= self.stopping.next_look:
            self.stopping.convergence.look(self.spent, *scored(self.record.archive().values, self.problem.signs))


def _failures(rows: Rows, signs: Floats) -> int:
    return int(np.count_nonzero(scored(rows.values, signs)[1] == np.inf))
