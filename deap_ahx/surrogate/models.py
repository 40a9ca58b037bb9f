"""The model of one output: a Gaussian process of its warped values, and how the warp and hyperparameters are fitted."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deap_ahx.common.arrays import Floats, evenly
from deap_ahx.surrogate import gaussian_process
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.gaussian_process import EXACT, NOISY, GaussianProcess, Inputs
from deap_ahx.surrogate.outputs import Warp, warps_for

WARP_PENALTY = 1.0  # in log likelihood, by which any warp must beat the linear one, as for one more parameter


@dataclass(frozen=True)
class TrainingData:
    genes: Floats  # (n, variables)
    y: Floats  # (n,)
    centre: float | None = None  # of its warps
    exact: bool = False  # then the fit puts nothing down to noise

    @property
    def varies(self) -> bool:
        return bool(len(self.y) and np.ptp(self.y))

    def sample(self, most: int) -> "TrainingData":
        if len(self.y) <= most:
            return self
        rows = evenly(len(self.y), most)
        return replace(self, genes=self.genes[rows], y=self.y[rows])

    @functools.cached_property
    def warps(self) -> list[Warp]:
        if not len(self.y):
            return [Warp(0.0, 1.0)]
        return warps_for(self.y, self.centre)

    def warp(self, index: int) -> Warp:
        return self.warps[min(index, len(self.warps) - 1)]

    def warped(self, warp: Warp) -> tuple[Floats, float]:
        """The values less their prior mean, which is their median, and that mean."""
        warped = warp(self.y)
        if not len(warped):
            return warped, 0.0
        prior_mean = float(np.sort(warped)[round((len(warped) - 1) / 2)])
        return warped - prior_mean, prior_mean

    @functools.cached_property
    def under_each_warp(self) -> tuple[Floats, Floats]:
        """The values, of shape (n, warps), and what to add to each warp's loss so that they can be compared."""
        columns = np.column_stack([self.warped(warp)[0] for warp in self.warps])
        penalties = np.array([-warp.log_jacobian(self.y) for warp in self.warps])
        penalties[1:] += WARP_PENALTY
        return columns, penalties

    def warp_losses(self, inputs: Inputs, hyperparameters: Floats) -> Floats:
        columns, penalties = self.under_each_warp
        return gaussian_process.negative_log_likelihoods(inputs, columns, hyperparameters) + penalties


class Parameters(NamedTuple):
    hyperparameters: Floats
    warp: int = 0  # an index into `TrainingData.warps`


class Fit(NamedTuple):
    parameters: Parameters
    loss: float  # the negative log posterior


class Model:
    """`process` predicts the warped output less `prior_mean`."""

    def __init__(self, data: TrainingData, inputs: Inputs, parameters: Parameters) -> None:
        self.warp = data.warp(parameters.warp)
        y, self.prior_mean = data.warped(self.warp)
        self.process = GaussianProcess(inputs, y, parameters.hyperparameters)
        self._y = y
        self.unexplained = 0.0  # 1 - R² of cross-validation
        self.noise_share = 0.0
        if len(y) and y.var():
            self.unexplained = float(np.mean(self.process.left_out_errors**2) / y.var())
            self.noise_share = self.process.noise_variance / y.var()

    def left_out(self) -> Floats:
        """Each value as the other rows predict it, in the output's own units."""
        return self.output(self._y - self.process.left_out_errors)

    def output(self, predicted: Floats) -> Floats:
        """What the process predicts, in the output's own units."""
        return self.warp.inverse(predicted + self.prior_mean)


def first_guess(encoding: Encoding) -> Parameters:
    return Parameters(gaussian_process.prior_mode(encoding.n_var))


def fit(data: TrainingData, inputs: Inputs, start: Parameters, steps: int) -> Fit:
    """Take the warp that suits the starting hyperparameters best, and improve those by steps of L-BFGS."""
    if not data.varies:
        return Fit(start, 0.0)
    warp = int(data.warp_losses(inputs, start.hyperparameters).argmin())
    return _fit_under_warp(data, inputs, start._replace(warp=warp), steps)


def _fit_under_warp(data: TrainingData, inputs: Inputs, start: Parameters, steps: int) -> Fit:
    columns, penalties = data.under_each_warp
    found = gaussian_process.fitted(inputs, columns[:, start.warp], start.hyperparameters, steps, data.exact)
    return Fit(Parameters(found.hyperparameters, start.warp), found.loss + penalties[start.warp])


def fit_with_restart(data: TrainingData, inputs: Inputs, start: Parameters, steps: int) -> Fit:
    """The posterior often has an exact mode and a noisy one, so a second fit starts near the other one."""
    restart = gaussian_process.prior_mode(inputs.n_var)
    is_noisy = start.hyperparameters[-1] > (EXACT + NOISY) / 2
    restart[-1] = EXACT if is_noisy else NOISY
    fits = [fit(data, inputs, each, steps) for each in (start, Parameters(restart))]
    return min(fits, key=lambda each: each.loss)


def fit_for_reports(data: TrainingData, inputs: Inputs, start: Parameters, steps: int) -> Fit:
    """A warp that wins at the start can lose by far once fitted, so the linear one gets a fit of its own."""
    found = fit_with_restart(data, inputs, start, steps)
    if not found.parameters.warp:
        return found
    return min(found, _fit_under_warp(data, inputs, start._replace(warp=0), steps), key=lambda each: each.loss)


def noise_evidence(data: TrainingData, inputs: Inputs, parameters: Parameters, steps: int) -> float:
    """The log posterior by which this fit beats the best that passes through every reading."""
    y, _ = data.warped(data.warp(parameters.warp))
    smooth = parameters.hyperparameters.copy()
    smooth[-1] = EXACT
    rough = smooth.copy()
    rough[: inputs.n_var] -= 2  # length scales a seventh as long
    exact_loss = min(gaussian_process.fitted(inputs, y, start, steps, exact=True).loss for start in (rough, smooth))
    return exact_loss - gaussian_process.fitted(inputs, y, parameters.hyperparameters, 1).loss
