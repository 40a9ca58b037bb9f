"""BoTorch and Optuna's GPSampler on a `Case`. They need the `bayesian` extra, which brings torch.

Each returns the true values of all that it evaluated, in order, and its processor time on one thread.
"""

import time
import warnings

import numpy as np
import optuna
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.optim.optimize_mixed import optimize_acqf_mixed_alternating
from botorch.sampling import SobolQMCNormalSampler
from cases import from_share
from first_cases import Instrument, Scale, is_noisy
from gpytorch.mlls import SumMarginalLogLikelihood
from peers import with_optuna

from deap_ahx import Choice

torch.set_num_threads(1)
warnings.simplefilter("ignore")


def optuna_gp(case, budget, seed):
    instrument, started = Instrument(case, seed), time.process_time()
    with_optuna(optuna.samplers.GPSampler(seed=seed, deterministic_objective=not is_noisy(case)), instrument, budget)
    return *instrument.values(), time.process_time() - started


def botorch(case, budget, seed):
    """qLogNEHVI, or qLogNEI for one objective. It is told the scoring's reference point, which favours it.

    An input is a share of its variable's range, or the position of a choice.
    """
    instrument, variables, started = Instrument(case, seed), list(case.variables.values()), time.process_time()
    choices = {i: list(range(len(kind.options))) for i, kind in enumerate(variables) if isinstance(kind, Choice)}
    bounds = torch.tensor([(0, choices.get(i, [1])[-1]) for i in range(len(variables))], dtype=torch.double).T

    def measured(x):
        designs = [
            [kind.options[round(u)] if isinstance(kind, Choice) else from_share(kind, u) for kind, u in pairs]
            for pairs in (zip(variables, row, strict=True) for row in x.tolist())
        ]
        f, g = instrument(designs)
        return torch.tensor(np.hstack([-f, g]))

    torch.manual_seed(seed)
    x = torch.quasirandom.SobolEngine(len(variables), True, seed).draw(min(2 * len(variables) + 2, 10)).double()
    for i, positions in choices.items():
        x[:, i] = (x[:, i] * len(positions)).floor()
    y = measured(x)
    while len(x) < budget:
        acquisition, options = _acquisition(case, x, y, list(choices)), {"q": 1, "num_restarts": 10, "raw_samples": 512}
        if choices:
            new, _ = optimize_acqf_mixed_alternating(acquisition, bounds, cat_dims=choices, **options)
        else:
            new, _ = optimize_acqf(acquisition, bounds, options={"maxiter": 200}, **options)
        x, y = torch.cat([x, new]), torch.cat([y, measured(new)])
    return *instrument.values(), time.process_time() - started


def _acquisition(case, x, y, choices):
    columns = y.split(1, dim=1)
    model = ModelListGP(
        *(MixedSingleTaskGP(x, each, choices) if choices else SingleTaskGP(x, each) for each in columns)
    )
    fit_gpytorch_mll(SumMarginalLogLikelihood(model.likelihood, model))
    limits = [lambda samples, k=k: samples[..., k] for k in range(case.n_obj, y.shape[1])]
    options = {"sampler": SobolQMCNormalSampler(torch.Size([128])), "constraints": limits or None}
    if case.n_obj == 1:
        first = GenericMCObjective(lambda samples, X=None: samples[..., 0])
        return qLogNoisyExpectedImprovement(model, x, objective=first, **options)
    objectives = IdentityMCMultiOutputObjective(list(range(case.n_obj)))
    reference = torch.tensor(-Scale(case).reference)
    return qLogNoisyExpectedHypervolumeImprovement(
        model, reference, x, objective=objectives, prune_baseline=True, **options
    )
