"""Designs that come back from the user, perhaps rounded: whether they lie in the space, and which ones they answer."""

from collections.abc import Sequence

import numpy as np

from deap_ahx.common.arrays import Flags, Floats
from deap_ahx.problems.problem import Problem

_ALWAYS_ROUNDING = 1e-3  # of a variable's range: so small a difference counts as rounding whatever the digits
_NEVER_ROUNDING = 0.05  # of a variable's range
_MOST_MIXTURE_ERROR = 0.03  # of the total: six shares in whole percent can be so far out
_NEIGHBOURS = 32  # designs that round to the given one, on which a broken rule is tried


def clipped_genes(problem: Problem, x: Floats) -> Floats:
    """The genes in the box that are nearest to these designs."""
    return np.fmin(np.fmax(problem.genes_of(x), problem.gene_low), problem.gene_up)


def accepted_genes(problem: Problem, x: Floats) -> Floats:
    """The genes of given designs: within the box, unless the problem has a `repair`, which may leave it."""
    return problem.genes_of(x) if problem.repair else clipped_genes(problem, x)


def within_bounds(problem: Problem, x: Floats) -> Flags:
    """For each value, whether its variable can take it. A continuous one may lie a hair past its bound."""
    genes, discrete = clipped_genes(problem, x), problem.integer | problem.whole
    nearest = problem.x_of(genes)
    same = np.isclose(nearest, x, rtol=np.where(problem.integer, 0, 1e-6), atol=1e-12 * problem.whole, equal_nan=True)
    near = np.abs(problem.genes_of(x) - genes) <= _ALWAYS_ROUNDING * (problem.gene_up - problem.gene_low)
    return np.asarray(same | (near & ~discrete) | (np.isnan(nearest) & ~np.isinf(x)))


def broken_constraints(problem: Problem, x: Floats) -> list[str | None]:
    """For each design within the bounds, an input constraint that it breaks by more than rounding, or None."""
    broken: list[str | None] = [None] * len(x)
    if not (problem.mixtures or problem.rules):
        return broken
    slack = _slack(problem, x)
    for mixture in problem.mixtures:
        allowed = np.clip(np.nansum(slack[:, mixture.indices], axis=1) / mixture.total, 1e-6, _MOST_MIXTURE_ERROR)
        for row in np.flatnonzero(mixture.error(x) > allowed).tolist():
            broken[row] = mixture.name
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_NEIGHBOURS, problem.n_var))
    for row, genes in enumerate(clipped_genes(problem, x) if problem.rules else ()):
        for rule in problem.rules:
            if not rule.allows(problem.design_of(genes)):
                neighbours = clipped_genes(problem, x[row] + signs * slack[row])
                if not any(rule.allows(problem.design_of(each)) for each in neighbours):
                    broken[row] = rule.name
    return broken


def fault_of(problem: Problem, design: Floats, i: int, shown: object = None) -> str:
    """Says that the value at index `i` is not one that its variable can take."""
    name = problem.variable_names[i]
    if name in problem.labels:
        return f"{name} = {shown!r}, but that must be one of {problem.labels[name]!r:.200}"
    if options := getattr(getattr(problem, "variables", {}).get(name), "options", None):
        return f"{name} = {design[i]:g}, but that must be one of {options!r:.200}"
    kind = "a whole number" if problem.integer[i] else "one of the steps" if problem.whole[i] else "a number"
    return f"{name} = {design[i]:g}, but that must be {kind} from {problem.low[i]:g} to {problem.up[i]:g}"


def matches(problem: Problem, told: Floats, asked: Floats, indices: Sequence[int]) -> list[int | None]:
    """For each told design, the row of the nearest asked one that is all but equal in the variables at `indices`."""
    widths = np.where(problem.integer | (problem.gene_up == problem.gene_low), 1.0, problem.gene_up - problem.gene_low)
    told, asked = (np.where(np.isnan(x) | problem.integer, x, problem.genes_of(x)) / widths for x in (told, asked))
    asked, taken = asked[:, indices], np.zeros(len(asked), np.bool_)
    found: list[int | None] = []
    for design in told[:, indices]:
        gaps = np.where(np.isnan(asked) & np.isnan(design), 0.0, np.abs(asked - design)).max(axis=1, initial=0)
        distances = np.where((gaps <= _ALWAYS_ROUNDING) & ~taken, gaps, np.inf)
        found.append(int(distances.argmin()) if distances.min(initial=np.inf) < np.inf else None)
        if found[-1] is not None:
            taken[found[-1]] = True
    return found


def _slack(problem: Problem, x: Floats) -> Floats:
    """How far each value may lie from the one that was rounded to it: half a unit of its last digit, within limits."""
    half_unit = np.zeros_like(x)
    for decimals in range(9, -1, -1):
        half_unit[np.isclose(x.round(decimals), x, rtol=1e-12, atol=0)] = 0.5 * 10.0**-decimals
    widths = np.where(problem.logarithmic, np.log(10) * np.abs(x), 1.0) * (problem.gene_up - problem.gene_low)
    slack = half_unit.clip(_ALWAYS_ROUNDING * widths, _NEVER_ROUNDING * widths)
    return np.where(problem.integer | problem.whole, 0.0, slack)
