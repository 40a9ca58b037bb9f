"""A whole run in one call."""

import contextlib
import os
from os import PathLike
from typing import Any

from deap_ahx import checks, defaults
from deap_ahx.engine import resuming
from deap_ahx.engine.auto import expected_evaluations
from deap_ahx.engine.driver import Callback, Driver
from deap_ahx.engine.optimizer import Optimizer
from deap_ahx.engine.result import Result
from deap_ahx.engine.run import Run
from deap_ahx.engine.settings import Settings, options_from
from deap_ahx.evaluators.evaluator import Evaluator
from deap_ahx.evaluators.policy import Policy
from deap_ahx.interrupts import Interrupts
from deap_ahx.notices import add_note
from deap_ahx.problems.catalogue import as_problem
from deap_ahx.problems.problem import Problem
from deap_ahx.progress import Status, progress_bar
from deap_ahx.schemes import registry
from deap_ahx.schemes.registry import Algorithm, Crossover
from deap_ahx.storage import checkpoint as checkpoints
from deap_ahx.storage.saver import Saver


def optimize(
    problem: Problem | str | Optimizer,
    *,
    algorithm: str | Algorithm = defaults.ALGORITHM,
    crossover: str | Crossover = defaults.CROSSOVER,
    max_evaluations: int | None = defaults.MAX_EVALUATIONS,
    max_seconds: float | None = None,
    tolerance: float | None = None,
    pop_size: int = defaults.POP_SIZE,
    seed: int | None = None,
    normalize: bool = True,
    batch_size: int | None = None,
    initial: Any = None,
    unique: bool = False,
    log_megabytes: float = defaults.LOG_MEGABYTES,
    workers: Any = None,
    asynchronous: bool = False,
    on_error: str = "raise",
    retries: int = 0,
    timeout: float | None = None,
    checkpoint: str | PathLike[str] | None = None,
    check_model: bool = True,
    callback: Callback | None = None,
    progress: bool = False,
) -> Result:
    """Approximate the Pareto front of `problem`.

    >>> optimize("zdt1", max_evaluations=2000, seed=1).evaluations
    2000

    - `algorithm="auto"` chooses all that shapes the search, and uses a model of the record if evaluations are few.
    - `algorithm`, `crossover`: a name, or an `Algorithm` or `Crossover` with other settings.
    - `max_evaluations`, `max_seconds`, `tolerance`: the first that is reached ends the run; None is no limit.
      `tolerance` is the share of the archive's hypervolume that the latter half of the run may have added.
    - `seed`: repeats a run. Without one, `result.seed` says which was drawn.
    - `normalize`: measure each objective by its range in the population, not by its units.
    - `batch_size`: children evaluated together. It changes the search.
    - `initial`: designs to start from: one, a matrix, a `Result`, or a file such as `front.csv`. An earlier
      `result.log`, or its file, is not evaluated again and costs none of the budget.
    - `unique`: never evaluate a design twice, and stop early if none is left.
    - `log_megabytes`: the memory that the record of evaluations may take.
    - `workers`: a number of processes (-1 for every core), an executor, or a Dask client.
    - `asynchronous`: give a free worker a design at once. The result then depends on timing.
    - `on_error`: "raise", or "fail" to count the design as failed; both after `retries` more attempts.
    - `timeout`: seconds that one evaluation may take.
    - `checkpoint`: a file to save to, and to resume from if it exists.
    - `check_model`: on resuming, evaluate one stored design to see that the model is the same.
    - `callback`: gets the result so far after each generation, and returns True to stop.
    - `progress`: show a bar.

    An exception that stops the run, Ctrl-C and SIGTERM included, carries it as `error.optimizer`. Read its
    `result()`, or pass it here as `problem` to go on; it keeps its own options up to `log_megabytes`.
    """
    policy = Policy(workers, on_error, retries, timeout, asynchronous)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
    if isinstance(problem, Optimizer):
        optimizer = problem
    else:
        optimizer = prepare(
            problem,
            policy,
            checkpoint,
            checks.flag("check_model", check_model),
            algorithm=algorithm,
            crossover=crossover,
            max_evaluations=max_evaluations,
            max_seconds=max_seconds,
            tolerance=tolerance,
            pop_size=pop_size,
            seed=seed,
            normalize=normalize,
            batch_size=batch_size,
            initial=initial,
            unique=unique,
            log_megabytes=log_megabytes,
        )
    return finish(optimizer, policy, checkpoint, callback, checks.flag("progress", progress))


def prepare(
    problem: Problem | str, policy: Policy, checkpoint: str | PathLike[str] | None, check_model: bool, **options: Any
) -> Optimizer:
    """A new run, or the one in the checkpoint."""
    if checkpoint is not None and os.path.exists(checkpoint):
        saved = checkpoints.read(checkpoint)
        with checkpoints.understood(checkpoint):
            options |= _standing_options(options_from(saved["settings"]), options)
        optimizer = Optimizer(problem, **{**options, "initial": resuming.STORED})
        resuming.restore(optimizer.run, checkpoint, saved, policy if check_model else None)
        return optimizer
    problem = as_problem(problem)
    if not policy.asynchronous and policy.worker_count > 1:
        budget = expected_evaluations(options["max_evaluations"], options["max_seconds"])
        settings = Settings.checked(problem, budget, policy.worker_count, **options)
        options |= {"pop_size": settings.pop_size, "batch_size": settings.batch_size}
    return Optimizer(problem, **options)


def _standing_options(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """What a run drew or chose for itself stands, and so do the rules that it began with."""
    algorithm, standing = registry.as_algorithm(given["algorithm"]), ["seed"] * (given["seed"] is None)
    if algorithm.name in registry.CHOOSERS and algorithm.name == stored["algorithm"].name:
        standing += [key for key in ("pop_size", "crossover") if isinstance(given[key], defaults.Unchosen)]
        standing += ["algorithm"] * all(value is None for value in algorithm.settings.values())
    if given["batch_size"] is None and ("pop_size" in standing or given["pop_size"] == stored["pop_size"]):
        standing.append("batch_size")  # otherwise the refusal should name pop_size
    rules = {"algorithm": algorithm.as_classic() if stored["algorithm"].classic else algorithm}
    return rules | {key: stored[key] for key in standing}


def finish(
    optimizer: Optimizer,
    policy: Policy,
    checkpoint: str | PathLike[str] | None,
    callback: Callback | None,
    progress: bool,
) -> Result:
    run, interrupts = optimizer.run, Interrupts()
    if run.problem.function is None:
        raise ValueError("this problem has no function; give it one, or use Optimizer's ask and tell")
    saver = None if checkpoint is None else _saver(run, checkpoint)
    try:
        with interrupts.held(), contextlib.ExitStack() as stack:
            if saver:
                stack.callback(saver.save)
            stack.callback(run.stopping.stop_clock)
            evaluator = stack.enter_context(Evaluator(run.problem, policy, run.settings.seed, interrupts))
            stack.callback(lambda: setattr(run, "last_error", evaluator.last_error or run.last_error))
            driver = Driver(run, evaluator, policy.asynchronous, interrupts)
            if progress:
                stack.enter_context(progress_bar(lambda: _status(run)))
            run.stopping.start_clock()
            stopped_by = driver.finish(saver, callback)
    except BaseException as error:
        vars(error)["optimizer"] = optimizer
        add_note(error, f"The run so far, {optimizer.evaluations:,} evaluations, is this error's `optimizer`.")
        raise
    return run.result(stopped_by).checked(run.last_error)


def _saver(run: Run, path: str | PathLike[str]) -> Saver:
    return Saver(path, lambda: resuming.saved(run), lambda row: run.record.log(row).saved(), run.record.log_bytes)


def _status(run: Run) -> Status:
    stopping, count = run.stopping, run.evaluations
    budget = f" of {stopping.max_evaluations:,}" if stopping.max_evaluations else ""
    shares = [count / stopping.budget] if budget else []
    shares += [stopping.seconds / stopping.max_seconds] if stopping.max_seconds else []
    return Status(f"{count:,}{budget} evaluations", max(shares, default=None))
