"""The tuning set and the validation set for small budgets, in a form that every optimiser here can take."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import mixed_models
import moocore
import numpy as np
from pymoo.problems import get_problem

from deap_ahx import Choice, Problem, Real
from deap_ahx.pareto.indicators import non_dominated


@dataclass
class Case:
    """`batch` takes a matrix of real variables; a mixed case has `model` instead, which takes them by name."""

    name: str
    variables: dict
    n_obj: int
    n_constr: int
    batch: Callable | None = None
    model: Callable | None = None

    def evaluate(self, designs):
        """Objectives and constraints, a row for each list of values."""
        if self.batch:
            with np.errstate(all="ignore"):  # the truss divides by an area of zero
                return self.batch(np.array(designs, float))
        f, g = zip(*(self.model(**self._by_name(row)) for row in designs), strict=True)
        return np.array(f), np.array(g).reshape(len(f), self.n_constr)

    def _by_name(self, row):
        return row if isinstance(row, dict) else dict(zip(self.variables, row, strict=True))

    def problem(self):
        if self.batch:
            low, up = zip(*((variable.low, variable.up) for variable in self.variables.values()), strict=True)
            function = self.evaluate if self.n_constr else lambda x: self.evaluate(x)[0]
            return Problem(function, low, up, n_obj=self.n_obj, n_constr=self.n_constr, vectorized=True)
        names = [f"f{k}" for k in range(self.n_obj)] + [f"g{k}" for k in range(self.n_constr)]
        return Problem.named(
            lambda **design: dict(zip(names, sum(self.model(**design), ()), strict=True)),
            self.variables,
            minimize=names[: self.n_obj],
            limits=dict.fromkeys(names[self.n_obj :], (None, 0)),
        )


def from_pymoo(name, label=None, move=lambda x: x, **sizes):
    problem = get_problem(name, **sizes)

    def batch(x):
        f, g = problem.evaluate(move(x), return_values_of=["F", "G"])
        return f, g.reshape(len(x), -1) if problem.n_ieq_constr else np.empty((len(x), 0))

    variables = {f"x{i + 1}": Real(low, up) for i, (low, up) in enumerate(zip(problem.xl, problem.xu, strict=True))}
    return Case(
        f"{label or name} {problem.n_var}x{problem.n_obj}", variables, problem.n_obj, problem.n_ieq_constr, batch
    )


def moved(how, name, **sizes):
    """A ZDT or DTLZ problem whose best distance variables are neither on a bound nor alike, and perhaps rotated."""
    base, rng = get_problem(name, **sizes), np.random.default_rng(zlib.crc32(f"{how}{name}{sizes}".encode()))
    k, count = base.n_obj - 1, base.n_var - base.n_obj + 1
    optimum = base.xl[k:] + rng.uniform(0.2, 0.8, count) * (base.xu - base.xl)[k:]
    rotation = np.linalg.qr(rng.standard_normal((count, count)))[0] if how == "rotated" else np.eye(count)
    centre = {"zdt4": 0.0, "dtlz2": 0.5, "dtlz5": 0.5}.get(name)

    def move(x):
        offset = (x[:, k:] - optimum) @ rotation
        return np.hstack([x[:, :k], abs(offset) if centre is None else centre + offset])

    return from_pymoo(name, f"{how} {name}", move, **sizes)


def mixed(name):
    model = getattr(mixed_models, name)
    return Case(name, *mixed_models.MODELS[model], model=model)


TUNING = [
    from_pymoo("welded_beam"),
    from_pymoo("osy"),
    from_pymoo("kursawe"),
    from_pymoo("c2dtlz2", n_var=7, n_obj=3),
    from_pymoo("mw2", n_var=5),
    from_pymoo("wfg4", n_var=6, n_obj=2),
    from_pymoo("wfg7", n_var=12, n_obj=5),
    from_pymoo("zdt1", n_var=30),
    moved("shifted", "zdt1", n_var=10),
    moved("shifted", "zdt3", n_var=20),
    moved("rotated", "zdt2", n_var=6),
    moved("shifted", "dtlz7", n_var=8, n_obj=3),
    moved("rotated", "dtlz2", n_var=10, n_obj=4),
    mixed("bracket"),
    mixed("heat_sink"),
    mixed("service"),
]
VALIDATION = [
    from_pymoo("truss2d"),
    from_pymoo("carside"),
    from_pymoo("c3dtlz4", n_var=6, n_obj=3),
    from_pymoo("mw3", n_var=6),
    from_pymoo("wfg2", n_var=6, n_obj=2),
    from_pymoo("wfg6", n_var=8, n_obj=3),
    moved("shifted", "zdt2", n_var=30),
    moved("rotated", "zdt1", n_var=12),
    moved("rotated", "zdt3", n_var=5),
    moved("rotated", "dtlz5", n_var=9, n_obj=3),
    moved("rotated", "dtlz7", n_var=10, n_obj=4),
    moved("shifted", "dtlz2", n_var=14, n_obj=6),
    mixed("battery"),
    mixed("pipeline"),
    mixed("facade"),
    mixed("flywheel"),
]
CASES = {case.name: case for case in TUNING + VALIDATION}


def from_share(variable, share):
    """The value that lies `share` of the way through a variable, for a peer that knows only real ones."""
    if isinstance(variable, Choice):
        return variable.options[min(int(share * len(variable.options)), len(variable.options) - 1)]
    step = getattr(variable, "step", 1)
    if step:
        count = round((variable.up - variable.low) / step) + 1
        return variable.low + step * min(int(share * count), count - 1)
    if variable.log:
        return variable.low * (variable.up / variable.low) ** share
    return variable.low + share * (variable.up - variable.low)


def _front(run, budget=None):
    f, g = (part[:budget] for part in run)
    f = f[(g <= 0).all(axis=1) & np.isfinite(f).all(axis=1)]
    return f[non_dominated(f)]


def shares(runs):
    """A function that scores the first evaluations of a run, as a share of the hypervolume of all `runs` together.

    Objectives are scaled to the range of that best front, and the reference point is 1.1.
    """
    best = np.vstack([_front(run) for run in runs])
    best = best[non_dominated(best)]
    least, widths = best.min(axis=0), np.ptp(best, axis=0)

    def volume(front):
        points, reference = (front - least) / widths, np.full(best.shape[1], 1.1)
        if best.shape[1] <= 4 or not len(points):
            return moocore.hypervolume(points, reference) if len(points) else 0.0
        return moocore.hv_approx(points, reference, nsamples=8192)

    whole = volume(best)
    return lambda run, budget: volume(_front(run, budget)) / whole
