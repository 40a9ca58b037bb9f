"""Optuna and pymoo on a `Case`, with their defaults. Each returns the values of all that it evaluated, in order."""

import functools

import numpy as np
import optuna
from cases import from_share
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core import variable as pymoo_variables
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

from deap_ahx import Choice, Integer

optuna.logging.set_verbosity(optuna.logging.ERROR)


class Recorder:
    def __init__(self, case):
        self.case, self.batches = case, []

    def __call__(self, designs):
        self.batches.append(self.case.evaluate(designs))
        return self.batches[-1]

    def values(self):
        return tuple(map(np.vstack, zip(*self.batches, strict=True)))


def suggested(trial, name, variable):
    if isinstance(variable, Choice):
        return trial.suggest_categorical(name, variable.options)
    if isinstance(variable, Integer):
        return trial.suggest_int(name, variable.low, variable.up, log=variable.log)
    return trial.suggest_float(name, variable.low, variable.up, step=variable.step, log=variable.log)


def with_optuna(sampler, recorder, budget):
    case = recorder.case

    def objective(trial):
        (f,), (g,) = recorder([[suggested(trial, *item) for item in case.variables.items()]])
        for i, value in enumerate(g):
            trial.set_constraint(f"g{i}", float(value))
        return f.tolist()

    optuna.create_study(directions=["minimize"] * case.n_obj, sampler=sampler).optimize(objective, budget)
    return recorder.values()


def optuna_tpe(case, budget, seed):
    return with_optuna(optuna.samplers.TPESampler(seed=seed), Recorder(case), budget)


def optuna_nsga2(case, budget, seed):
    return with_optuna(optuna.samplers.NSGAIISampler(seed=seed), Recorder(case), budget)


def _with_pymoo(algorithm, case, budget, seed):
    """pymoo's NSGA-II and NSGA-III take real variables, so the others are rounded from a share."""
    recorder, variables = Recorder(case), list(case.variables.values())

    class Shares(Problem):
        def _evaluate(self, x, out):
            if case.batch:
                designs = np.column_stack(list(map(from_share, variables, x.T)))
            else:
                designs = [list(map(from_share, variables, row)) for row in x.tolist()]
            out["F"], out["G"] = recorder(designs)

    problem = Shares(n_var=len(variables), n_obj=case.n_obj, n_ieq_constr=case.n_constr, xl=0.0, xu=1.0)
    minimize(problem, algorithm, ("n_eval", budget), seed=seed)
    return recorder.values()


def pymoo_nsga2(case, budget, seed):
    return _with_pymoo(NSGA2(), case, budget, seed)


@functools.cache
def directions(n_obj):
    return get_reference_directions("energy", n_obj, 100, seed=1)


def pymoo_nsga3(case, budget, seed):
    return _with_pymoo(NSGA3(directions(case.n_obj)), case, budget, seed)


def pymoo_mixed(case, budget, seed):
    """pymoo has no stepped or logarithmic variable, so it gets the step's number, or a share of the range."""
    recorder, kinds, decoders = Recorder(case), {}, {}
    for name, variable in case.variables.items():
        if isinstance(variable, Choice):
            kinds[name], decoders[name] = pymoo_variables.Choice(options=list(variable.options)), str
        elif step := getattr(variable, "step", 1):
            kinds[name] = pymoo_variables.Integer(bounds=(0, round((variable.up - variable.low) / step)))
            decoders[name] = lambda k, low=variable.low, step=step: low + step * int(k)
        else:
            kinds[name] = pymoo_variables.Real(bounds=(0.0, 1.0))
            decoders[name] = lambda share, variable=variable: from_share(variable, share)

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out):
            (out["F"],), (out["G"],) = recorder([[decode(x[name]) for name, decode in decoders.items()]])

    problem = Mixed(vars=kinds, n_obj=case.n_obj, n_ieq_constr=case.n_constr)
    minimize(problem, MixedVariableGA(survival=RankAndCrowding()), ("n_eval", budget), seed=seed)
    return recorder.values()
