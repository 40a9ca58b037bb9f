"""A problem whose model takes variables by name, and returns outputs by name."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.problems.outputs import WrongValues, as_floats, extras_by_row, extras_of, labelled, require_labels
from deap_ahx.problems.problem import Problem, Seed
from deap_ahx.problems.variables import Choice, Integer, Real, Variable

Limits = Mapping[str, tuple[float | None, float | None]]


class NamedProblem(Problem):
    """See `Problem.named`. Each limit is one constraint: its excess, as a share of the limit's size."""

    plain = False

    def __init__(
        self,
        model: Callable[..., Any] | None,
        variables: Mapping[str, Variable],
        minimize: Sequence[str] | str,
        maximize: Sequence[str] | str,
        limits: Limits,
        equality_tolerance: float,
        **options: Any,
    ) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise ValueError(f'variables must be a mapping such as {{"width": Real(1, 8)}}, not {variables!r:.80}')
        for name, variable in variables.items():
            if not isinstance(variable, Variable):
                raise TypeError(
                    f"{name} must be Real(low, up), Integer(low, up) or Choice([...]), not {variable!r:.60}"
                )
        least, most = ([names] if isinstance(names, str) else list(names) for names in (minimize, maximize))
        if not least + most:
            raise ValueError('name at least one objective, as in minimize=["cost"]')
        self.variables, kinds = dict(variables), list(variables.values())
        self.equality_tolerance = checks.number("equality_tolerance", equality_tolerance, 0)
        super().__init__(
            model,
            [kind.low for kind in kinds],
            [kind.up for kind in kinds],
            n_obj=len(least + most),
            n_constr=len(limits),
            maximize=[False] * len(least) + [True] * len(most),
            integer=[isinstance(kind, Integer) for kind in kinds],
            variable_names=list(variables),
            objective_names=least + most,
            **options,
        )
        self.limits = {name: checks.limit(name, ends) for name, ends in limits.items()}
        self.gene_low, self.gene_up = np.array([kind.gene_bounds for kind in kinds], np.float64).T.copy()
        self.whole = np.array([kind.whole for kind in kinds])
        self.unordered = np.array([isinstance(kind, Choice) for kind in kinds])
        self.output_names = (*self.objective_names, *self.limits)
        self._bands = [(name, *self._band(*ends)) for name, ends in self.limits.items()]
        self.equalities = {
            name: ((low + up) / 2, (up - low) / 2)
            for name, low, up, _ in self._bands
            if len(set(self.limits[name])) == 1
        }
        self._objectives = frozenset(self.objective_names)
        self._coded = [
            (name, kind.value) for name, kind in variables.items() if type(kind) is not Real or kind.log or kind.step
        ]

    def x_of(self, genes: Floats) -> Floats:
        return np.column_stack([kind.numbers(column) for kind, column in self._columns(genes)])

    def genes_of(self, x: Floats) -> Floats:
        return np.column_stack([kind.genes(column) for kind, column in self._columns(x)])

    def design_of(self, genes: Floats) -> dict[str, Any]:
        design = dict(zip(self.variable_names, genes.tolist(), strict=True))
        for name, value in self._coded:
            design[name] = value(design[name])
        return design

    def numbers_of(self, name: str, column: Any) -> Floats:
        if not isinstance(kind := self.variables[name], Choice):
            return super().numbers_of(name, column)
        try:
            return np.array([kind.position(column)], np.float64)
        except ValueError as error:
            if isinstance(column, str) or not hasattr(column, "__len__"):
                raise ValueError(f"{name}: {error}") from None
        return np.concatenate([self.numbers_of(name, value) for value in column])

    def repaired(self, genes: Floats) -> Floats:
        assert self.repair is not None
        design = self.design_of(genes)
        changes = self.repair(**design)
        if not isinstance(changes, Mapping | None) or set(changes or ()) - set(design):
            raise WrongValues(f"repair must return new values for any of {', '.join(design)}, not {changes!r:.80}")
        return self.genes_of(self.read_x({**design, **(changes or {})}, "repair's design"))[0]

    def fill(self, x: Floats, values: Floats, seed: Seed = None) -> Any:
        if x.ndim == 2:
            return [self.fill(design, row, seed) for design, row in zip(x, values, strict=True)]
        options = {"rng": np.random.default_rng(seed)} if self.stochastic else {}
        output = self.model()(**self.design_of(x), **options)
        return self._store_one(output if type(output) is dict else self._by_label(output), values)

    def store(self, output: Any, values: Floats) -> Any:
        """Told values may be arrays too, as `evaluate` gives them."""
        found = labelled(output)
        if found is None:
            return super().store(output, values)
        require_labels(found, self.output_names, "what was told")
        rows = extras_by_row(found, frozenset(), len(values))
        return [self._store_one(row or {}, its_values) for row, its_values in zip(rows, values, strict=True)]

    def written(self) -> dict[str, Any]:
        return {
            "variables": [[name, kind.written()] for name, kind in self.variables.items()],
            "objectives": self.objective_names,
            "limits": [[name, *ends] for name, ends in self.limits.items()],
            "equality_tolerance": self.equality_tolerance,
        }

    def _by_label(self, output: Any) -> Mapping[Any, Any]:
        if output is np.ma.masked or (isinstance(output, float) and math.isnan(output)):
            return dict.fromkeys(self.output_names, math.nan)
        if (found := labelled(output)) is None:
            raise WrongValues(
                f"the model must return a mapping with {', '.join(self.output_names)}, not {output!r:.80}"
            )
        return found

    def _store_one(self, found: Mapping[Any, Any], values: Floats) -> dict[str, Any] | None:
        try:
            row = [_number(found[name]) for name in self.objective_names]
            for name, low, up, size in self._bands:
                value = _number(found[name])
                row.append(max(low - value, value - up) / size if math.isfinite(value) else _beyond(value, low, up))
        except KeyError:
            require_labels(found, self.output_names, "the model's output")
            raise
        values[:] = row
        return extras_of(found, self._objectives)

    def _band(self, low: float | None, up: float | None) -> tuple[float, float, float]:
        size = max(abs(low or 0), abs(up or 0)) or 1.0
        slack = self.equality_tolerance * size if low == up else 0.0
        return -math.inf if low is None else low - slack, math.inf if up is None else up + slack, size

    def _columns(self, matrix: Floats) -> Any:
        return zip(self.variables.values(), matrix.T, strict=True)


def _number(value: Any) -> float:
    if isinstance(value, float):
        return value
    try:
        return float(as_floats(value).item())
    except (TypeError, ValueError):
        raise WrongValues(f"an objective or a limited output must be one number, not {value!r:.80}") from None


def _beyond(value: float, low: float, up: float) -> float:
    """An infinite output meets a limit that is open on its side. Anything else that is not finite is a failure."""
    return -1.0 if value in (low, up) else math.nan
