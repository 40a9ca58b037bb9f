"""A run that can be stepped by hand, left to itself, saved and resumed."""

import secrets
import warnings
from collections.abc import Iterator
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks, defaults
from deap_ahx.arrays import Floats, Ints
from deap_ahx.engine import checkpoint as checkpoints
from deap_ahx.engine import loop
from deap_ahx.engine.first_population import first_population
from deap_ahx.engine.loop import ALLOWANCE, BUDGET, FAILURES, PAUSE_AT, PLANNED, SPENT
from deap_ahx.engine.novelty import Novelty
from deap_ahx.engine.result import Result, best_rows
from deap_ahx.kernels.rng import new_rng
from deap_ahx.kernels.variation import Box
from deap_ahx.problems import identity
from deap_ahx.problems.benchmark import Objective
from deap_ahx.problems.catalogue import get_problem
from deap_ahx.problems.problem import Problem, WrongValues
from deap_ahx.schemes import registry
from deap_ahx.schemes.pool import MEMBERS
from deap_ahx.schemes.registry import Algorithm, Crossover

_SNAPSHOTS = 50
_MOST_GENES = 10**8  # population x variables; the run holds a few matrices of that size


class Optimizer:
    """A run whose evaluations the caller makes.

    >>> optimizer = Optimizer("zdt1", max_evaluations=500, seed=1)
    >>> while not optimizer.done:
    ...     optimizer.tell(optimizer.problem(optimizer.ask()))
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
        max_evaluations: int = defaults.MAX_EVALUATIONS,
        pop_size: int = defaults.POP_SIZE,
        seed: int | None = None,
        normalize: bool = True,
        batch_size: int | None = None,
        initial: Any = None,
        unique: bool = False,
    ) -> None:
        self.problem = problem = get_problem(problem) if isinstance(problem, str) else problem
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a benchmark's name or Problem(function, low, up), not {problem!r:.80}")
        self._algorithm, self._crossover = registry.as_algorithm(algorithm), registry.as_crossover(crossover)
        self._seed = secrets.randbelow(2**32) if seed is None else checks.whole("seed", seed, 0)
        self._scheme = registry.scheme_for(self._algorithm, self._crossover)
        self._cross, rates = registry.kernel_and_rates(self._crossover)
        pop_size = checks.whole("pop_size", pop_size, self._scheme.least_size, checks.MAX_POPULATION)
        checks.whole("pop_size times n_var", pop_size * problem.n_var, 1, _MOST_GENES)
        budget = checks.whole("max_evaluations (pop_size or more)", max_evaluations, pop_size, checks.MAX_EVALUATIONS)
        self._pool, self._state = pool, _ = registry.start(
            self._scheme, self._algorithm, pop_size, problem.n_obj, batch_size, normalize, new_rng(self._seed)
        )
        self._run = run = loop.Run(
            x=np.zeros((len(pool.f), problem.n_var)),
            values=np.zeros((len(pool.moves), problem.n_obj + problem.n_constr)),
            known=np.zeros(len(pool.moves), np.bool_),
            tally=np.zeros(ALLOWANCE + 1, np.int64),
            signs=np.where(problem.maximize, -1.0, 1.0),
            scale=np.ones(problem.n_obj),
            box=Box(problem.low.copy(), problem.up.copy(), problem.integer.copy()),
            rates=rates,
            n_position=getattr(problem, "_n_position", 0),
        )
        self._tally, self._children = run.tally, run.x[pool.first_child :]
        self._tally[BUDGET], self._tally[PLANNED] = budget, pop_size
        self._children[:pop_size] = first_population(problem, pop_size, self._seed, initial)
        self._novelty = Novelty(run.box, pool.rng) if checks.flag("unique", unique) else None
        self._exhausted = False
        self._history: list[tuple[int, Floats, Floats]] = []
        self._loop: Iterator[int] | None = None
        self._last_error: BaseException | None = None
        self._code: str | None = None

    @property
    def evaluations(self) -> int:
        return int(self._tally[SPENT] + self._run.known[: self._tally[PLANNED]].sum())

    @property
    def done(self) -> bool:
        """Whether the budget is spent or, with `unique`, every design has been evaluated."""
        return bool(self._tally[SPENT] >= self._tally[BUDGET] or (self._exhausted and not self._tally[PLANNED]))

    def ask(self) -> Floats:
        """The designs to evaluate next, one a row. Until `tell`, asking again gives the same ones."""
        if self.done:
            raise ValueError(f"the run is done after {self.evaluations:,} evaluations; check `done` before asking")
        while not len(waiting := self._waiting()) and not self.done:
            self._step()
        return self._children[waiting]

    def tell(self, f: ArrayLike, g: ArrayLike | None = None) -> None:
        """Report the objectives `f` and constraints `g` of the designs asked for. NaN marks a failure."""
        waiting, problem = self._waiting(), self.problem
        if not len(waiting):
            raise ValueError("no designs wait for values; call ask() before each tell()")
        if (g is None or np.size(g) == 0) == (problem.n_constr > 0):
            raise WrongValues(f"the problem has {problem.n_constr} constraints; give g only if it has some")
        values, f = np.empty((len(waiting), self._run.values.shape[1])), checks.floats("f", f)
        problem._store((f, checks.floats("g", g)) if g is not None and problem.n_constr else f, values)
        self._run.values[waiting], self._run.known[waiting] = values, True
        self._step()

    def result(self) -> Result:
        """The best designs so far."""
        result = self._result()
        if result.evaluations and not len(result.x):
            cause = f" The last error: {self._last_error!r}" if self._last_error else ""
            warnings.warn(f"all {result.evaluations:,} evaluations failed.{cause}", stacklevel=2)
        elif self.done and not result.feasible:
            warnings.warn("no design met the constraints; the result holds the least violating", stacklevel=2)
        return result

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint. A kill at any moment leaves either the old file or the new one."""
        arrays = self._arrays()
        if self._history:
            spent, f, violation = zip(*self._history, strict=True)
            arrays |= {
                "history.spent": np.array(spent),
                "history.f": np.array(f),
                "history.violation": np.array(violation),
            }
        if self._novelty is not None:
            arrays["seen"] = self._novelty.digests()
        self._code = self._code or identity.code_digest(self.problem)
        header = {"problem": identity.describe(self.problem), "code": self._code, "settings": self._settings()}
        checkpoints.write(path, {**header, "exhausted": self._exhausted}, arrays)

    @classmethod
    def load(
        cls, path: str | PathLike[str], problem: Problem | None = None, *, max_evaluations: int | None = None
    ) -> Self:
        """Resume a saved run, with a raised budget if given.

        A file holds no code. Without `problem`, one that is not a benchmark comes back with no function.
        """
        header, arrays = checkpoints.read(path)
        settings = dict(header["settings"])
        algorithm = Algorithm(settings.pop("algorithm"), **settings.pop("algorithm settings"))
        crossover = Crossover(settings.pop("crossover"), **settings.pop("crossover settings"))
        budget = int(arrays["run.tally"][BUDGET]) if max_evaluations is None else max_evaluations
        problem = problem or identity.rebuild(header["problem"])
        optimizer = cls(problem, algorithm=algorithm, crossover=crossover, max_evaluations=budget, **settings)
        optimizer._restore(path, header, arrays)
        return optimizer

    def _settings(self) -> dict[str, Any]:
        return {
            "algorithm": self._algorithm.name,
            "algorithm settings": self._algorithm.settings,
            "crossover": self._crossover.name,
            "crossover settings": self._crossover.settings,
            "pop_size": self._pool.pop_size,
            "seed": self._seed,
            "normalize": self._pool.normalize,
            "batch_size": self._pool.batch_size,
            "unique": self._novelty is not None,
        }

    def _arrays(self) -> dict[str, np.ndarray]:
        return checkpoints.named_arrays(run=self._run, pool=self._pool, state=self._state)

    def _restore(self, path: str | PathLike[str], header: dict[str, Any], stored: dict[str, np.ndarray]) -> None:
        checkpoints.require_same(path, "another problem", header["problem"], identity.essentials(self.problem))
        checkpoints.require_same(path, "a run with other settings", header["settings"], self._settings())
        budget = int(self._tally[BUDGET])
        for name, array in self._arrays().items():
            if name not in stored or stored[name].shape != array.shape:
                raise checkpoints.refusal(path, f"is damaged: its array {name} is missing or has the wrong shape")
            array[...] = stored[name]
        if (begun := self._tally[SPENT] + self._tally[PLANNED]) > budget:
            raise checkpoints.refusal(path, f"has begun {begun:,} evaluations, more than max_evaluations={budget:,}")
        self._tally[BUDGET], self._tally[ALLOWANCE], self._exhausted = budget, 0, header["exhausted"]
        if "history.spent" in stored:
            spent = stored["history.spent"].tolist()
            self._history = list(zip(spent, stored["history.f"], stored["history.violation"], strict=True))
        if self._novelty is not None:
            self._novelty.restore(stored["seen"])
        if self.problem.function is None:
            self._code = header["code"]
        elif header["code"] not in (identity.code_digest(self.problem), identity.NO_CODE):
            self._require_same_values(path)

    def _require_same_values(self, path: str | PathLike[str]) -> None:
        """The code has changed. That may be a fix for a crash, so one stored design decides."""
        result = self._result()
        if len(result.x):
            x, f = result.x[len(result.x) // 2], result.f[len(result.x) // 2]
            now, g = self.problem.evaluate(x)
            if not np.allclose([*now, g.clip(0).sum()], [*f, result.violation], rtol=1e-9, atol=0):
                raise checkpoints.refusal(path, f"is from another problem: a design scored {f} then, and {now} now")

    def _result(self) -> Result:
        pool, run, evaluated = self._pool, self._run, np.flatnonzero(self._run.known[: self._tally[PLANNED]])
        members = pool.counts[MEMBERS]
        x, f, violation = run.x[:members], pool.f[:members], pool.violation[:members]
        failures = int(self._tally[FAILURES])
        if len(evaluated):  # of a batch that was cut short
            new_f, new_violation = np.empty((len(evaluated), self.problem.n_obj)), np.empty(len(evaluated))
            failures += loop.score(run.values[evaluated], run.signs, new_f, new_violation)
            x, f = np.vstack([x, self._children[evaluated]]), np.vstack([f, new_f])
            violation = np.concatenate([violation, new_violation])
        rows = np.array(list({(x[row] + 0.0).tobytes(): row for row in best_rows(f, violation)}.values()), np.int64)
        f = f * run.signs
        rows = rows[np.lexsort(f[rows].T[::-1])]
        label = f"{self._algorithm.name} with {self._crossover.name}"
        label += f" on {self.problem.name}" if self.problem.name else ""
        least = float(violation.min(initial=np.inf))
        return Result(
            self.problem, x[rows], f[rows], least, self.evaluations, failures, self._seed, label, tuple(self._history)
        )

    def _waiting(self) -> Ints:
        """The children without values. With `unique`, a fresh batch first loses its repeats."""
        tally = self._tally
        if self._novelty is not None:
            for child in range(len(self._novelty) - tally[SPENT], tally[PLANNED]):
                if not self._novelty.claim(self._children[child]):
                    tally[PLANNED], self._exhausted = child, True
                    break
            self._exhausted |= len(self._novelty) >= self._novelty.space
        return np.flatnonzero(~self._run.known[: tally[PLANNED]])

    def _start_loop(self, objective: Objective | None = None) -> Iterator[int]:
        return loop.steps(self._run, self._state, self._pool, self._scheme, self._cross, objective)

    def _step(self) -> None:
        """Admit a batch that has all its values, or else plan the next one."""
        self._tally[PAUSE_AT] = self._tally[ALLOWANCE] = 0
        self._loop = self._loop or self._start_loop()
        if not next(self._loop):
            self._take_snapshot()

    def _next_snapshot(self) -> int:
        size, budget = self._pool.pop_size, int(self._tally[BUDGET])
        stride, last = size * -(-budget // (size * _SNAPSHOTS)), self._history[-1][0] if self._history else 0
        return min((last // stride + 1) * stride, budget) if last else size

    def _take_snapshot(self) -> None:
        pool, spent = self._pool, int(self._tally[SPENT])
        if spent >= self._next_snapshot() or self.done:
            violation = pool.violation[: pool.pop_size].copy()
            violation[pool.counts[MEMBERS] :] = np.inf
            self._history.append((spent, pool.f[: pool.pop_size].copy(), violation))
