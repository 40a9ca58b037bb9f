"""A model of one output, and learning how to model several: their warps, their hyperparameters, and the encoding."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.common.arrays import Floats, evenly
from deap_ahx.surrogate.encoding import STRETCHES, Encoding
from deap_ahx.surrogate.gaussian_process import (
    EXACT,
    NOISY,
    GaussianProcess,
    Inputs,
    fitted,
    negative_log_likelihoods,
    prior_mode,
)
from deap_ahx.surrogate.outputs import Warp, warps_for

_WARP_PRICE = 1.0  # in log likelihood, by which any warp must beat the linear one
_STRETCH_PRICE = 4.0  # likewise for stretching a variable
_MOST_STRETCH_TRIALS = 12  # variables in one fit; the others get their turn in later ones
_LEAST_CROWD = 2  # designs at the low end of a variable, from which stretching it is worth a try


class Target(NamedTuple):
    """What one model learns from."""

    genes: Floats
    y: Floats
    centre: float | None = None  # for its warps
    expected: float = 0.5  # the quantile of `y` that it expects far from all designs

    def sample(self, most: int) -> "Target":
        rows = evenly(len(self.y), most)
        return self._replace(genes=self.genes[rows], y=self.y[rows])

    def warp(self, index: int) -> Warp:
        warps = warps_for(self.y, self.centre)
        return warps[min(index, len(warps) - 1)]

    def warped(self, warp: Warp) -> tuple[Floats, float]:
        """Less the prior mean, and that mean."""
        warped = warp(self.y)
        prior = float(np.sort(warped)[round(self.expected * (len(warped) - 1))])
        return warped - prior, prior


class Learnt(NamedTuple):
    hyperparameters: Floats
    warp: int = 0  # an index into `warps_for`


class Model:
    """`process` predicts the warped output less `prior`."""

    def __init__(self, target: Target, inputs: Inputs, learnt: Learnt) -> None:
        self.warp = target.warp(learnt.warp)
        y, self.prior = target.warped(self.warp)
        self.process = GaussianProcess(inputs, y, learnt.hyperparameters)
        self.unexplained = float(np.mean(self.process.left_out_errors**2) / y.var()) if y.var() else 0.0
        self.noise_share = self.process.noise_variance / y.var() if y.var() else 0.0

    def output(self, predicted: Floats) -> Floats:
        """What the process predicts, in the output's own units."""
        return self.warp.inverse(predicted + self.prior)


def first_guess(encoding: Encoding) -> Learnt:
    return Learnt(prior_mode(encoding.n_var))


def learn(target: Target, inputs: Inputs, before: Learnt, steps: int, afresh: bool) -> Learnt:
    """Improve on `before`. `afresh` also starts from the prior, with noise if that had none, and vice versa."""
    starts = [before.hyperparameters]
    if afresh:
        was_noisy = before.hyperparameters[-1] > (EXACT + NOISY) / 2
        starts.append(np.append(prior_mode(inputs.n_var)[:-1], EXACT if was_noisy else NOISY))
    return min((_fit(target, inputs, start, steps) for start in starts), key=lambda each: each[0])[1]


def noise_evidence(target: Target, inputs: Inputs, learnt: Learnt, steps: int) -> float:
    """The log posterior by which this fit beats the best that passes through every reading."""
    y, theta = target.warped(target.warp(learnt.warp))[0], learnt.hyperparameters
    rough = np.concatenate([theta[: inputs.n_var] - 2, theta[inputs.n_var : -1], [EXACT]])  # with short length scales
    exact = min(fitted(inputs, y, start, steps, EXACT).loss for start in (rough, np.append(theta[:-1], EXACT)))
    return exact - fitted(inputs, y, theta, 1).loss


def restretched(
    encoding: Encoding, targets: Sequence[Target], learnt: Sequence[Learnt], steps: int, turn: int
) -> tuple[Encoding, list[Learnt]]:
    """Stretch variables more or less, if the models then explain the outputs better. `turn` varies what is tried."""

    def refitted(trial: Encoding, starts: Sequence[Learnt]) -> tuple[float, Encoding, list[Learnt]]:
        fits = [
            _fit(each, trial.inputs(each.genes), its.hyperparameters, steps)
            for each, its in zip(targets, starts, strict=True)
        ]
        return sum(loss for loss, _ in fits) + _price(trial), trial, [its for _, its in fits]

    if not len(encoding.stretchable):
        return encoding, list(learnt)
    trials = {each.stretches.tobytes(): each for each in _promising_stretches(encoding, targets, turn)}
    trials.pop(encoding.stretches.tobytes(), None)
    fresh = [first_guess(encoding)] * len(targets)  # the old hyperparameters have learnt to live without the stretch
    outcomes = [refitted(encoding, learnt), *(refitted(trial, fresh) for trial in trials.values())]
    return min(outcomes, key=lambda each: each[0])[1:]


def _fit(target: Target, inputs: Inputs, start: Floats, steps: int) -> tuple[float, Learnt]:
    """With the warp that suits `start` best. Returns the loss too."""
    if not np.ptp(target.y):
        return 0.0, Learnt(start)
    columns, prices = _warped_columns(target)
    warp = int((negative_log_likelihoods(inputs, columns, start) + prices).argmin())
    fit = fitted(inputs, columns[:, warp], start, steps)
    return fit.loss + prices[warp], Learnt(fit.hyperparameters, warp)


def _warped_columns(target: Target) -> tuple[Floats, Floats]:
    """The values under each warp, and what to add to the loss of each so that they can be compared."""
    warps = warps_for(target.y, target.centre)
    prices = [_WARP_PRICE * (i > 0) - warp.log_slope(target.y) for i, warp in enumerate(warps)]
    return np.column_stack([target.warped(warp)[0] for warp in warps]), np.array(prices)


def _price(encoding: Encoding) -> float:
    return _STRETCH_PRICE * np.count_nonzero(encoding.stretches)


def _promising_stretches(encoding: Encoding, targets: Sequence[Target], turn: int) -> list[Encoding]:
    """The best change to one variable, judged without fitting, and a stretch of all that are crowded low down."""
    varied = [(each.genes, *_warped_columns(each)) for each in targets if np.ptp(each.y)]
    theta = prior_mode(encoding.n_var)

    def loss(trial: Encoding) -> float:
        fits = (
            negative_log_likelihoods(trial.inputs(genes), columns, theta) + prices for genes, columns, prices in varied
        )
        return sum(each.min() for each in fits) + _price(trial)

    def changed(indices: Any, stretch: float) -> Encoding:
        stretches = encoding.stretches.copy()
        stretches[indices] = stretch
        return encoding.with_stretches(stretches)

    tried = np.roll(encoding.stretchable, -turn * _MOST_STRETCH_TRIALS)[:_MOST_STRETCH_TRIALS]
    singles = [changed(i, stretch) for i in tried for stretch in STRETCHES if stretch != encoding.stretches[i]]
    crowded = encoding.at_low_end(targets[0].genes).sum(axis=0) >= _LEAST_CROWD
    return [
        min([encoding, *singles], key=loss),
        min((changed(crowded, stretch) for stretch in STRETCHES[2:]), key=loss),
    ]
