"""Models of a problem's objectives, constraints and failures."""

import numpy as np
from scipy.special import log_ndtr

from deap_ahx.arrays import Floats
from deap_ahx.indicators import non_dominated
from deap_ahx.kernels.scoring import scored
from deap_ahx.kernels.variation import Box
from deap_ahx.surrogate.gaussian_process import GaussianProcess, first_shape, refined_shape
from deap_ahx.trials.rows import Rows

MOST_LIMITS = 10  # more constraints are modelled in so many groups
_SHAPE_SAMPLE = 130  # rows from which shapes are learnt
_LAST_RESORT = -100.0  # a log chance that no gain makes up for


def inputs(x: Floats, box: Box) -> Floats:
    """Genes as shares of their ranges; a choice has a column for each option."""
    ordered = ~box.unordered & (box.low < box.up)
    shares = (x[:, ordered] - box.low[ordered]) / (box.up - box.low)[ordered]
    options = (x[:, [i]] == np.arange(box.up[i] + 1) for i in np.flatnonzero(box.unordered))
    return np.hstack([shares, *options]) if ordered.any() or box.unordered.any() else np.zeros((len(x), 1))


def first_shapes(box: Box, n_obj: int, n_constr: int) -> Floats:
    """A row for each objective, then for each limit, then for failure."""
    return np.tile(first_shape(inputs(box.low[None], box).shape[1]), (n_obj + min(n_constr, MOST_LIMITS) + 1, 1))


class Surrogate:
    """Predicts objectives in ranges of the front, from its ideal point, and limits that are met at 0 or less."""

    def __init__(self, rows: Rows, front: Rows, signs: Floats, box: Box, shapes: Floats, refine: int) -> None:
        """With `refine` steps, improves `shapes` in place. At least one row must have succeeded."""
        self._box, self._n_obj = box, len(signs)
        f, violation = scored(rows.values, signs)
        u, good = inputs(rows.x, box), violation < np.inf
        self._ideal, self._widths = _frame(f[good], scored(front.values, signs)[0])
        self._seen = self.normalised(f[good])
        self._linear_range = 2 * np.maximum(np.median(self._seen, axis=0), 1.0)
        targets = [(u[good], y) for y in self._damped(self._seen).T]
        targets += [(u[good], y) for y in _limits(rows.values[good, self._n_obj :]).T]
        targets.append((u, np.where(good, -1.0, 1.0)))
        # Where several designs share the best value, it is probably a floor, and promises below it are false.
        self._floor = np.where((np.abs(self._seen) < 1e-6).sum(axis=0) > 1, 0.0, -np.inf)
        self._models, self._any_failed = [], not good.all()
        for k, (known, y) in enumerate(targets):
            if k < self._n_obj or y.max() > 0:
                sample = np.linspace(0, len(y) - 1, min(len(y), _SHAPE_SAMPLE)).astype(int)
                shapes[k] = refined_shape(known[sample], y[sample], shapes[k], refine) if refine else shapes[k]
                unknown = np.quantile(y, 0.9 if k < self._n_obj else 0.5)  # far from all designs, expect little
                self._models.append(GaussianProcess(known, y, shapes[k], unknown))
        self.unexplained = max(model.unexplained for model in self._models[: self._n_obj])

    def normalised(self, f: Floats) -> Floats:
        return (f - self._ideal) / self._widths

    def span(self, share: float) -> Floats:
        """For each objective, the normalised value that this share of the designs reach; at least the front's."""
        return np.maximum(np.quantile(self._seen, share, axis=0), 1.0)

    def predict(self, x: Floats) -> Floats:
        """Damped objectives, which rank as the true ones do, and the sum of the unmet limits."""
        u = inputs(x, self._box)
        means = np.column_stack([model.mean(u) for model in self._models])
        return np.column_stack(
            [_blended(np.maximum(means[:, : self._n_obj], self._floor)), means[:, self._n_obj :].clip(0).sum(axis=1)]
        )

    def outlook(self, x: Floats, draws: Floats) -> tuple[Floats, Floats]:
        """Normalised objectives for each row of standard normal `draws`, and the log of the chance to be feasible."""
        u, n_obj = inputs(x, self._box), self._n_obj
        means, deviations = (
            np.column_stack(part) for part in zip(*((m.mean(u), m.deviation(u)) for m in self._models), strict=True)
        )
        damped = means[:, :n_obj] + draws[:, None] * deviations[:, :n_obj]
        feasible = log_ndtr(-means[:, n_obj:] / (deviations[:, n_obj:] + 1e-9)).sum(axis=1)
        if self._any_failed:  # a failure teaches the objectives' models nothing, so their promise there never fades
            feasible += _LAST_RESORT * (means[:, -1] + deviations[:, -1] > 0)
        return self._linear_range * np.sinh(np.clip(np.maximum(damped, self._floor), -30, 30)), feasible

    def _damped(self, normalised: Floats) -> Floats:
        """Penalties and other outliers would bend the whole model."""
        return np.arcsinh(np.clip(normalised / self._linear_range, -100, 100))


def _blended(f: Floats) -> Floats:
    """With a little of the others in each objective, a tiny gain in one no longer excuses a large loss in another."""
    return f + 0.03 * f.sum(axis=1, keepdims=True)


def _frame(f: Floats, front: Floats) -> tuple[Floats, Floats]:
    """The front's ideal point and ranges. A front of few points says little, so all designs set a least range."""
    ideal = front.min(axis=0)
    spans = np.ptp(front, axis=0)
    front = front[non_dominated(_blended((front - ideal) / np.where(spans > 0, spans, 1.0)))]
    usual = np.abs(np.median(f, axis=0) - ideal)
    widths = np.maximum(front.max(axis=0) - ideal, usual * (len(front) < 4))
    widths = np.where(widths > 0, widths, np.ptp(f, axis=0))
    return ideal, np.where(widths > 0, widths, 1.0)


def _limits(g: Floats) -> Floats:
    g = np.clip(g, -1e100, None)
    sizes = np.median(np.abs(g), axis=0)
    damped = np.arcsinh(np.clip(g / np.where(sizes > 0, sizes, 1.0), -100, 100))
    groups = [damped[:, k::MOST_LIMITS].max(axis=1) for k in range(min(g.shape[1], MOST_LIMITS))]
    return np.column_stack(groups) if groups else damped
