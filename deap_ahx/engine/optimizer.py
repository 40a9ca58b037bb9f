"""A run that can be stepped by hand, copied, saved and resumed."""

import copy
import pickle
from os import PathLike
from typing import Any, Self

import numpy as np

from deap_ahx import checks, defaults
from deap_ahx.arrays import Floats
from deap_ahx.engine import resuming
from deap_ahx.engine.auto import expected_evaluations
from deap_ahx.engine.first_population import checked_genes, read_initial
from deap_ahx.engine.pending import Trial
from deap_ahx.engine.result import Result
from deap_ahx.engine.rows import Rows
from deap_ahx.engine.run import Run
from deap_ahx.engine.settings import Settings, options_from
from deap_ahx.engine.stopping import Stopping
from deap_ahx.evaluators.policy import Policy
from deap_ahx.notices import warn
from deap_ahx.problems import identity
from deap_ahx.problems.catalogue import as_problem
from deap_ahx.problems.outputs import WrongValues, as_floats, labelled
from deap_ahx.problems.problem import Problem
from deap_ahx.schemes.registry import Algorithm, Crossover
from deap_ahx.storage import checkpoint


class Optimizer:
    """A run whose evaluations the caller makes.

    >>> optimizer = Optimizer("zdt1", max_evaluations=500, seed=1)
    >>> while not optimizer.done:
    ...     x = optimizer.ask(8)
    ...     optimizer.tell(optimizer.problem(x), x=x)
    >>> optimizer.result().evaluations
    500

    The options are those of `optimize`.
    """

    def __init__(
        self,
        problem: Problem | str,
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
    ) -> None:
        self.problem = problem = as_problem(problem)
        expected = expected_evaluations(max_evaluations, max_seconds)
        if max_evaluations is not None:
            max_evaluations = checks.whole("max_evaluations", max_evaluations, 1, checks.MAX_EVALUATIONS)
        options = {"pop_size": pop_size, "seed": seed, "normalize": normalize, "batch_size": batch_size}
        settings = Settings.checked(
            problem, expected, 1, algorithm=algorithm, crossover=crossover, unique=unique, **options
        )
        start = initial if initial is None or initial is resuming.STORED else read_initial(problem, initial)
        size = settings.pop_size
        if max_evaluations is not None and start is not resuming.STORED and not settings.assisted:
            logged = len(start) if isinstance(start, Rows) else 0
            checks.whole("max_evaluations (pop_size or more)", max_evaluations, max(size - logged, 1))
        self.run = Run(problem, settings, Stopping(size, max_evaluations, max_seconds, tolerance), log_megabytes)
        if isinstance(start, Rows):
            self.run.start_from(start)
        elif isinstance(start, np.ndarray):
            most, limit = (self.run.stopping.budget, "max_evaluations") if settings.chosen else (size, "pop_size")
            if len(start) > most:
                raise ValueError(f"initial has {len(start)} designs, but {limit} is {most}; raise it, or give fewer")
            self.run.begin_with(start)

    @property
    def evaluations(self) -> int:
        return self.run.evaluations

    @property
    def done(self) -> bool:
        """Whether a limit is reached or, with `unique`, every design has been evaluated."""
        return self.run.stopped_by is not None

    def ask(self, n: int | None = None) -> Floats:
        """Designs to evaluate, one a row.

        `ask(n)` gives `n` that it has not given before, or as many as the budget still allows.
        `ask()` gives all that still lack values, or else the next batch.
        """
        run = self.run
        if run.stopped_by not in (None, "seconds"):  # time can run out just after a look at `done`
            raise ValueError(f"the run is done after {self.evaluations:,} evaluations; check `done` before asking")
        count = None if n is None else checks.whole("n", n, 1)
        run.search.prepare()
        run.stopping.start_clock()
        return self.problem.x_of(run.pending.designs(run.batch() if count is None else run.hand_out(count)))

    def tell(self, f: Any, g: Any = None, *, x: Any = None) -> None:
        """Report the objectives `f` and constraints `g` of the designs `x`. NaN marks a failure.

        `x` may hold any designs in any order, asked for or not. Without it, the values are those of all
        designs that were asked for and still lack them, in that order. `f` may also be what the model
        returned by name: a mapping, a list of them, or a table.
        """
        run, problem = self.run, self.problem
        designs = None if x is None else checked_genes(problem, x, "x")
        if designs is None and not run.pending.out and not (run.evaluations == 0 and run.batch()):
            raise ValueError("no designs wait for values; call ask() before each tell(), or name the designs as x=")
        by_name = g is None and labelled(f) is not None
        if not by_name and (g is None or np.size(g) == 0) == (problem.n_constr > 0):
            raise WrongValues(f"the problem has {problem.n_constr} constraints; give g only if it has some")
        values = np.empty((len(run.pending.out if designs is None else designs), problem.n_obj + problem.n_constr))
        f, g = (as_floats(part) if type(part) is tuple and not labelled(part) else part for part in (f, g))  # rows
        extras = problem.store((f, g) if problem.n_constr and not by_name else f, values) or [None] * len(values)
        trials = list(run.pending.out.values()) if designs is None else self._trials_of(designs)
        for outcome in zip(trials, values, extras, strict=True):
            run.take_back(*outcome)

    def result(self) -> Result:
        """The best designs so far."""
        return self.run.result().checked(self.run.last_error)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint. A kill at any moment leaves either the old file or the new one."""
        checkpoint.write(path, resuming.saved(self.run))

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        problem: Problem | None = None,
        *,
        max_evaluations: int | None = None,
        max_seconds: float | None = None,
        tolerance: float | None = None,
        check_model: bool = True,
    ) -> Self:
        """Resume a saved run, with other limits if given.

        A file holds no code. Without `problem`, one that is not a benchmark comes back with no function.
        With it, `check_model` evaluates one stored design to see that the model is the same.
        """
        saved = checkpoint.read(path)
        given = {"max_evaluations": max_evaluations, "max_seconds": max_seconds, "tolerance": tolerance}
        with checkpoint.understood(path):
            options = {**options_from(saved["settings"]), **saved["limits"]}
            if problem is None and saved["problem"].get("repair"):
                warn(f"a file holds no repair function; to go on with it, write Optimizer.load({str(path)!r}, problem)")
            problem = problem or identity.rebuild(saved["problem"])
        options |= {name: value for name, value in given.items() if value is not None}
        optimizer = cls(problem, **options, initial=resuming.STORED)
        resuming.restore(optimizer.run, path, saved, Policy() if check_model else None)
        return optimizer

    def _trials_of(self, designs: Floats) -> list[Trial]:
        run, widths = self.run, self.run.box.up - self.run.box.low
        found = run.pending.match(designs, np.where(run.box.integer | (widths == 0), 1.0, widths))
        if len(found) == len(run.pending.out) and not any(found):
            warn("none of these designs is one that was asked for, so those still wait, and ask() gives them again")
        if run.novelty is not None:
            run.novelty.note(designs)
        trials = [trial or run.pending.new_trials(designs[i : i + 1])[0] for i, trial in enumerate(found)]
        for trial, design in zip(trials, designs, strict=True):
            if not np.array_equal(self.problem.x_of(trial.x[None]), self.problem.x_of(design[None])):
                trial.x = design
        return trials

    def __getstate__(self) -> bytes:
        import cloudpickle  # which takes the lambdas that models often are

        return bytes(cloudpickle.dumps(self.run))

    def __setstate__(self, state: bytes) -> None:
        self._adopt(pickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin._adopt(copy.deepcopy(self.run, memo))
        return twin

    def _adopt(self, run: Run) -> None:
        self.run, self.problem = run, run.problem
        run.end_sprint()  # the copy may have been made from within the model
