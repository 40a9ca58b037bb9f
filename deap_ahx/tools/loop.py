"""The driver that moves DEAP individuals through a scheme."""

import random
from typing import Any

import numpy as np
from deap.tools import Logbook

from deap_ahx.common import checks
from deap_ahx.kernels.rng import new_rng
from deap_ahx.pareto.populations import broken_constraints, summed_violation
from deap_ahx.schemes.pool import MEMBERS, TRANSFERS
from deap_ahx.schemes.registry import Algorithm, start
from deap_ahx.tools.argument_checks import warn_of_ignored_select
from deap_ahx.tools.fair_schemes import fair_scheme
from deap_ahx.tools.individuals import Individual, clone_function, fitness_weights, scores, warn_of_own_dominance
from deap_ahx.tools.limits import Budget, Limits, Reporter
from deap_ahx.tools.marks import marks_of
from deap_ahx.tools.progress import LoopState, running_loop

Outcome = tuple[list[Individual], Logbook]


class Results(list):
    """What a tracked `map` returns. Tracking has called `toolbox.violation` already, which may be costly."""

    excesses: dict[int, Any]  # by the individual's id


class Loop:
    """Drives a scheme with DEAP individuals: `rows[i]` is the individual in row i of the pool."""

    def __init__(
        self,
        algorithm: Algorithm,
        population: list[Individual],
        toolbox: Any,
        limits: Limits,
        cxpb: float,
        normalize: bool = True,
        batch_size: int | None = None,
    ) -> None:
        require_tools(toolbox, population, ("mate", "mutate", "evaluate", "map", "clone"))
        self.population = population
        self.toolbox = toolbox
        self.cxpb = checks.number("cxpb", cxpb, 0, 1)
        self.clone = clone_function(toolbox)
        self.scheme = fair_scheme(algorithm.name)
        signs = -np.sign(fitness_weights(population[0]))
        size = _intended_size(population) if algorithm.name == "ima" else len(population)
        rng = new_rng(random.getrandbits(64))
        self.pool, self.state = start(self.scheme, algorithm, size, signs, batch_size, normalize, rng)
        self.unevaluated = unevaluated(population)
        self.budget = Budget(limits, size, len(self.unevaluated))
        self.clock = LoopState(self.budget, size, marks_of(population))
        warn_of_own_dominance(population[0], "this loop")
        warn_of_ignored_select(toolbox, algorithm.name)
        self.rows: list[Individual] = [None] * len(self.pool.f)

    def run(self, reporter: Reporter) -> Outcome:
        budget = self.budget
        children = list(self.population)
        fresh = self.unevaluated
        generation_end = len(fresh)
        while True:
            evaluate(self.toolbox, fresh, children)
            self.clock.spend(len(fresh))
            reporter.note_feasible(self._admit(children))
            ended = budget.is_spent
            if ended or budget.evaluations >= generation_end:
                generation_end += self.pool.pop_size
                _note_size(self.population, self.pool.pop_size)
                reporter.record(self.population, budget.evaluations)
                ended |= budget.callback_stops(self.population, reporter.logbook)
            if ended:
                return self.population, reporter.logbook
            count = self.scheme.select(self.state, self.pool, budget.evaluations_left)
            children = fresh = self._breed(count)

    def _breed(self, count: int) -> list[Individual]:
        toolbox, rows, children = self.toolbox, self.rows, []
        plans = self.pool.parents[:count, :3].tolist()
        step = 2 if self.scheme.symmetric else 1
        token = running_loop.set(self.clock)
        try:
            for first in range(0, count, step):
                litter = plans[first : first + step]
                pair = [self.clone(rows[litter[0][0]]), self.clone(rows[litter[0][1]])]
                if random.random() < self.cxpb:
                    self.clock.donors = [rows[litter[0][2]], rows[_third_parent(litter)]]
                    pair = toolbox.mate(*pair) or pair
                if len(litter) < step and random.random() < 0.5:  # a crossover's two children may be of two kinds
                    pair = pair[::-1]
                for child in pair[: len(litter)]:
                    mutant = _mutated(toolbox, child)
                    del mutant.fitness.values
                    children.append(mutant)
        finally:
            running_loop.reset(token)
        return children

    def _admit(self, children: list[Individual]) -> list[Individual]:
        """Let evaluated children compete for slots. Returns the feasible ones."""
        pool, rows = self.pool, self.rows
        trial = slice(pool.first_child, pool.first_child + len(children))
        rows[trial] = children
        pool.f[trial], violation = scores(children)
        pool.violation[trial], pool.counts[TRANSFERS] = violation, 0
        self.scheme.survive(self.state, pool, len(children))
        seated = set()
        for slot, row in pool.transfers[: pool.counts[TRANSFERS]].tolist():
            rows[slot] = self.clone(rows[row]) if row in seated else rows[row]
            seated.add(row)
        self.population[:] = rows[: pool.counts[MEMBERS]]
        return [child for child, excess in zip(children, violation.tolist(), strict=True) if not excess]


def require_tools(toolbox: Any, population: list[Individual], names: tuple[str, ...]) -> None:
    for name in names:
        if not hasattr(toolbox, name):
            raise ValueError(f'the toolbox has no "{name}"; add it with toolbox.register("{name}", ...)')
    if not len(population):
        raise ValueError("the population is empty; make one with toolbox.population(n=100)")


def unevaluated(population: list[Individual]) -> list[Individual]:
    """An individual that is listed twice needs only one evaluation."""
    return list({id(member): member for member in population if not member.fitness.valid}.values())


def evaluate(toolbox: Any, fresh: list[Individual], children: list[Individual]) -> list[Any]:
    """Give the `fresh` their fitness and all `children` their violation. Returns what `toolbox.violation` did."""
    results = toolbox.map(toolbox.evaluate, fresh)
    for individual, values in zip(fresh, results, strict=True):
        if broken_constraints(individual):  # a ConstrainedFitness holds these in place of values
            continue
        n_obj = len(individual.fitness.weights)
        if not hasattr(values, "__len__") or len(values) != n_obj:
            raise ValueError(f"evaluate returned {values!r:.80}, but the fitness takes a tuple of {n_obj} values")
        individual.fitness.values = values
    if not hasattr(toolbox, "violation"):
        return []
    excesses = dict(results.excesses) if isinstance(results, Results) else {}
    unknown = [child for child in children if id(child) not in excesses]
    excesses.update(zip(map(id, unknown), toolbox.map(toolbox.violation, unknown), strict=True))
    for child in children:
        child.violation = summed_violation(excesses[id(child)])
    return [excesses[id(child)] for child in children]


def _mutated(toolbox: Any, child: Individual) -> Individual:
    returned = toolbox.mutate(child)
    if hasattr(returned, "fitness"):
        raise TypeError("mutate must return a tuple of one individual, as DEAP's own do: write `return (individual,)`")
    (mutant,) = returned or (child,)
    return mutant


def _third_parent(litter: list[list[int]]) -> int:
    """A donor for the second child: from its own plan, but neither of the first child's x1 and x2."""
    return next((row for row in reversed(litter[-1]) if row not in litter[0][:2]), litter[0][2])


def _note_size(archive: list[Individual], size: int) -> None:
    """An archive can end smaller than its population began. Its members tell a later call how large that was."""
    for member in archive:
        if len(archive) < size or hasattr(member, "archive_sizes"):
            member.archive_sizes = len(archive), size


def _intended_size(population: list[Individual]) -> int:
    length, size = getattr(population[0], "archive_sizes", (0, 0))
    return size if length == len(population) else len(population)
