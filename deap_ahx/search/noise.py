"""Noticing noise that was not declared, from the search's models."""

import numpy as np
from scipy.spatial.distance import pdist

from deap_ahx.problems.problem import Problem
from deap_ahx.search.fitting import FIRST_STEPS, Fitter
from deap_ahx.surrogate.cleaning import MOSTLY_DISTINCT
from deap_ahx.surrogate.gaussian_process import Inputs
from deap_ahx.surrogate.models import Model, TrainingData, noise_evidence
from deap_ahx.surrogate.surrogate import Surrogate
from deap_ahx.trials.doubts import Doubts

_CLEAR_NOISE = 0.005  # of an objective's variance
_CLEAR_EVIDENCE = 5.0  # log posterior over the best exact fit
_ROWS_TO_JUDGE_NOISE = range(20, 130)
_ROWS_PER_VARIABLE = 3  # with fewer, what the model has yet to learn looks like noise
_NEAR = 0.05  # of each continuous variable's range
_LEAST_PAIRS = 4  # of designs that are so near
_LEAST_DISAGREEMENT = 0.6  # of the noise's standard deviation; their median difference is 0.95 of it on average
_LEAST_DIFFERENCE = 2e-3  # of the readings' range; a warp magnifies smaller ones round an optimum


def look_for_noise(problem: Problem, surrogate: Surrogate, fitter: Fitter, doubts: Doubts) -> None:
    for k, name in enumerate(problem.objective_names):
        data = surrogate.observations.training[k]
        count = len(data.y)
        has_enough_rows = count in _ROWS_TO_JUDGE_NOISE and count >= _ROWS_PER_VARIABLE * problem.n_var
        is_rounded = len(np.unique(data.y)) < MOSTLY_DISTINCT * count  # steps look like noise, but repeat exactly
        if doubts.of_noise or name in problem.noisy_names or is_rounded or not has_enough_rows:
            continue
        if surrogate.objectives[k].noise_share < _CLEAR_NOISE:
            continue
        inputs = surrogate.encoding.inputs(data.genes)
        if not _neighbours_disagree(problem, data, inputs, surrogate.objectives[k]):
            continue
        if noise_evidence(data, inputs, fitter.parameters[k], FIRST_STEPS) > _CLEAR_EVIDENCE:
            doubts.noise(problem, name, f"designs that are alike give different values of {name}")


def _neighbours_disagree(problem: Problem, data: TrainingData, inputs: Inputs, model: Model) -> bool:
    """A rough function looks noisy to a model too, but it gives almost the same design almost the same value."""
    is_near = pdist(inputs.u, "chebyshev") < _NEAR
    if problem.whole.any():
        is_near &= pdist(data.genes[:, problem.whole], "chebyshev") == 0
    differences = pdist(model.warp(data.y)[:, None])[is_near]
    if len(differences) < _LEAST_PAIRS:
        return False
    if np.median(pdist(data.y[:, None])[is_near]) < _LEAST_DIFFERENCE * np.ptp(data.y):
        return False
    return bool(np.median(differences) > _LEAST_DISAGREEMENT * np.sqrt(model.process.noise_variance))
