"""Input constraints: rules on the variables alone, which no proposed design breaks."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from deap_ahx.common import checks
from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.problems.outputs import WrongValues
from deap_ahx.problems.variables import Choice, Integer, Variable

EXACT = 1e-12  # of a mixture's total: the error that adding floats may leave


class Mixture:
    """An input constraint: some variables are the shares of a blend, and add up to `total`.

    Each share keeps its own bounds and steps. A share that is inactive counts as 0.

    Args:
        names: Two or more variables, each a `Real` or an `Integer`.
        total: What they add up to, such as 1 or 100.

    >>> from deap_ahx import Optimizer, Problem, Real
    >>> shares = {name: Real(0, 100, step=5) for name in ("resin", "filler", "solvent")}
    >>> problem = Problem.named(None, shares, maximize="gloss", input_constraints=[Mixture(list(shares), total=100)])
    >>> Optimizer(problem).ask(3).sum(axis=1)
    array([100., 100., 100.])
    """

    def __init__(self, names: Sequence[str], total: float = 1.0) -> None:
        self.names = [] if isinstance(names, str) else list(names)
        if len(set(self.names)) < max(len(self.names), 2):
            raise ValueError(f'a Mixture needs two or more different names, such as ["a", "b"], not {names!r:.80}')
        self.total = checks.number("total", total, 1e-300)

    def __repr__(self) -> str:
        return f"Mixture({self.names!r}, total={self.total:g})"


class Simplex:
    """A `Mixture` among the variables of a problem. It works on numbers, a design in each row."""

    def __init__(self, mixture: Mixture, variables: Mapping[str, Variable]) -> None:
        for name in mixture.names:
            if name not in variables:
                raise ValueError(f"{mixture!r} names {name!r}, but the variables are {', '.join(variables)}")
            if isinstance(variables[name], Choice):
                raise ValueError(f"{mixture!r} cannot add up {name}; make it a Real, with a step if it has few values")
        kinds = [variables[name] for name in mixture.names]
        self.mixture, self.total, self.name = mixture, mixture.total, repr(mixture)
        self.indices = [list(variables).index(name) for name in mixture.names]
        self._low, self._up = np.array([kind.numbers(np.array(kind.gene_bounds, np.float64)) for kind in kinds]).T
        self._steps = np.array([kind.step or float(isinstance(kind, Integer)) for kind in kinds])
        least, most = sum(min(kind.low, 0) if kind.when else kind.low for kind in kinds), self._up.clip(0).sum()
        if not least - EXACT * self.total <= self.total <= most + EXACT * self.total:
            raise ValueError(f"{mixture!r} is impossible: its bounds allow sums from {least:g} to {most:g}; widen them")

    def error(self, x: Floats) -> Floats:
        """How far each design's sum lies from the total, as a share of it."""
        return np.asarray(np.abs(np.nansum(x[:, self.indices], axis=1) / self.total - 1))

    def projected(self, x: Floats, pinned: Flags) -> Floats:
        """The shares of nearby blends. Where the steps or the shares that may move allow none, the sum stays wrong."""
        active = ~np.isnan(x[:, self.indices])
        low, up = self._low * active, self._up * active
        shares = np.nan_to_num(x[:, self.indices]).clip(low, up)
        low, up = np.where(pinned, shares, low), np.where(pinned, shares, up)
        # An absent component stays absent if the others can fill the blend, which keeps designs on edges and corners.
        present = np.where(shares > low, up, low)
        shares = self._filled(shares, low, np.where(present.sum(axis=1, keepdims=True) >= self.total, present, up))
        if (stepped := self._steps > 0).any():
            shares = np.where(stepped, self._on_steps(shares, low, up), shares)
            shares = self._filled(shares, np.where(stepped, shares, low), np.where(stepped, shares, up))
        return shares

    def _filled(self, shares: Floats, low: Floats, up: Floats) -> Floats:
        """Spread what is missing, or too much, over the shares that can still move, in proportion to their ranges."""
        for _ in self.indices:
            gap = self.total - shares.sum(axis=1, keepdims=True)
            weights = (up - low) * np.where(gap > 0, shares < up, shares > low) * (np.abs(gap) > 1e-15 * self.total)
            if not weights.any():
                break
            shares = (shares + gap * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)).clip(low, up)
        return shares

    def _on_steps(self, shares: Floats, low: Floats, up: Floats) -> Floats:
        """Round to steps, then mend the sum by the method of the largest remainder."""
        free, rows = self._steps == 0, np.arange(len(shares))
        steps, slack = np.where(free, 1.0, self._steps), EXACT * self.total
        rounded = np.where(free, 0.0, low + np.round((shares - low) / steps) * steps)
        for _ in self.indices:
            rest = self.total - rounded.sum(axis=1)
            gap = (rest - rest.clip(low[:, free].sum(axis=1), up[:, free].sum(axis=1)))[:, None]
            moved = rounded + np.sign(gap) * steps
            helps = ~free & (steps < 2 * np.abs(gap) - slack) & (low - slack <= moved) & (moved <= up + slack)
            if not helps.any():
                break
            best = np.where(helps, np.sign(gap) * (shares - rounded) / steps, -np.inf).argmax(axis=1)
            rounded[rows, best] = np.where(helps, moved, rounded)[rows, best]
        return rounded


class Rule:
    """A function that says whether a design is allowed. It does not apply while a variable it needs is inactive."""

    def __init__(self, function: Callable[..., Any], place: int, variables: Mapping[str, Variable]) -> None:
        if not callable(function):
            raise TypeError(f"an input constraint is a Mixture or a function of variables, not {function!r:.80}")
        parameters = inspect.signature(function).parameters.values()
        named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self._function, self._needed = function, [each.name for each in named if each.default is each.empty]
        everything = any(each.kind == each.VAR_KEYWORD for each in parameters)
        self._names = [name for name in variables if everything or name in [each.name for each in named]]
        title = getattr(function, "__name__", type(function).__name__).strip("<>")
        self.name = f"input_constraints[{place}], {title}({', '.join(self._needed) or '...'})"
        if unknown := [name for name in self._needed if name not in variables]:
            raise ValueError(f"{self.name} takes {unknown[0]!r}, but the variables are {', '.join(variables)}")

    def allows(self, design: Mapping[str, Any]) -> bool:
        if any(name not in design for name in self._needed):
            return True
        answer = self._function(**{name: design[name] for name in self._names if name in design})
        if not isinstance(answer, bool | np.bool_):
            raise WrongValues(f"{self.name} returned {answer!r:.60}; return True if the design is allowed, as in a < b")
        return bool(answer)


def bound_constraints(given: Any, variables: Mapping[str, Variable]) -> tuple[list[Simplex], list[Rule]]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    mixtures = [each for each in listed if isinstance(each, Mixture)]
    shares = [name for mixture in mixtures for name in mixture.names]
    if shared := [name for name in shares if shares.count(name) > 1]:
        raise ValueError(f"{shared[0]} is in two mixtures; keep it in one, and state the other rule as a function")
    rules = [Rule(each, place, variables) for place, each in enumerate(listed) if not isinstance(each, Mixture)]
    return [Simplex(mixture, variables) for mixture in mixtures], rules
