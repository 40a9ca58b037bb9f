"""What the page shows of a model of the trials: for each output, the variables that matter, and a check."""

import functools
from typing import Any

import numpy as np

from deap_ahx.common.arrays import evenly
from deap_ahx.reporting.effects import Effects
from deap_ahx.reporting.modelling import LEAST_TRIALS, TrialModel
from deap_ahx.trials.table import Trials

_MOST_EFFECTS = 6  # variables whose curves are drawn for each output
_MOST_CHECKED = 200  # trials in a picture of cross-validation
_MOST_LIMITED = 10  # exact outputs, of which each costs a fit


def explanations(trials: Trials, model: TrialModel) -> dict[str, Any]:
    """`model` lacks the limited outputs that are exact, since nothing else needs them."""
    if model.obstacle:
        return {"obstacle": model.obstacle}
    outputs = _explained(model)
    rows = trials.rows().inside()
    counts = np.isfinite(rows.outputs).sum(axis=0)
    limited = [k for k, name in enumerate(rows.outcomes.names) if name not in model.names and counts[k] >= LEAST_TRIALS]
    if limited:
        model = TrialModel(trials, limited[:_MOST_LIMITED])
        outputs += [] if model.obstacle else _explained(model)
    return {"outputs": outputs}


def _explained(model: TrialModel) -> list[dict[str, Any]]:
    problem = model.problem
    effects = Effects(model)
    totals = effects.importance()
    curve = functools.cache(effects.curve)
    outputs = []
    for k, name in enumerate(model.names):
        if model.is_excess[k]:
            continue
        actual, predicted = model.cross_validation(k)
        checked = evenly(len(actual), _MOST_CHECKED)
        leading = np.argsort(-totals[k], kind="stable")[:_MOST_EFFECTS].tolist()
        variables = [
            {
                "name": problem.variable_names[i],
                "share": totals[k, i],
                "x": curve(i)[0].tolist(),
                "y": curve(i)[1][:, k].tolist(),
            }
            for i in leading
        ]
        outputs.append(
            {
                "name": name,
                "explained": float(model.explained()[k]),
                "trusted": bool(model.trusted()[k]),
                "trials": len(actual),
                "actual": actual[checked].tolist(),
                "predicted": predicted[checked].tolist(),
                "variables": variables,
            }
        )
    return outputs
