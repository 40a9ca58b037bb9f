"""Readings of one output that a model of all its other readings cannot explain."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from deap_ahx.common.arrays import Flags, Floats, Ints
from deap_ahx.surrogate import cleaning
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.models import Model, TrainingData, first_guess, fit_with_restart

_UNLIKELY = 5e-5  # the chance of so large an error in one direction, by Student's t
_SUSPECT = 2.5  # standard deviations, under a model that has seen the reading; below this, no second fit is made
_LEAST_ERROR = 0.3  # of the others' range; the errors of an exact function are small, but have heavy tails
_MOST_FOUND = 3  # more than that are the output's own ways
_SLIPS = (-1.0, 1e-3, 1e-2, 0.1, 10.0, 100.0, 1e3)  # factors by which a sign or a decimal point can be mistyped
_SLIP_EXPLAINS = 0.9  # of the error
_STEPS = 30  # of L-BFGS
_MOST_FITTED = 120  # rows from which hyperparameters are learnt


class Outlier(NamedTuple):
    row: int
    expected: float  # by the other rows
    looks_mistyped: bool  # it lies far beyond all others, or a slip of the decimal point would explain it


def outliers_among(encoding: Encoding, genes: Floats, y: Floats, placeholders: Flags) -> list[Outlier]:
    """The worst is taken out, and judged by a model of the rest, until it passes. `placeholders` never pass."""
    kept = np.flatnonzero(~placeholders)
    if len(kept) < cleaning.LEAST_FOR_OUTLIERS or not np.ptp(y[kept]):
        return []
    model = _model_of(encoding, genes[kept], y[kept])
    found = np.flatnonzero(placeholders).tolist()
    for _ in range(_MOST_FOUND):
        scores = np.abs(model.warp(y[kept]) - model.warp(model.left_out())) / np.sqrt(model.process.left_out_variances)
        suspect = int(kept[scores.argmax()])
        others = kept[kept != suspect]
        if scores.max() < _SUSPECT or not np.ptp(y[others]):
            break
        without_it = _model_of(encoding, genes[others], y[others])
        if _explains(without_it, encoding, genes[[suspect]], y[suspect], float(np.ptp(y[others]))):
            break
        found.append(suspect)
        kept = others
        model = without_it

    expected = model.output(model.process.mean(encoding.inputs(genes[found])))
    return [Outlier(row, its, _looks_mistyped(y, row, its, kept)) for row, its in zip(found, expected, strict=True)]


def _model_of(encoding: Encoding, genes: Floats, y: Floats) -> Model:
    data = TrainingData(genes, cleaning.winsorised(y))
    sample = data.sample(_MOST_FITTED)
    parameters = fit_with_restart(sample, encoding.inputs(sample.genes), first_guess(encoding), _STEPS).parameters
    return Model(data, encoding.inputs(genes), parameters)


def _explains(model: Model, encoding: Encoding, design: Floats, reading: float, width: float) -> bool:
    posterior = model.process.posterior(encoding.inputs(design))
    usual_error = np.mean(model.process.left_out_errors**2)  # a model of few readings may be too sure of itself
    deviation = np.sqrt(np.maximum(posterior.variance + model.process.noise_variance, usual_error))
    freedom = len(model.process.left_out_errors) - 1
    reach = -stdtrit(freedom, _UNLIKELY) * deviation
    low, expected, up = model.output(posterior.mean + reach * np.array([-1, 0, 1]))
    return bool(low <= reading <= up or abs(reading - expected) < _LEAST_ERROR * width)


def _looks_mistyped(y: Floats, row: int, expected: float, others: Ints) -> bool:
    reach = cleaning.OUTLIER_GAP * np.ptp(y[others])
    if not y[others].min() - reach <= y[row] <= y[others].max() + reach:
        return True
    least_error = np.abs(y[row] * np.array(_SLIPS) - expected).min()
    return bool(least_error < (1 - _SLIP_EXPLAINS) * abs(y[row] - expected))
