"""The assisted search. It keeps a bounded part of what it is told, so its time does not grow with the record."""

import numpy as np
from threadpoolctl import ThreadpoolController

from deap_ahx.arrays import Floats, Ints
from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.kernels.scoring import scored
from deap_ahx.kernels.variation import Box
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.space import spread_over
from deap_ahx.search.evolution import Evolution
from deap_ahx.search.protocol import Pace, Proposals, Request, no_plans
from deap_ahx.search.screening import Screening
from deap_ahx.search.settings import Settings
from deap_ahx.surrogate.models import Surrogate, first_shapes
from deap_ahx.trials.rows import Rows, Saved, joined

_BEST, _LATEST, _EARLIEST = 130, 60, 20  # rows that the model learns from; the earliest span the whole box
_MOST_ON_FRONT = 400
_LEAST_SUCCESSES = 3
_SEARCH_STREAM = 3
_LIBRARIES = ThreadpoolController()


class Assisted:
    """A `Search`. After `settings.assisted` evaluations it hands over to `evolution`, which has seen them all."""

    def __init__(self, problem: Problem, settings: Settings, box: Box, evolution: Evolution) -> None:
        self.pop_size, self._settings, self._box, self._signs = settings.pop_size, settings, box, problem.signs
        self._evolution, self._screening = evolution, Screening(problem.n_obj, settings, box)
        self._known = self._front = Rows(np.empty((0, problem.n_var)), np.empty((0, problem.n_obj + problem.n_constr)))
        self._shapes = first_shapes(box, problem.n_obj, problem.n_constr)
        self._told = self._rounds = self._refined_at = 0
        self._handed_over = False

    @property
    def started(self) -> bool:
        return self._told > 0

    def prepare(self) -> None:
        self._evolution.prepare()
        self._screening.prepare()

    def population(self) -> Rows:
        return self._evolution.population() if self._handed_over or not len(self._front) else self._front

    def propose(self, request: Request) -> Proposals:
        self._handed_over |= request.pace.begun >= self._settings.assisted
        if self._handed_over:
            return self._evolution.propose(request)
        self._rounds = request.serial
        with _LIBRARIES.limit(limits=1, user_api="blas"):  # on such small matrices, threads are five times as slow
            x = self._designs(request.wanted, request.pace, request.pending)
        return Proposals(x, no_plans(len(x)))

    def observe(self, rows: Rows) -> None:
        pass

    def admit(self, rows: Rows, plans: Ints) -> None:
        self._evolution.admit(rows, plans)
        self._told += len(rows)
        if not self._handed_over:
            rows = Rows(rows.x, rows.values)
            front, known = joined([self._front, rows]).best(self._signs), joined([self._known, rows])
            self._front = front[self._best_places(front, _MOST_ON_FRONT)]
            kept = np.union1d(self._best_places(known, _BEST), np.arange(min(len(known), _EARLIEST)))
            self._known = known[np.union1d(kept, np.setdiff1d(np.arange(len(known)), kept)[-_LATEST:])]

    def saved(self) -> Saved:
        counts = [self._told, self._rounds, self._refined_at, self._handed_over]
        own = {
            "known": {"x": self._known.x, "values": self._known.values},
            "front": {"x": self._front.x, "values": self._front.values},
            "shapes": self._shapes,
            "counts": counts,
        }
        return {**self._evolution.saved(), "assisted": own}

    def restore(self, saved: Saved) -> None:
        self._evolution.restore(saved)
        own = saved["assisted"]
        self._known, self._front, self._shapes = Rows(**own["known"]), Rows(**own["front"]), own["shapes"]
        self._told, self._rounds, self._refined_at, self._handed_over = own["counts"]

    def _designs(self, wanted: int, pace: Pace, pending: Floats) -> Floats:
        self._rounds += 1
        rng = np.random.default_rng([self._settings.seed, _SEARCH_STREAM, self._rounds])
        # One more design tells a model less and less, so later rounds share one among several.
        count = max(wanted, self._settings.batch_size, min(1 + self._told // 60, 5))
        first = min(2 * len(self._box.low) + 2, 10 + len(self._box.low) // 2, pace.budget // 2)
        missing, left = first - self._told - len(pending), pace.budget - pace.begun
        f, violation = scored(self._known.values, self._signs)
        if missing > 0 or np.isfinite(violation).sum() < _LEAST_SUCCESSES:
            return self._scattered(min(max(missing, count), left), rng)
        model, (ranked, _) = self._model(), best_by_crowding(f, violation, len(f))
        front_f, front_violation = scored(self._front.values, self._signs)
        to_beat = model.normalised(front_f[front_violation == 0])
        return self._screening.pick(min(count, left), model, self._known.x[ranked], to_beat, pending, rng)

    def _model(self) -> Surrogate:
        due = self._told >= min(1.15 * self._refined_at, self._refined_at + 60)
        self._refined_at = self._told if due else self._refined_at
        return Surrogate(self._known, self._front, self._signs, self._box, self._shapes, 20 if due else 0)

    def _scattered(self, count: int, rng: np.random.Generator) -> Floats:
        """A Latin hypercube."""
        strata = rng.permuted(np.tile(np.arange(count), (len(self._box.low), 1)), axis=1).T
        return spread_over(self._box, (strata + rng.random(strata.shape)) / count)

    def _best_places(self, rows: Rows, count: int) -> Ints:
        return np.sort(best_by_crowding(*scored(rows.values, self._signs), count)[0]) if len(rows) else np.arange(0)
