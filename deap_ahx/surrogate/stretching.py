"""Choosing how far to stretch the low end of each variable, by the likelihood of all outputs together."""

from collections.abc import Sequence

import numpy as np

from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.models import Parameters, TrainingData, first_guess, fit

STRETCHES = (0.0, 30.0, 1e3, 1e5)  # none, and then about 1.5, 3 and 5 decades
_PENALTY = 4.0  # in log likelihood for each stretched variable, since one of many tries would win by chance
_MOST_TRIED = 12  # variables in one call; the others get their turn in later ones


def restretched(
    encoding: Encoding, outputs: Sequence[TrainingData], parameters: Sequence[Parameters], steps: int, turn: int
) -> tuple[Encoding, list[Parameters]]:
    """Stretch variables more or less, if the models then explain the outputs better. `turn` varies what is tried."""
    if not len(encoding.stretchable):
        return encoding, list(parameters)
    rival = _best_change(encoding, outputs, turn)
    if rival is encoding:
        return encoding, list(parameters)
    loss, refitted = _refitted(encoding, outputs, parameters, steps)
    fresh = [first_guess(encoding)] * len(outputs)  # the old ones have learnt to live without the stretch
    rivals_loss, rivals_parameters = _refitted(rival, outputs, fresh, steps)
    if rivals_loss < loss:
        return rival, rivals_parameters
    return encoding, refitted


def _best_change(encoding: Encoding, outputs: Sequence[TrainingData], turn: int) -> Encoding:
    """To one variable, or none."""
    tried = np.roll(encoding.stretchable, -turn * _MOST_TRIED)[:_MOST_TRIED]
    changes = [_changed(encoding, i, a) for i in tried for a in STRETCHES if a != encoding.stretches[i]]
    return min([encoding, *changes], key=lambda each: _unfitted_loss(each, outputs))


def _changed(encoding: Encoding, variable: int, stretch: float) -> Encoding:
    stretches = encoding.stretches.copy()
    stretches[variable] = stretch
    return encoding.with_stretches(stretches)


def _unfitted_loss(encoding: Encoding, outputs: Sequence[TrainingData]) -> float:
    """At the prior's hyperparameters, which is quick."""
    hyperparameters = first_guess(encoding).hyperparameters
    varied = [data for data in outputs if data.varies]
    losses = [data.warp_losses(encoding.inputs(data.genes), hyperparameters).min() for data in varied]
    return sum(losses) + _penalty(encoding)


def _refitted(
    encoding: Encoding, outputs: Sequence[TrainingData], starts: Sequence[Parameters], steps: int
) -> tuple[float, list[Parameters]]:
    fits = [fit(data, encoding.inputs(data.genes), start, steps) for data, start in zip(outputs, starts, strict=True)]
    loss = sum(each.loss for each in fits) + _penalty(encoding)
    return loss, [each.parameters for each in fits]


def _penalty(encoding: Encoding) -> float:
    return _PENALTY * np.count_nonzero(encoding.stretches)
