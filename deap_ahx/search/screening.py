"""One round of the assisted search: AHX breeds candidates against the model, and the most promising are picked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from deap_ahx.common.arrays import Flags, Floats, first_occurrences
from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.kernels.schedule import NO_DEADLINE
from deap_ahx.kernels.variation import Box as GeneBox
from deap_ahx.pareto.indicators import best_places, non_dominated
from deap_ahx.problems.space import Space, spread_over
from deap_ahx.schemes.registry import Algorithm, Crossover
from deap_ahx.search.evolution import Evolution
from deap_ahx.search.protocol import Pace, Scored, no_plans, stacked
from deap_ahx.search.settings import Settings
from deap_ahx.surrogate.acquisition import Acquisition, Box, Improvement
from deap_ahx.surrogate.encoding import LOW_END
from deap_ahx.surrogate.gaussian_process import Inputs
from deap_ahx.surrogate.surrogate import Surrogate

_MEMBERS = 50  # of an inner run
_FINALISTS, _WILD_CARDS, _JUMPS = 120, 30, 90  # candidates: the best by prediction, any others, and far variations
_APART = 1e-4  # of a range: nearer designs count as the same
_VISIBLE_NOISE = 1e-3  # of an objective's variance: from here on, the front's true values are uncertain
_MOST_UNCERTAIN = 25  # designs of such a front that are sampled jointly with the candidates
_PROBES, _PROBES_WHILE_INFEASIBLE = 0.1, 0.3  # shares of the picks
_REFERENCE = 1.2  # ranges of the front, from its ideal point
_FAR_REFERENCES, _FAR_QUANTILES = 0.35, (0.8, 1.15)  # the share of rounds whose range covers so many of all designs
_BLEND = 0.03  # with so much of the others in each objective, a tiny gain no longer excuses a large loss


class Effort(NamedTuple):
    generations: tuple[int, ...]  # on the model, one drawn each round: few stay near known designs, and many trust it
    polishing: int  # generations that maximise the acquisition function itself, shared by a batch
    samples: int  # from the posterior
    rays: int  # for each sample
    plain: tuple[float, float]  # the least and greatest share of picks that are plain children


THOROUGH = Effort(generations=(6, 16), polishing=6, samples=24, rays=24, plain=(0.0, 0.0))
QUICK = Effort(generations=(2, 6, 16), polishing=0, samples=8, rays=48, plain=(0.05, 0.5))


class InnerRun:
    """Short runs of NSGA-II on a cheap function, which gives objectives and then one violation."""

    def __init__(self, n_obj: int, crossover: Crossover, box: GeneBox) -> None:
        self._rng = np.zeros(1, np.uint64)
        settings = Settings(Algorithm("nsga2"), crossover, _MEMBERS, 0, True, _MEMBERS, False, True)
        self.evolution = Evolution(settings, box, np.ones(n_obj), 1, self._rng, balanced=False)
        self._blank = {name: np.copy(part)[()] for name, part in self.evolution.saved().items()}

    def start(self, members: Scored, rng: np.random.Generator) -> None:
        self.evolution.restore(self._blank)
        self._rng[0] = rng.integers(2**63)
        self.evolution.compete(members.take(np.arange(_MEMBERS) % len(members.genes)), no_plans(_MEMBERS))

    def children(self) -> Floats:
        """From the middle of AHX's schedule."""
        return self.evolution.breed(Pace(_MEMBERS, 2 * _MEMBERS, NO_DEADLINE)).genes

    def run(self, evaluate: Callable[[Floats], Scored], generations: int) -> list[Scored]:
        offspring = []
        for generation in range(generations):
            x, plans, _ = self.evolution.breed(Pace(generation * _MEMBERS, generations * _MEMBERS, NO_DEADLINE))
            offspring.append(evaluate(x))
            self.evolution.compete(offspring[-1], plans)
        return offspring


class Round:
    """Candidates are stretched genes of valid designs. `exact` keeps each as it will be evaluated."""

    def __init__(
        self, model: Surrogate, space: Space, runs: tuple[InnerRun, InnerRun], effort: Effort, rng: np.random.Generator
    ) -> None:
        self._model, self._space, self._effort, self._rng = model, space, effort, rng
        (self._on_model, self._on_acquisition), self._encoding = runs, model.encoding
        self._word = rng.integers(2**63, size=1).astype(np.uint64)
        self._exact: dict[bytes, Floats] = {}
        front = model.estimates[best_places(model.estimates, model.seen.violation)]
        self._ideal, self._widths = _frame(model.estimates, front)

    def pick(self, count: int, front: Floats, pending: Floats, taken: Floats) -> Floats:
        """`front` has feasible objectives beyond those that the model has seen. No pick is near to a `taken` design."""
        model, rng, effort = self._model, self._rng, self._effort
        plain, bred = self._breed(count)
        acquisition = self._acquisition(front, bred)
        acquisition.add_uncertain(self._encoding.inputs(pending))
        pool = self._shortlist(bred, count)
        candidates, taken_u = acquisition.candidates(self._inputs(pool)), self._encoding.inputs(taken).u
        open_, picks = _apart(candidates.inputs.u, taken_u), []
        distrust = np.clip(0.5 * model.unexplained**2, *effort.plain)
        for child, guided in zip(plain, rng.random(count) >= distrust, strict=True):
            if guided and open_.any():
                scores = np.where(open_, acquisition.scores(candidates), -np.inf)
                child = self._polished(
                    pool, scores, acquisition, taken_u, max(effort.polishing // count, min(effort.polishing, 2))
                )
            child = self._probe(child)
            picks.append(child)
            if len(picks) < count:
                acquisition.add_uncertain(picked := self._inputs(child[None]))
                if len(taken) or not self._space.problem.noisy:
                    open_, taken_u = open_ & _apart(candidates.inputs.u, picked.u), np.vstack([taken_u, picked.u])
        return self._genes(np.array(picks))

    def _probe(self, child: Floats) -> Floats:
        """Now and then, redraw genes near a lower bound on a log scale, since no model sees what hides there.

        While nothing is feasible, the search would not return to the least violating design, so that is the start.
        """
        seen, encoding, box = self._model.seen, self._encoding, self._space.box
        lost = seen.violation.min() > 0
        genes = seen.genes[[seen.violation.argmin()]] if lost else self._genes(child[None])
        low = encoding.at_low_end(genes) & (lost | (encoding.stretches == 0))
        if self._rng.random() >= (_PROBES_WHILE_INFEASIBLE if lost else _PROBES) or not low.any():
            return child
        shares = np.exp(self._rng.uniform(np.log(LOW_END[0]), np.log(LOW_END[1]), genes.shape))
        probe = np.where(low, spread_over(box, shares), genes.clip(box.low, box.up))
        return np.asarray(self._valid(encoding.stretched(probe))[0])

    def _valid(self, stretched: Floats) -> Floats:
        if not self._space.restricted:
            return stretched
        genes = self._space.settled(self._encoding.unstretched(stretched), self._word)
        stretched = self._encoding.stretched(genes)
        self._exact.update(zip(map(np.ndarray.tobytes, stretched), genes, strict=True))
        return stretched

    def _genes(self, stretched: Floats) -> Floats:
        if not self._space.restricted:
            return self._encoding.unstretched(stretched)
        return np.array([self._exact[each.tobytes()] for each in stretched])

    def _inputs(self, stretched: Floats) -> Inputs:
        return self._encoding.inputs(self._encoding.unstretched(stretched))

    def _predicted(self, stretched: Floats) -> Scored:
        values = self._model.predict(self._inputs(stretched := self._valid(stretched)))
        f = np.arcsinh((values[:, :-1] - self._ideal) / self._widths / 2)  # or the blend would follow the outliers
        return Scored(stretched, np.column_stack([_blended(f), values[:, -1]]))

    def _breed(self, count: int) -> tuple[Floats, Scored]:
        """`count` plain children of the best known designs, and every child of a short run on the model."""
        model, inner = self._model, self._on_model
        ranked, _ = best_by_crowding(model.estimates.copy(), model.seen.violation, len(model.estimates))
        known = self._encoding.stretched(model.seen.genes[ranked[:_MEMBERS]])
        box = self._space.box
        known = np.where(box.integer, known.round(), known).clip(
            self._space.problem.gene_low, self._space.problem.gene_up
        )
        fill = spread_over(box, self._rng.random((_MEMBERS - len(known), len(box.low))))
        inner.start(members := self._predicted(np.vstack([known, fill])), self._rng)
        plain = self._predicted(np.vstack([inner.children() for _ in range(0, count, _MEMBERS)]))
        offspring = inner.run(self._predicted, int(self._rng.choice(self._effort.generations)))
        return plain.genes[:count], stacked([members, plain, *offspring])

    def _shortlist(self, bred: Scored, count: int) -> Floats:
        """The best by prediction, a few others, and copies of those with about two genes drawn anew."""
        bred, rng = bred.take(first_occurrences(bred.genes)), self._rng
        best, _ = best_by_crowding(
            bred.values[:, :-1].copy(), bred.values[:, -1].copy(), min(max(_FINALISTS, 2 * count), len(bred.genes))
        )
        finalists = bred.genes[np.union1d(best, rng.choice(len(bred.genes), _WILD_CARDS))]
        starts = rng.choice(finalists, _JUMPS)
        moved = rng.random(starts.shape) < rng.uniform(1, 3, (_JUMPS, 1)) / starts.shape[1]
        jumps = np.where(moved, spread_over(self._space.box, rng.random(starts.shape)), starts)
        return np.vstack([finalists, self._valid(jumps)])

    def _acquisition(self, front: Floats, bred: Scored) -> Acquisition:
        model, effort, rng = self._model, self._effort, self._rng
        improvement = Improvement(self._box(bred), effort.samples, effort.rays, rng)
        acquisition = Acquisition(model, improvement, effort.samples, rng)
        feasible = np.flatnonzero(model.seen.violation == 0)
        f, noisy = model.estimates[feasible], model.noise_share > _VISIBLE_NOISE
        if noisy and len(f):
            best, _ = best_by_crowding(f.copy(), np.zeros(len(f)), min(_MOST_UNCERTAIN, len(f)))
            acquisition.add_uncertain(self._encoding.inputs(model.seen.genes[feasible[best]]))
            f = np.delete(f, best, axis=0)
        f = (
            f if noisy else np.vstack([f, front[(front >= model.seen.f.min(axis=0)).all(axis=1)]])
        )  # but no wild reading
        improvement.cover(model.rounded(f[non_dominated(f)])[None])
        return acquisition

    def _box(self, bred: Scored) -> Box:
        """A near reference point fills the front in, and a far one finds its missing parts, so it is drawn."""
        estimates, rng, ideal, widths = self._model.estimates, self._rng, self._ideal, self._widths
        if len(ideal) == 1:
            return Box(ideal, np.maximum(estimates.max(axis=0), ideal + widths) + widths)
        if rng.random() < _FAR_REFERENCES:
            share = min(rng.uniform(*_FAR_QUANTILES), 1.0)
            widths = np.maximum(np.quantile(estimates, share, axis=0) - ideal, widths)
        else:  # round the known front and the one that the model promises
            best = bred.genes[best_places(bred.values[:, :-1], bred.values[:, -1])]
            corners = np.vstack([ideal, ideal + widths, self._model.predict(self._inputs(best))[:, :-1]])
            ideal, widths = corners.min(axis=0), np.ptp(corners, axis=0)
        return Box(ideal, ideal + _REFERENCE * widths)

    def _polished(
        self, pool: Floats, scores: Floats, acquisition: Acquisition, taken: Floats, generations: int
    ) -> Floats:
        """The best candidate, after AHX has bred from the best ones to raise the score itself."""

        def evaluate(stretched: Floats) -> Scored:
            inputs = self._inputs(stretched := self._valid(stretched))
            its_scores = acquisition.scores(acquisition.candidates(inputs))
            return Scored(stretched, np.column_stack([-its_scores, ~_apart(inputs.u, taken)]))

        best = np.argsort(-scores)[: min(_MEMBERS, int(np.isfinite(scores).sum())) or 1]
        members = Scored(pool[best], np.column_stack([-scores[best], np.zeros(len(best))]))
        if generations:
            self._on_acquisition.start(members, self._rng)
            members = stacked([members, *self._on_acquisition.run(evaluate, generations)])
        return np.asarray(members.genes[np.lexsort(members.values.T)[0]])


def _blended(f: Floats) -> Floats:
    return f + _BLEND * f.sum(axis=1, keepdims=True)


def _frame(f: Floats, front: Floats) -> tuple[Floats, Floats]:
    """The front's ideal point and ranges. A front of few points says little, so all designs set a least range."""
    ideal, spans = front.min(axis=0), np.ptp(front, axis=0)
    front = front[non_dominated(_blended((front - ideal) / np.where(spans > 0, spans, 1.0)))]
    usual = np.abs(np.median(f, axis=0) - ideal)
    widths = np.maximum(front.max(axis=0) - ideal, usual * (len(front) < 4))
    widths = np.where(widths > 1e-9 * np.ptp(f, axis=0), widths, np.ptp(f, axis=0))
    return ideal, np.where(widths > 1e-9 * np.abs(ideal), widths, np.abs(ideal) + 1.0)


def _apart(u: Floats, others: Floats) -> Flags:
    return np.asarray(cdist(u, others, "chebyshev").min(axis=1, initial=np.inf) > _APART)
