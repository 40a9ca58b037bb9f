"""The one way from a run to a checkpoint and back. The problem, the settings and the model must be the same."""

import dataclasses
import json
from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.benchmarks.benchmark import Benchmark
from deap_ahx.common import defaults
from deap_ahx.common.arrays import Floats
from deap_ahx.engine import starting
from deap_ahx.engine.options import Options
from deap_ahx.engine.run import Run
from deap_ahx.evaluators.evaluator import Evaluator
from deap_ahx.evaluators.policy import Policy
from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import can_be_suggested
from deap_ahx.schemes import registry
from deap_ahx.search.settings import options_from
from deap_ahx.storage import checkpoint, identity
from deap_ahx.storage.checkpoint import refusal, understood
from deap_ahx.storage.journal import Save
from deap_ahx.tables.states import COMPLETE
from deap_ahx.trials import stored as stored_trials

Path = str | PathLike[str]


def save_of(run: Run) -> Save:
    stopping, trials = run.stopping, run.trials
    limits = {
        "max_evaluations": stopping.max_evaluations,
        "max_seconds": stopping.max_seconds,
        "tolerance": stopping.tolerance,
        "log_megabytes": trials.store.megabytes,
    }
    state = {
        "problem": identity.describe(run.problem),
        "settings": run.settings.written(),
        "limits": limits,
        "trials": stored_trials.the_rest(trials),
        "run": run.saved(),
    }
    return Save(state, lambda start: stored_trials.finished_from(trials, start), len(trials.store.log), trials.edits)


def resume(path: Path, problem: Problem | None, choose: Callable[[Options], Options], policy: Policy | None) -> Run:
    """The stored run. `choose` turns its stored options into those to go on with; `policy` checks the model."""
    stored = checkpoint.read(path)
    with understood(path):
        if problem is None:
            problem = identity.rebuild(stored["problem"])
            _warn_of_lost_parts(path, stored["problem"], problem)
        if difference := identity.difference(stored["problem"], problem):
            raise _other_problem(path, difference)
        options = choose(Options(**options_from(stored["settings"]), **stored["limits"]))
        run = starting.empty_run(problem, options)
        _require_same_settings(path, stored["settings"], run)
        stored_trials.restore(run.trials, stored["trials"])
        run.restore(stored["run"])
    budget = run.stopping.budget
    if run.begun > budget and budget != stored["limits"]["max_evaluations"]:
        raise refusal(path, f"has begun {run.begun:,} evaluations, more than max_evaluations={budget:,}")
    if options.trials is not None and starting.checksum(starting.earlier_trials(problem, options.trials)) != run.origin:
        warn(f"{path} did not start from these trials, and resumes without them; to use them, name a new checkpoint")
    versioned = problem.version is not None and stored["problem"].get("version") is not None
    is_all_noise = problem.noisy and not problem.only_noisy
    if policy and problem.function is not None and not (versioned or is_all_noise or isinstance(problem, Benchmark)):
        _require_same_model(run, path, policy)
    return run


def standing(stored: Options, given: Options) -> Options:
    """The given options, but what a run drew or chose for itself stands, and so do the rules that it began with."""
    algorithm, old = registry.as_algorithm(given.algorithm), registry.as_algorithm(stored.algorithm)
    names = ["seed"] * (given.seed is None) + ["unique"] * (given.unique is False and given.trials is not None)
    if algorithm.name in registry.CHOOSERS and algorithm.name == old.name:
        names += [name for name in ("pop_size", "crossover") if isinstance(getattr(given, name), defaults.Unchosen)]
        names += ["algorithm"] * all(value is None for value in algorithm.settings.values())
    if given.batch_size is None and ("pop_size" in names or given.pop_size == stored.pop_size):
        names.append("batch_size")  # otherwise the refusal should name pop_size
    rules: dict[str, Any] = {"algorithm": algorithm.as_classic() if old.classic else algorithm}
    return dataclasses.replace(given, **rules | {name: getattr(stored, name) for name in names})


def _warn_of_lost_parts(path: Path, description: dict[str, Any], problem: Problem) -> None:
    fix = f"write Optimizer.load({str(path)!r}, problem)"
    if description.get("repair") or problem.rules:
        lost = "input constraint's function" if problem.rules else "repair function"
        warn(f"a file holds no {lost}; to go on with it, {fix}")
    if names := identity.lost_options(description):
        warn(
            f"a file holds no objects, so the options of {names[0]} come back as text; to get them as they were, {fix}"
        )


def _other_problem(path: Path, difference: str) -> ValueError:
    other_way = f", and to keep its results under the changed problem, add trials={str(path)!r}"
    return refusal(path, f"is from another problem: {difference}", other_way)


def _require_same_settings(path: Path, stored: dict[str, Any], run: Run) -> None:
    other_way = f", and to keep its results, add trials={str(path)!r}"
    for key, value in json.loads(json.dumps(run.settings.written())).items():
        if stored.get(key) != value:
            fault = f"it has {key} = {stored.get(key)!r:.200}, not {value!r:.200}"
            raise refusal(path, f"is from a run with other settings: {fault}", other_way)
    if stored.get("revised") and not run.settings.revised:
        raise refusal(path, "is from a run with other settings: its algorithm is not classic", other_way)


def _require_same_model(run: Run, path: Path, policy: Policy) -> None:
    """Evaluate a stored design again. If it differs, a second try tells a changed model from a noisy one."""
    # One of the first population, since the best designs often lie where an edit makes no difference.
    problem, rows = run.problem, run.trials.store.log.rows().evaluated().inside()
    early = rows.where(~rows.info["earlier"])[: run.search.pop_size] if len(rows) else run.trials.store.archive()
    early = early.where(early.info["state"] == COMPLETE)
    on_steps = np.asarray(can_be_suggested(problem, early.x).all(axis=1))  # a weighed amount has no genes
    early = early.where(on_steps) if problem.repair is None else early
    if not len(early):
        return
    genes = problem.genes_of(early.x[-1:])[0]
    with Evaluator(problem, policy.for_one_design(), run.settings.seed) as evaluator:
        now = evaluator.outputs_of(genes)
        changes = _changes(run, early.outputs[-1], now)
        if not changes:
            return
        if not _changes(run, now, evaluator.outputs_of(genes)):
            listed = "; ".join(f"{name} was {old:.12g} and is now {new:.12g}" for name, (old, new) in changes.items())
            if evaluator.last_error:
                listed = f"it now fails with {evaluator.last_error}"
            raise _other_problem(path, f"the model has changed, since for a stored design {listed}")
    warn(f"the model is noisy, so {path} resumes unchecked; give Problem a version= to tell its forms apart")


def _changes(run: Run, then: Floats, now: Floats) -> dict[str, Floats]:
    """Both values of each exact output that differs. Of a limited one, an old table may hold only the excess."""
    outcomes = run.problem.outcomes
    both = outcomes.with_excesses(np.array([then, now]))
    columns = zip(outcomes.names, outcomes.modelled(then[None]), strict=True)
    pairs = {outcomes.columns[k]: both[:, k] for name, k in columns if name not in run.problem.noisy_names}
    if run.summed:
        pairs = {name: pair for name, pair in pairs.items() if name in outcomes.objectives}
        pairs["the violation"] = outcomes.values(both)[:, outcomes.n_obj :].clip(0).sum(axis=1)
    return {name: pair for name, pair in pairs.items() if not np.allclose(pair, pair[1], 1e-9, 0, equal_nan=True)}
