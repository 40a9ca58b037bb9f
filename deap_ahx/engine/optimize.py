"""A whole run in one call."""

import contextlib
import os
import time
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from deap_ahx import checks, defaults
from deap_ahx.engine import checkpoint as checkpoints
from deap_ahx.engine.driver import Driver
from deap_ahx.engine.evaluation import Policy
from deap_ahx.engine.optimizer import Optimizer
from deap_ahx.engine.result import Result
from deap_ahx.engine.workers import worker_count
from deap_ahx.files import remove_drafts
from deap_ahx.problems.problem import Problem
from deap_ahx.schemes import registry
from deap_ahx.schemes.registry import Algorithm, Crossover

_CHILDREN_A_WORKER = 4  # enough that a slow evaluation seldom leaves the other workers idle
_SAVE_INTERVAL = 5.0  # seconds; within a generation, a kill loses at most this much finished work


def optimize(
    problem: Problem | str | Optimizer,
    *,
    algorithm: str | Algorithm = defaults.ALGORITHM,
    crossover: str | Crossover = defaults.CROSSOVER,
    max_evaluations: int = defaults.MAX_EVALUATIONS,
    pop_size: int = defaults.POP_SIZE,
    seed: int | None = None,
    normalize: bool = True,
    batch_size: int | None = None,
    initial: Any = None,
    unique: bool = False,
    workers: Any = None,
    on_error: str = "raise",
    retries: int = 0,
    timeout: float | None = None,
    checkpoint: str | PathLike[str] | None = None,
    callback: Callable[[Result], bool | None] | None = None,
) -> Result:
    """Approximate the Pareto front of `problem` with exactly `max_evaluations` evaluations.

    >>> optimize("zdt1", max_evaluations=2000, seed=1).evaluations
    2000

    - `algorithm`, `crossover`: a name, or an `Algorithm` or `Crossover` with other settings.
    - `seed`: repeats a run. Without one, `result.seed` says which was drawn.
    - `normalize`: measure each objective by its range in the population, not by its units.
    - `batch_size`: children evaluated together. It changes the search.
    - `initial`: designs to start from: one, a matrix, a `Result`, or a file such as `front.csv`.
    - `unique`: never evaluate a design twice, and stop early if none is left.
    - `workers`: a number of processes (-1 for every core), an executor, or a Dask client.
    - `on_error`: "raise", or "fail" to count the design as failed; both after `retries` more attempts.
    - `timeout`: seconds that one evaluation may take.
    - `checkpoint`: a file to save to after each generation, and to resume from if it exists.
    - `callback`: gets the result so far after each generation, and returns True to stop.

    An exception that stops the run, Ctrl-C included, carries it as `error.optimizer`. Read its `result()`,
    or pass it here as `problem` to go on; it keeps its own options up to `unique`.
    """
    policy = Policy(workers, on_error, retries, timeout)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
    if isinstance(problem, Optimizer):
        optimizer = problem
    else:
        optimizer = prepare(
            problem,
            policy,
            checkpoint,
            algorithm=algorithm,
            crossover=crossover,
            max_evaluations=max_evaluations,
            pop_size=pop_size,
            seed=seed,
            normalize=normalize,
            batch_size=batch_size,
            initial=initial,
            unique=unique,
        )
    finish(optimizer, policy, checkpoint, callback)
    return optimizer.result()


def prepare(
    problem: Problem | str, policy: Policy, checkpoint: str | PathLike[str] | None, **options: Any
) -> Optimizer:
    """A new run, or the one in the checkpoint, whose seed and batch size stand unless others are given."""
    if checkpoint is not None and os.path.exists(checkpoint):
        header, arrays = checkpoints.read(checkpoint)
        stored = {key: header["settings"][key] for key in ("seed", "batch_size") if options[key] is None}
        if "batch_size" in stored and header["settings"]["pop_size"] != options["pop_size"]:
            del stored["batch_size"]  # leaves the refusal to name pop_size
        optimizer = Optimizer(problem, **{**options, **stored, "initial": None})
        optimizer._restore(checkpoint, header, arrays)
        return optimizer
    scheme = registry.scheme_for(
        registry.as_algorithm(options["algorithm"]), registry.as_crossover(options["crossover"])
    )
    if options["batch_size"] is None and scheme.steady and (count := worker_count(policy.workers)) > 1:
        options["batch_size"] = min(_CHILDREN_A_WORKER * count, checks.whole("pop_size", options["pop_size"], 1))
    return Optimizer(problem, **options)


def finish(
    optimizer: Optimizer,
    policy: Policy,
    checkpoint: str | PathLike[str] | None,
    callback: Callable[[Result], bool | None] | None = None,
) -> None:
    if optimizer.problem.function is None:
        raise ValueError("this problem has no function; give it one, or use Optimizer's ask and tell")
    saved_at = 0.0

    def save() -> None:
        nonlocal saved_at
        if checkpoint is not None:
            optimizer.save(checkpoint)
            saved_at = time.monotonic()

    def save_if_due() -> None:
        if time.monotonic() - saved_at >= _SAVE_INTERVAL:
            save()

    if checkpoint is not None:
        Path(checkpoint).parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(checkpoint)
        save()  # a path that cannot be written fails now, not after a generation's work
    try:
        with contextlib.closing(Driver(optimizer, policy, save_if_due if checkpoint else None)) as driver:
            while not optimizer.done:
                driver.advance(one_generation=bool(checkpoint or callback))
                save()
                if callback and callback(optimizer._result()):
                    break
    except (Exception, KeyboardInterrupt) as error:
        with contextlib.suppress(AttributeError):  # a frozen exception
            error.optimizer = optimizer  # type: ignore[union-attr]
            error.add_note(f"The run so far, {optimizer.evaluations:,} evaluations, is this error's `optimizer`.")
        save()
        raise
