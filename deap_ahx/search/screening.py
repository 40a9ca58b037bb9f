"""One round of the assisted search: breed against the model, then pick the designs to evaluate."""

import numpy as np
from scipy.spatial.distance import cdist

from deap_ahx.arrays import Floats
from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.kernels.schedule import NO_DEADLINE
from deap_ahx.kernels.variation import Box
from deap_ahx.problems.space import spread_over
from deap_ahx.schemes.registry import Algorithm
from deap_ahx.search.evolution import Evolution
from deap_ahx.search.protocol import Pace, no_plans
from deap_ahx.search.settings import Settings
from deap_ahx.surrogate.acquisition import Gains
from deap_ahx.surrogate.models import Surrogate, inputs
from deap_ahx.trials.rows import Rows, joined

_MEMBERS = 50
# One is drawn for each round: a short run stays near known designs, and a long one trusts the model.
_GENERATIONS = (2, 6, 16)
_FINALISTS, _WILD_CARDS, _JUMPS = 120, 30, 90
_CASES = 8
_APART = 1e-4  # of a range


class Screening:
    def __init__(self, n_obj: int, settings: Settings, box: Box) -> None:
        self._box, self._n_obj, self._rng = box, n_obj, np.zeros(1, np.uint64)
        inner = Settings(Algorithm("nsga2"), settings.crossover, _MEMBERS, 0, True, _MEMBERS, False, True)
        self._evolution = Evolution(inner, box, np.ones(n_obj), 1, self._rng, balanced=False)
        self._blank = {name: np.copy(part)[()] for name, part in self._evolution.saved().items()}

    def prepare(self) -> None:
        self._evolution.prepare()

    def pick(
        self, count: int, model: Surrogate, known: Floats, front: Floats, pending: Floats, rng: np.random.Generator
    ) -> Floats:
        """`known` designs come best first; `front` has the normalised objectives of the feasible ones to beat.

        The worse the model predicts, the more of the designs are plain children.
        """
        founders = known[np.arange(_MEMBERS) % len(known)]
        plain, bred = self._breed(model, founders, count, rng)
        candidates = np.vstack([pending, self._shortlist(bred, count, rng)])
        draws = 0.5 * rng.standard_normal((_CASES // 2, self._n_obj))  # half the doubt explores enough
        outcomes, log_feasible = model.outlook(candidates, np.vstack([draws, -draws]))
        # A near reference point fills the front in, and a far one finds its missing parts.
        frame = model.span(min(rng.uniform(0.8, 1.15), 1.0)) if rng.random() < 0.65 else 1.0
        gains, u = Gains(front / frame, outcomes / frame, rng), inputs(candidates, self._box)
        open_ = _gaps(u, inputs(known, self._box)) > _APART

        def take(place: int) -> None:
            gains.take(place)
            open_[_gaps(u, u[[place]]) <= _APART] = False

        for place in range(len(pending)):
            take(place)
        distrust = np.clip(0.5 * model.unexplained**2, 0.05, 0.5)
        for i in np.flatnonzero(rng.random(count) >= distrust):
            if open_.any():
                take(place := int(np.where(open_, np.log(gains.expected() + 1e-12) + log_feasible, -np.inf).argmax()))
                plain[i] = candidates[place]
        return plain

    def _breed(self, model: Surrogate, founders: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Rows]:
        """`count` plain children of the founders, and every child of a short run on the model."""
        evolution, budget = self._evolution, _MEMBERS * int(rng.choice(_GENERATIONS))
        evolution.restore(self._blank)
        self._rng[0] = rng.integers(2**63)
        evolution.admit(Rows(founders, model.predict(founders)), no_plans(_MEMBERS))
        halfway = Pace(_MEMBERS, 2 * _MEMBERS, NO_DEADLINE)
        plain = np.vstack([evolution.breed(halfway).x for _ in range(0, count, _MEMBERS)])
        broods = [Rows(plain, model.predict(plain))]
        for spent in range(0, budget, _MEMBERS):
            x, plans, _ = evolution.breed(Pace(spent, budget, NO_DEADLINE))
            broods.append(Rows(x, model.predict(x)))
            evolution.admit(broods[-1], plans)
        return plain[:count].copy(), joined(broods)

    def _shortlist(self, bred: Rows, count: int, rng: np.random.Generator) -> Floats:
        """The best by prediction, a few others, and copies of those with about two genes drawn anew."""
        best, _ = best_by_crowding(bred.values[:, :-1].copy(), bred.values[:, -1].copy(), max(_FINALISTS, 2 * count))
        finalists = bred.x[np.union1d(best, rng.choice(len(bred), _WILD_CARDS))]
        starts = rng.choice(finalists, _JUMPS)
        moved = rng.random(starts.shape) < rng.uniform(1, 3, (_JUMPS, 1)) / starts.shape[1]
        return np.vstack([finalists, np.where(moved, spread_over(self._box, rng.random(starts.shape)), starts)])


def _gaps(u: Floats, others: Floats) -> Floats:
    """From each row of `u` to the nearest of `others`."""
    return np.asarray(cdist(u, others, "chebyshev").min(axis=1))
