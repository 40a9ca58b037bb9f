"""Mapping a run to and from a checkpoint, which must be of the same problem, settings and model."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from deap_ahx.arrays import Floats
from deap_ahx.engine.rows import Saved, joined
from deap_ahx.engine.run import Run
from deap_ahx.evaluators.evaluator import Evaluator
from deap_ahx.evaluators.policy import Policy
from deap_ahx.kernels.scoring import scored
from deap_ahx.notices import warn
from deap_ahx.problems import identity
from deap_ahx.problems.benchmark import Benchmark
from deap_ahx.storage.checkpoint import refusal, understood

STORED = object()  # as `initial`: the start comes from a checkpoint


def saved(run: Run) -> Saved:
    limits = {name: getattr(run.stopping, name) for name in ("max_evaluations", "max_seconds", "tolerance")}
    return {
        "problem": identity.describe(run.problem),
        "settings": run.settings.written(),
        "limits": {**limits, "log_megabytes": run.record.megabytes},
        "run": run.saved(),
    }


def restore(run: Run, path: str | PathLike[str], stored: Saved, policy: Policy | None) -> None:
    """Fill a new run from a checkpoint. With a `policy` to evaluate by, check the model too."""
    problem, budget = run.problem, run.stopping.budget
    with understood(path):
        _require_same(path, "another problem", stored["problem"], identity.essentials(problem))
        _require_same(path, "a run with other settings", stored["settings"], run.settings.written())
        if stored["settings"].get("revised") and not run.settings.revised:
            raise refusal(path, "is from a run with other settings: its algorithm is not classic")
        run.restore(stored["run"])
    if run.begun > budget and budget != stored["limits"]["max_evaluations"]:
        raise refusal(path, f"has begun {run.begun:,} evaluations, more than max_evaluations={budget:,}")
    if problem.version is not None and stored["problem"].get("version") is not None:
        _require_same(path, "another problem", stored["problem"], {"version": problem.version})
    elif policy and problem.function is not None and not isinstance(problem, Benchmark):
        _require_same_model(run, path, policy)


def _require_same(path: str | PathLike[str], what: str, stored: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    for key, value in json.loads(json.dumps(given)).items():
        if stored.get(key) != value:
            raise refusal(path, f"is from {what}: it has {key} = {stored.get(key)!r:.70}, not {value!r:.70}")


def _require_same_model(run: Run, path: str | PathLike[str], policy: Policy) -> None:
    """Evaluate a stored design again. If it differs, a second try tells a changed model from a noisy one."""
    # One of the first population, since the best designs often lie where an edit makes no difference.
    n_obj, early = run.problem.n_obj, joined([run.record.log()[: run.search.pop_size], run.pending.evaluated()[0]])
    usable = np.flatnonzero(scored(early.values, run.problem.signs)[1] < np.inf)
    if not len(usable):
        early = run.record.archive()
        usable = np.arange(len(early))
    if not len(usable):
        return
    x, then = early.x[usable[-1]], early.values[usable[-1]]

    def agree(a: Floats, b: Floats) -> bool:
        if run.record.summed:
            a, b = (np.append(values[:n_obj], values[n_obj:].clip(0).sum()) for values in (a, b))
        return bool(np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True))

    with Evaluator(run.problem, policy.for_one_design(), run.settings.seed) as evaluator:
        if agree(now := evaluator.values_of(x), then):
            return
        if agree(evaluator.values_of(x), now):
            raise refusal(path, f"is from another problem: a design scored {then} then, and {now} now")
    warn(f"the model is noisy, so {path} resumes unchecked; give Problem a version= to tell its forms apart")
