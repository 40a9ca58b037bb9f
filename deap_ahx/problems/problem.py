"""A function to optimise, with its bounds and the meaning of its values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats

Seed = tuple[int, ...] | None


class WrongValues(ValueError):
    """The function's output does not fit the problem. That is a mistake, never a failed evaluation."""


class Problem:
    """A function of a vector within bounds.

    >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), low=[-5], up=[5])
    >>> problem([1.0])
    array([1., 1.])

    `function` returns `n_obj` values. With `n_constr` constraints it returns `(objectives, constraints)`,
    and a constraint <= 0 is met. If `vectorized`, it takes a matrix with a design in each row and returns
    a row for each. It may be numba-compiled, or None for ask and tell.

    `low`, `up` and `integer` take one value or one for each variable; if all are single, give `n_var`.
    `maximize` takes one flag or one for each objective. Names label files and plots.

    A `stochastic` function is called as `function(x, rng=generator)`, with a generator that the run seeds for
    that evaluation. A `version` says which model this is, so that checkpoints and studies need not test it.
    """

    def __init__(
        self,
        function: Callable[..., Any] | None,
        low: ArrayLike,
        up: ArrayLike,
        *,
        n_var: int | None = None,
        n_obj: int = 2,
        n_constr: int = 0,
        maximize: ArrayLike = False,
        integer: ArrayLike = False,
        vectorized: bool = False,
        name: str | None = None,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        stochastic: bool = False,
        version: str | int | None = None,
    ) -> None:
        if function is not None and not callable(function):
            raise TypeError(f"function must be callable, not {function!r:.80}")
        if n_var is None and (n_var := checks.length_of(low, up, integer, variable_names)) is None:
            raise ValueError(f"low={low!r} and up={up!r} do not say how many variables there are; give n_var")
        self.function = function
        self.n_var = checks.whole("n_var", n_var, 1, checks.MAX_VARIABLES)
        self.n_obj = checks.whole("n_obj", n_obj, 1, checks.MAX_OBJECTIVES)
        self.n_constr = checks.whole("n_constr", n_constr, 0, checks.MAX_VARIABLES)
        self.low, self.up, self.integer = checks.bounds(low, up, integer, self.n_var, "variable")
        self.maximize = checks.flags("maximize", maximize, self.n_obj, "objective")
        self.signs = np.where(self.maximize, -1.0, 1.0)
        self.vectorized = checks.flag("vectorized", vectorized)
        self.stochastic = checks.flag("stochastic", stochastic)
        self.name, self.version = name, None if version is None else str(version)
        self.home: str | None = None  # the folder of the file that it was loaded from
        self.variable_names = _names("variable_names", variable_names, "x", self.n_var)
        self.objective_names = _names("objective_names", objective_names, "f", self.n_obj)
        names = self.variable_names + self.objective_names
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"the name {repeated!r} is used twice; give each variable and objective its own")

    @classmethod
    def from_pymoo(cls, problem: Any) -> "Problem":
        """A pymoo problem with real or integer variables. An equality is met within 1e-4, as in pymoo."""
        if getattr(problem, "vars", None) or problem.xl is None or problem.xu is None:
            raise ValueError(f"{type(problem).__name__} needs bounds xl and xu; pymoo's mixed `vars` are not supported")
        n_constr = problem.n_ieq_constr + problem.n_eq_constr

        def function(x: Floats) -> Any:
            f, g, h = problem.evaluate(x, return_values_of=["F", "G", "H"])
            parts = [g] * (problem.n_ieq_constr > 0) + ([np.abs(h) - 1e-4] if problem.n_eq_constr else [])
            return (f, np.hstack(parts)) if n_constr else f

        return Problem(
            function,
            problem.xl,
            problem.xu,
            n_var=problem.n_var,
            n_obj=problem.n_obj,
            n_constr=n_constr,
            integer=problem.vtype in (int, bool),
            vectorized=True,
            name=type(problem).__name__,
        )

    def spare_name(self, name: str) -> str:
        """A name like this for a column of our own, which no variable or objective has."""
        return self.spare_name(f"{name}_") if name in self.variable_names + self.objective_names else name

    def __call__(self, x: ArrayLike) -> Floats:
        """The objectives of one design, or of each row of a matrix. Registers as a toolbox's `evaluate`."""
        return self.evaluate(x)[0]

    def evaluate(self, x: ArrayLike) -> tuple[Floats, Floats]:
        """The objectives and the constraint values of one design, or of each row of a matrix."""
        designs = checks.floats("x", x)
        if designs.ndim not in (1, 2) or designs.shape[-1] != self.n_var:
            raise ValueError(f"x has shape {designs.shape}, but a design has {self.n_var} variables")
        values = np.empty((*designs.shape[:-1], self.n_obj + self.n_constr))
        self.fill(designs, values)
        return values[..., : self.n_obj], values[..., self.n_obj :]

    def violation(self, x: ArrayLike) -> Floats:
        """The sum of the unmet constraints. Registers as a toolbox's `violation`."""
        return np.maximum(self.evaluate(x)[1], 0.0).sum(axis=-1)

    def fill(self, x: Floats, values: Floats, seed: Seed = None) -> dict[str, Any] | None:
        """Write the objectives, then the constraints, of a design or a matrix that the function may change."""
        if self.function is None:
            raise WrongValues("this problem has no function; give it one, or use Optimizer's ask and tell")
        options = {"rng": np.random.default_rng(seed)} if self.stochastic else {}
        if self.vectorized:
            self.store(self.function(np.atleast_2d(x), **options), np.atleast_2d(values))
        elif x.ndim == 1:
            self.store(self.function(x, **options), values)
        else:
            for design, row in zip(x, values, strict=True):
                self.store(self.function(design, **options), row)
        return None

    def store(self, output: Any, values: Floats) -> None:
        """Write what the function returned."""
        if not self.n_constr:
            _store_part(output, values, "objective", "n_obj")
        elif isinstance(output, tuple | list) and len(output) == 2:
            _store_part(output[0], values[..., : self.n_obj], "objective", "n_obj")
            _store_part(output[1], values[..., self.n_obj :], "constraint", "n_constr")
        else:
            raise WrongValues(
                f"with constraints the function must return (objectives, constraints), not {output!r:.80}"
            )

    def __repr__(self) -> str:
        name = f" {self.name}" if self.name else ""
        constraints = f", {self.n_constr} constraints" if self.n_constr else ""
        return f"<Problem{name}: {self.n_var} variables, {self.n_obj} objectives{constraints}>"


def _store_part(output: Any, target: Floats, kind: str, option: str) -> None:
    try:
        if output is None:
            raise TypeError
        if target.ndim == 2 and isinstance(output, tuple):  # `return f1, f2`: a column each
            output = np.column_stack(output)
        values = np.asarray(output, dtype=np.float64)
    except (TypeError, ValueError):
        raise WrongValues(f"expected {kind} values as numbers, but got {output!r:.80}") from None
    if values.shape == target.shape:
        target[...] = values
    elif values.size == target.size and values.squeeze().ndim <= 1 and target.squeeze().ndim <= 1:
        target[...] = values.reshape(target.shape)
    elif values.size == 1 and np.isnan(values).all():  # a bare NaN reports a failure
        target[...] = np.nan
    elif target.ndim == 1:
        raise WrongValues(f"got {values.size} {kind} values, but {option} is {target.size}")
    else:
        raise WrongValues(
            f"got {kind} values of shape {values.shape}, not {target.shape}: a row a design, {option} wide"
        )


def _names(option: str, names: Sequence[str] | None, prefix: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    if isinstance(names, str) or len(names) != count or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"{option} must be a list of {count} names, not {names!r:.80}")
    return tuple(names)
