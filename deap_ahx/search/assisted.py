"""The assisted search. It keeps a bounded part of what it is told, so its time does not grow with the table."""

import numpy as np

from deap_ahx.common.arrays import Floats, Ints, first_occurrences
from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.kernels.scoring import scored
from deap_ahx.kernels.variation import Box
from deap_ahx.notices import Once
from deap_ahx.pareto.indicators import best_places
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.space import spread_over
from deap_ahx.search.evolution import Evolution
from deap_ahx.search.protocol import Proposals, Request, Scored, no_plans, stacked
from deap_ahx.search.screening import QUICK, THOROUGH, InnerRun, Round
from deap_ahx.search.settings import Settings
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.gaussian_process import one_thread
from deap_ahx.surrogate.models import Learnt, first_guess, learn, noise_evidence, restretched
from deap_ahx.surrogate.surrogate import Observations, Surrogate
from deap_ahx.trials.noise import ADVICE
from deap_ahx.trials.rows import Rows, Saved, no_rows

_BEST, _LATEST, _EARLIEST = 130, 60, 20  # rows that the model learns from; the earliest span the whole box
_MOST_OUTSIDE = 60  # further rows, from beyond the space
_MOST_ON_FRONT = 400
_LEAST_SUCCESSES = 3
_FIRST_DESIGNS = 6  # before there is a model, and one more for each two variables beyond twelve
_THOROUGH_UNTIL = 100  # evaluations; until then each one deserves a fit and a search of its own
_FIT_SAMPLE, _FIT_STEPS = 130, 12  # rows from which hyperparameters are learnt, and steps of L-BFGS
_GROWTH = 1.15  # of the data, after which the fit starts afresh
_CLEAR_NOISE, _CLEAR_EVIDENCE = 0.005, 5.0  # a share of the variance; log posterior over the best exact fit
_ROWS_TO_JUDGE_NOISE = range(20, 130)
_ROWS_PER_VARIABLE = 3  # with fewer, what the model has yet to learn looks like noise
_SEARCH_STREAM = 3


class Assisted:
    """A `Search`. After `settings.assisted` evaluations it hands over to `evolution`, which has seen them all."""

    def __init__(
        self, problem: Problem, settings: Settings, box: Box, evolution: Evolution, warn_of_noise: Once
    ) -> None:
        self._warn_of_noise = warn_of_noise
        self.pop_size, self._problem, self._settings, self._signs = settings.pop_size, problem, settings, problem.signs
        self._evolution, self._encoding = evolution, Encoding(problem)
        self._runs = InnerRun(problem.n_obj, settings.crossover, box), InnerRun(1, settings.crossover, box)
        self._front = Scored(np.empty((0, problem.n_var)), np.empty((0, problem.outcomes.n_values)))
        self._known = self._outside = _with_margins(self._front.genes, no_rows(problem.n_var, problem.outcomes))
        self._learnt: dict[int, Learnt] = {}
        self._told = self._fresh_fit_at = 0
        self._handed_over = False

    @property
    def started(self) -> bool:
        return self._told > 0

    def prepare(self) -> None:
        for evolution in self._evolution, *(run.evolution for run in self._runs):
            evolution.prepare()

    def population(self) -> Scored:
        return self._evolution.population() if self._handed_over or not len(self._front.genes) else self._front

    def propose(self, request: Request) -> Proposals:
        self._handed_over |= request.pace.begun >= self._settings.assisted
        if self._handed_over:
            return self._evolution.propose(request)
        with one_thread():
            return self._proposals(
                request, np.random.default_rng([self._settings.seed, _SEARCH_STREAM, request.serial])
            )

    def admit(self, genes: Floats, rows: Rows, plans: Ints) -> None:
        self._evolution.admit(genes, rows, plans)
        self._told += len(rows)
        if not self._handed_over:
            front = stacked([self._front, Scored(genes, rows.values)])
            front = front.take(best_places(*scored(front.values, self._signs)))
            front = front.take(first_occurrences(front.genes))
            known = stacked([self._known, _with_margins(genes, rows)])
            self._front = front.take(self._best(front, _MOST_ON_FRONT))
            kept = np.union1d(self._best(known, _BEST), np.arange(min(len(known.genes), _EARLIEST)))
            self._known = known.take(np.union1d(kept, np.setdiff1d(np.arange(len(known.genes)), kept)[-_LATEST:]))

    def observe(self, genes: Floats, rows: Rows) -> None:
        usable = _with_margins(genes, rows).take(np.asarray(np.isfinite(genes).all(axis=1)))
        self._outside = stacked([self._outside, usable]).take(slice(-_MOST_OUTSIDE, None))

    def saved(self) -> Saved:
        tables = {"known": self._known, "front": self._front, "outside": self._outside}
        own = {
            **{key: {"x": rows.genes, "values": rows.values} for key, rows in tables.items()},
            "told": self._told,
            "fresh_fit_at": self._fresh_fit_at,
            "handed_over": self._handed_over,
            "stretches": self._encoding.stretches,
            "learnt": [[i, each.hyperparameters.tolist(), each.warp] for i, each in self._learnt.items()],
        }
        return {**self._evolution.saved(), "assisted": own}

    def restore(self, saved: Saved) -> None:
        self._evolution.restore(saved)
        own = saved["assisted"]
        self._known, self._front, self._outside = (
            Scored(own[key]["x"], own[key]["values"]) for key in ("known", "front", "outside")
        )
        self._told, self._fresh_fit_at, self._handed_over = own["told"], own["fresh_fit_at"], own["handed_over"]
        self._encoding = self._encoding.with_stretches(own["stretches"])
        self._learnt = {i: Learnt(np.array(hyperparameters), warp) for i, hyperparameters, warp in own["learnt"]}

    def _proposals(self, request: Request, rng: np.random.Generator) -> Proposals:
        problem, pace, thorough = self._problem, request.pace, self._told < _THOROUGH_UNTIL
        # One more design tells a model less and less, so later rounds share one among several.
        count = max(request.wanted, self._settings.batch_size, 1 if thorough else min(1 + self._told // 60, 5))
        first = min(max(_FIRST_DESIGNS, problem.n_var // 2), 2 * problem.n_var + 2, pace.budget // 2)
        missing, left = first - self._told - len(self._outside.genes) - len(request.pending), pace.budget - pace.begun
        rows = stacked([self._known, self._outside])
        seen = Observations(rows.genes, rows.values[:, : problem.n_obj] * self._signs, rows.values[:, problem.n_obj :])
        if missing > 0 or len(seen.genes) < _LEAST_SUCCESSES:
            count = min(max(missing, count), left)
            strata = rng.permuted(np.tile(np.arange(count), (problem.n_var, 1)), axis=1).T  # a Latin hypercube
            return Proposals(
                spread_over(request.space.box, (strata + rng.random(strata.shape)) / count), no_plans(count)
            )
        seen.violation[np.flatnonzero(seen.good) >= len(self._known.genes)] = np.finfo(
            np.float32
        ).max  # never on the front
        model = self._model(seen, thorough)
        front_f, violation = scored(self._front.values, self._signs)
        unseen = front_f[violation == 0][: 0 if self._told == len(self._known.genes) else None]
        taken = (
            self._known.genes[:0]
            if problem.noisy and not self._settings.unique
            else np.vstack([self._known.genes, request.pending])
        )
        round_ = Round(model, request.space, self._runs, THOROUGH if thorough else QUICK, rng)
        x = round_.pick(min(count, left), unseen, request.pending, taken)
        return Proposals(x, no_plans(len(x)), settled=True)

    def _model(self, seen: Observations, thorough: bool) -> Surrogate:
        afresh = self._told >= min(_GROWTH * self._fresh_fit_at, self._fresh_fit_at + 60)
        targets = {i: target.sample(_FIT_SAMPLE) for i, target in seen.targets.items()}

        for i, target in targets.items():
            if afresh or thorough or i not in self._learnt:
                before = self._learnt.get(i) or first_guess(self._encoding)
                steps = _FIT_STEPS * (1 if i in self._learnt else 3)
                self._learnt[i] = learn(target, self._encoding.inputs(target.genes), before, steps, afresh)
        if afresh:
            self._fresh_fit_at = self._told
        if afresh and self._told <= _FIT_SAMPLE:  # later rows would not change its mind
            learnt = [self._learnt[i] for i in targets]
            self._encoding, learnt = restretched(self._encoding, list(targets.values()), learnt, _FIT_STEPS, self._told)
            self._learnt |= zip(targets, learnt, strict=True)
        model = Surrogate(seen, self._encoding, self._learnt)
        enough = len(seen.genes) in _ROWS_TO_JUDGE_NOISE and len(seen.genes) >= _ROWS_PER_VARIABLE * self._problem.n_var
        if afresh and enough and not (self._problem.noisy or self._warn_of_noise.given):
            self._look_for_noise(model)
        return model

    def _look_for_noise(self, model: Surrogate) -> None:
        inputs = self._encoding.inputs(model.seen.genes)
        for i, name in enumerate(self._problem.objective_names):
            target, share = model.seen.targets[i], model.objectives[i].noise_share
            rounded = model.steps[i] > 0  # steps look like noise, but repeat exactly
            if (
                share > _CLEAR_NOISE
                and not rounded
                and noise_evidence(target, inputs, self._learnt[i], 3 * _FIT_STEPS) > _CLEAR_EVIDENCE
            ):
                self._warn_of_noise(
                    f"designs that are alike give different values of {name}. If that is noise, {ADVICE}"
                )

    def _best(self, designs: Scored, count: int) -> Ints:
        if not len(designs.genes):
            return np.arange(0)
        return np.sort(best_by_crowding(*scored(designs.values, self._signs), count)[0])


def _with_margins(genes: Floats, rows: Rows) -> Scored:
    outcomes = rows.outcomes
    return Scored(genes, np.hstack([rows.values[:, : outcomes.n_obj], outcomes.margins(rows.outputs, rows.values)]))
