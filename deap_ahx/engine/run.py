"""The parts of a run, wired together. The table of trials is the truth, and all the rest can be built from it."""

import itertools
from collections import deque
from collections.abc import Callable, Mapping

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.engine.queue import Proposal, Queue
from deap_ahx.engine.stopping import Stopping
from deap_ahx.kernels.rng import new_rng
from deap_ahx.kernels.scoring import scored
from deap_ahx.notices import Once
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import accepted_genes, clipped_genes
from deap_ahx.problems.space import Space
from deap_ahx.reporting.result import Result
from deap_ahx.search import buffer
from deap_ahx.search.duplicates import DuplicateFilter
from deap_ahx.search.equalities import Correcting
from deap_ahx.search.evolution import Evolution
from deap_ahx.search.protocol import Proposals, Request, Search, no_plans
from deap_ahx.search.settings import Settings
from deap_ahx.tables.states import ABANDONED, FAILED, PENDING
from deap_ahx.trials import noise
from deap_ahx.trials.columns import Labels
from deap_ahx.trials.extras import MemberExtras
from deap_ahx.trials.history import History, Snapshot
from deap_ahx.trials.rows import Rows, Saved, joined, new_info, states_of
from deap_ahx.trials.table import Trials


class Run:
    """A design is proposed by the search, asked for as a trial, told, and admitted to the search."""

    def __init__(self, problem: Problem, settings: Settings, stopping: Stopping, log_megabytes: float) -> None:
        self.problem, self.settings, self.stopping = problem, settings, stopping
        self.space, self._rng = Space(problem), new_rng(settings.seed)
        self.trials, self.queue = Trials(problem, log_megabytes), Queue(problem.n_var, problem.n_obj + problem.n_constr)
        self.duplicates = DuplicateFilter(self.space, self._rng) if settings.unique else None
        self.numbered = False  # whether the user has been given trial numbers
        self.summed = False  # whether an old checkpoint knew some rows' constraints only by their sum
        self.origin: int | None = None  # a checksum of the trials that it started from
        self.last_error: str | None = None
        self._warn_of_noise = Once()
        self._start_search()

    @property
    def evaluations(self) -> int:
        return self.spent + len(self.queue.back)

    @property
    def begun(self) -> int:
        return self.spent + len(self.queue)

    @property
    def stopped_by(self) -> str | None:
        ending = self.duplicates.ending if self.duplicates and not self.queue.out else None
        return self.stopping.reason(self.evaluations) or ending

    def start_from(self, rows: Rows, reasons: Mapping[int, str], labels: Labels) -> None:
        """Take in numbered trials, in any state, from before this run."""
        rows.info["earlier"] = rows.info["state"] != PENDING
        self.trials.adopt(rows, reasons, labels)
        inside = rows.inside()
        genes = clipped_genes(self.problem, inside.x)
        if self.duplicates is not None:
            self.duplicates.note(genes)
        for i in np.flatnonzero(inside.info["state"] == PENDING):
            number = int(inside.info["trial"][i])
            self.queue.out[number] = Proposal(genes[i], no_plans(1)[0], number=number)
        self._teach(self._as_genes(rows.evaluated().in_order()))

    def begin_with(self, genes: Floats) -> None:
        """Put these designs at the head of the first batch."""
        self.queue.add(Proposals(genes, no_plans(len(genes))), given=True)
        if len(genes) < self.search.pop_size and not self.settings.assisted and not self.search.started:
            self.propose(1, self.space)

    def propose(self, wanted: int, space: Space) -> bool:
        """Let the search add to the fresh proposals. False if the budget or the space is used up."""
        self._admit()
        if self.begun >= self.stopping.budget or (self.duplicates is not None and self.duplicates.ending):
            return False
        queue, serial = self.queue, self.trials.next_number + len(self.queue.fresh)
        pending = queue.genes([*queue.out.values(), *queue.fresh])
        queue.add(self.search.propose(Request(wanted, self.stopping.pace(self.begun), pending, space, serial)))
        return True

    def ask(self, count: int) -> list[Proposal]:
        """Up to `count` new pending trials."""
        return self._ask_within(self.space, count)

    def ask_fixed(self, count: int, space: Space) -> list[Proposal]:
        """The same from a part of the space. Proposals made for other parts are dropped, except the user's."""
        given, self.queue.fresh = [each for each in self.queue.fresh if each.given], deque()
        try:
            return self._ask_within(space, count)
        finally:
            self.queue.fresh.clear()
            self.queue.fresh += given[: max(self.stopping.budget - self.begun, 0)]

    def batch(self) -> list[Proposal]:
        """All trials that lack values, or else the search's next batch."""
        if not self.queue.out and not self.queue.fresh:
            self.propose(1, self.space)
        self.ask(len(self.queue.fresh))
        return list(self.queue.out.values())

    def tell(self, rows: Rows, reasons: Mapping[int, str]) -> None:
        """Finish trials. A whole batch is admitted at once in the order of its numbers, so timing changes nothing."""
        queue, pending = self.queue, self.trials.pending
        for (number, state, _, outside, _), x, values, extras in zip(
            rows.info.tolist(), rows.x, rows.values, rows.all_extras(), strict=True
        ):
            proposal = queue.out.pop(number, None)
            if proposal is None or pending[number].x.tobytes() != x.tobytes():
                genes, plan = (
                    self._as_genes(Rows(x[None], values[None], (), new_info(1, outside=outside))).x,
                    proposal.plan if proposal else no_plans(1)[0],
                )
                proposal = Proposal(genes[0], plan, number=number)
                if self.duplicates is not None and not outside:
                    self.duplicates.note(genes)
            if state != ABANDONED:
                marked = state == FAILED and np.isfinite(values).all()
                proposal.values, proposal.extras = np.full_like(values, np.nan) if marked else values, extras
                proposal.outside = outside
                queue.back.append(proposal)
        self.trials.add(rows, reasons)
        while self.begun > self.stopping.budget and queue.fresh:
            queue.fresh.pop()  # a design that nobody asked for has taken its place
        if not queue.out and not queue.fresh:
            self._admit()

    def correct(self, row: Rows, reason: str | None) -> None:
        """Replace a finished trial, and build the search again from the table."""
        self.trials.replace(row, reason)
        if self.duplicates is not None:
            self.duplicates.note(self._as_genes(row.inside()).x)
        self.queue.forget_search()
        self._start_search()
        self.stopping.forget_progress()
        rows = self._as_genes(self.trials.store.log.rows().evaluated().in_order())
        own, size = rows.where(~rows.info["earlier"]), self.settings.pop_size
        self._teach(rows.where(rows.info["earlier"]))
        self.spent = self.trials.store.unlogged
        for start in range(0, len(own), size):
            self._teach(own[start : start + size])
            self._count(own[start : start + size].values)

    def run_fast(self, advance: Callable[[int], None], until: int) -> None:
        """Let the compiled loop run on. `advance(count)` drives it to that many evaluations, unless time runs out."""
        search = self.search
        assert isinstance(search, Evolution) and not self.queue
        until = min(until, self.spent + search.buffer_size, self.stopping.budget, self.stopping.next_look)
        search.set_pace(self.stopping.pace(self.spent))
        buffer.follow(search.buffer, self.history)
        try:
            advance(until)
        finally:
            self.collect_buffer()

    def collect_buffer(self) -> None:
        """Move what the fast path has evaluated to the table. A batch that was cut short becomes pending trials."""
        if not isinstance(self.search, Evolution):
            return
        admitted, snapshots, cut_short, plans, seconds = self.search.empty_buffer()
        for snapshot in snapshots:
            self.history.add(snapshot)
        numbers = self.trials.take_numbers(len(admitted))
        self.trials.add(self.measured(np.arange(numbers.start, numbers.stop), admitted, seconds[: len(admitted)]), {})
        if admitted.extras:
            self._member_extras.add(admitted, self.search.population())
        self._count(admitted.values)
        self._look_for_convergence()
        if len(cut_short):
            self.queue.add(Proposals(cut_short.x, plans))
            done = len(cut_short.values)
            numbers_cut = np.array([each.number for each in self.batch()[:done]], np.int64)
            self.tell(self.measured(numbers_cut, cut_short[:done], seconds[len(admitted) :]), {})

    def measured(self, numbers: Ints, rows: Rows, seconds: Floats) -> Rows:
        """Evaluated genes as rows of the table."""
        info = new_info(len(rows), trial=numbers, state=states_of(rows.values, self.problem.signs), seconds=seconds)
        return Rows(self.problem.x_of(rows.x), rows.values, rows.extras, info)

    def result(self, stopped_by: str | None = None) -> Result:
        problem, trials, back = self.problem, self.trials.snapshot(), self.queue.evaluated()[0]
        members = joined([self._member_extras.attach(self.search.population()), back.inside()])
        members = Rows(problem.x_of(members.x), members.values, members.extras)
        snapshots = [snapshot for snapshot in self.history.snapshots if snapshot.evaluations < self.evaluations]
        snapshots += [Snapshot(self.evaluations, *scored(members.values, problem.signs))] if len(members) else []
        return Result(
            trials=trials,
            candidates=self.trials.store.archive() if self.settings.chosen else members,
            evaluations=self.evaluations,
            failures=self.failures + int((states_of(back.values, problem.signs) == FAILED).sum()),
            seed=self.settings.seed,
            label=self.settings.label(self.evaluations) + (f" on {problem.name}" if problem.name else ""),
            snapshots=snapshots,
            stopped_by=stopped_by or self.stopped_by,
            generations=None if self.settings.chosen else self.evaluations / self.settings.pop_size,
        )

    def checked_result(self, stopped_by: str | None = None) -> Result:
        """The result for the user, after any warning that it needs."""
        if not (self.problem.noisy or self._warn_of_noise.given) and (sign := noise.disagreement(self.trials)):
            self._warn_of_noise(f"{sign}. If that is noise, {noise.ADVICE}")
        return self.result(stopped_by).checked(self.last_error)

    def saved(self) -> Saved:
        """All but the table."""
        counts = {"spent": self.spent, "failures": self.failures}
        notes = {"numbered": self.numbered, "summed": self.summed, "origin": self.origin}
        return {**counts, **notes, **{key: part.saved() for key, part in self._parts().items()}}

    def restore(self, saved: Saved) -> None:
        self.spent, self.failures = saved["spent"], saved["failures"]
        self.numbered, self.summed, self.origin = saved["numbered"], saved["summed"], saved["origin"]
        for key, part in self._parts().items():
            part.restore(saved[key])

    def _parts(self) -> Saved:
        parts = {"search": self.search, "queue": self.queue, "history": self.history, "stopping": self.stopping}
        return {
            **parts,
            "member_extras": self._member_extras,
            **({"duplicates": self.duplicates} if self.duplicates else {}),
        }

    def _start_search(self) -> None:
        problem, settings, box = self.problem, self.settings, self.space.box
        n_position = getattr(problem, "n_position", 0)
        evolution = Evolution(settings, box, problem.signs, problem.n_constr, self._rng, not problem.plain, n_position)
        self.search: Search = evolution
        if settings.assisted:
            from deap_ahx.search.assisted import Assisted  # which loads much of scipy

            self.search = Assisted(problem, settings, box, evolution, self._warn_of_noise)
        if problem.equalities:
            self.search = Correcting(self.search, problem, box)
        self._member_extras, self.history = MemberExtras(), History(settings.pop_size)
        self.spent = self.failures = 0  # of the admitted evaluations; earlier trials do not count

    def _ask_within(self, space: Space, count: int) -> list[Proposal]:
        queue, asked, found = self.queue, list[Proposal](), True
        while found and len(asked) < count and (queue.fresh or self.propose(count - len(asked), space)):
            taken = list(itertools.islice(queue.fresh, count - len(asked)))
            if space.restricted and (raw := [each for each in taken if not each.settled]):
                for each, genes in zip(raw, space.settled(queue.genes(raw), self._rng), strict=True):
                    each.genes, each.settled = genes, True
            if (duplicates := self.duplicates) is not None:
                new = list(itertools.takewhile(lambda each: duplicates.claim(each.genes, space), taken))
                found, taken = len(new) == len(taken), new
            for each, number in zip(taken, self.trials.open(self.problem.x_of(queue.genes(taken))), strict=True):
                each.number, queue.out[number] = number, queue.fresh.popleft()
            asked += taken
        if not found:
            queue.fresh.clear()
        return asked

    def _as_genes(self, rows: Rows) -> Rows:
        """A design outside the space keeps its place there, for a model to learn from."""
        problem, outside = self.problem, rows.info["outside"][:, None]
        genes = np.where(outside, problem.genes_of(rows.x), accepted_genes(problem, rows.x))
        return Rows(genes, rows.values, rows.extras, rows.info)

    def _teach(self, rows: Rows, plans: Ints | None = None) -> None:
        plans, outside = no_plans(len(rows)) if plans is None else plans, rows.info["outside"]
        if outside.any():
            self.search.observe(rows.where(outside))
            rows, plans = rows.where(~outside), plans[~outside]
        self.search.admit(rows, plans)
        if rows.extras:
            self._member_extras.add(rows, self.search.population())

    def _admit(self) -> None:
        if self.queue.back:
            rows, plans = self.queue.evaluated()
            self._teach(rows, plans)
            self.queue.back = []
            self._count(rows.values)
            self._look_for_convergence()

    def _count(self, values: Floats) -> None:
        self.spent += len(values)
        self.failures += int(np.count_nonzero(scored(values, self.problem.signs)[1] == np.inf))
        if self.spent >= self.history.due and len(members := self.search.population()):
            self.history.add(Snapshot(self.spent, *scored(members.values, self.problem.signs)))

    def _look_for_convergence(self) -> None:
        if self.spent >= self.stopping.next_look:
            self.stopping.convergence.look(self.spent, *scored(self.trials.store.archive().values, self.problem.signs))
