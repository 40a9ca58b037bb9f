"""The assisted search, with DEAP individuals evaluated through a toolbox."""

import random
from typing import Any

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.engine.optimizer import Optimizer
from deap_ahx.notices import warn
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import accepted_genes
from deap_ahx.tools import genes
from deap_ahx.tools.crossover import Operator
from deap_ahx.tools.decorators import held_by
from deap_ahx.tools.individuals import Individual, fitness_weights, scores, warn_of_own_dominance
from deap_ahx.tools.limits import Budget, Limits, Reporter
from deap_ahx.tools.loop import Outcome, evaluate, require_tools, unevaluated
from deap_ahx.tools.survival import Contest

_OFF_BOUND = 1e-6  # of a gene's range: too little to matter, and enough for single precision


def run_assisted(
    population: list[Individual], toolbox: Any, limits: Limits, batch_size: int, reporter: Reporter
) -> Outcome:
    require_tools(toolbox, population, ("mate", "evaluate", "map", "clone"))
    template = population[0]
    size = len(population)
    warn_of_own_dominance(template, "eaAssisted")
    problem, operator = _problem_of(toolbox, template)
    fresh = unevaluated(population)
    budget = Budget(limits, size, len(fresh))
    free = size - len(fresh)  # the optimiser counts every member that it is told
    optimizer = Optimizer(
        problem,
        algorithm="assisted",
        crossover=operator.settings,
        max_evaluations=None if budget.max_evaluations is None else budget.max_evaluations + free,
        max_seconds=budget.max_seconds,
        pop_size=max(size, batch_size, 3),
        batch_size=batch_size,
        seed=random.getrandbits(32),
    )
    whole = np.flatnonzero(problem.whole).tolist()

    def individual(its_genes: Floats) -> Individual:
        child = toolbox.clone(template)
        genes.write(child, its_genes, whole)
        del child.fitness.values
        return child

    members: list[Individual] = []
    children = list(population)
    designs = problem.x_of(genes.read(children).clip(problem.gene_low, problem.gene_up))
    while len(designs):
        excesses = evaluate(toolbox, fresh, children)
        budget.evaluations += len(fresh)
        f, violation = scores(children)
        optimizer.tell(f, _margin(violation, excesses), x=designs)
        members = _best(members + children, size)
        population[:] = members
        reporter.note_feasible([child for child, excess in zip(children, violation, strict=True) if not excess])
        reporter.record(population, budget.evaluations)
        if budget.callback_stops(population, reporter.logbook) or budget.is_spent or optimizer.done:
            break
        designs = optimizer.ask()
        children = fresh = [individual(row) for row in accepted_genes(problem, designs)]
    return population, reporter.logbook


def _best(candidates: list[Individual], count: int) -> list[Individual]:
    contest = Contest(*scores(candidates))
    rows = contest.by_front(contest.best_by_crowding(count))
    return [candidates[place] for place in contest.origin[rows]]


def _problem_of(toolbox: Any, template: Individual) -> tuple[Problem, Operator]:
    """The toolbox's space, with minimised objectives and one constraint, and its crossover."""
    n_obj = len(fitness_weights(template))
    if hasattr(toolbox, "operators"):  # from `toolbox_for`
        return toolbox.operators.problem.with_plain_outputs(), toolbox.ahx
    operator = next((each for each in held_by(toolbox.mate) if isinstance(each, Operator)), None)
    if operator is None:
        raise ValueError(
            'eaAssisted takes its bounds from the crossover: toolbox.register("mate", AHX(low, up)). '
            "If a decorator hides that, register it without the decorator"
        )
    if operator is not getattr(toolbox.mate, "func", toolbox.mate):
        warn('eaAssisted takes its bounds from "mate" but never calls it, so the decorator round it has no effect')
    box = operator.bounds.box(len(template), [genes.storage(template)])
    problem = Problem(None, box.low, box.up, n_obj=n_obj, n_constr=1, integer=box.integer)
    if operator.boundary == "midpoint":
        margin = np.where(box.integer, 0.0, _OFF_BOUND * (box.up - box.low))
        problem = Problem(None, box.low + margin, box.up - margin, n_obj=n_obj, n_constr=1, integer=box.integer)
    return problem, operator


def _margin(violation: Floats, excesses: list[Any]) -> Floats:
    """A model learns more from the distance to a limit than from the violation, which is flat within it."""
    slack = np.array([np.max(excess) for excess in excesses]) if excesses else -1.0
    return np.where(violation > 0, violation, slack)
