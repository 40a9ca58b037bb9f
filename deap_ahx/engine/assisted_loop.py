"""The assisted search, with DEAP individuals evaluated through a toolbox."""

import random
from typing import Any

import numpy as np
from deap.tools import Logbook

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.engine.optimizer import Optimizer
from deap_ahx.kernels.crowding import best_by_crowding
from deap_ahx.problems.problem import Problem
from deap_ahx.problems.rounding import accepted_genes
from deap_ahx.tools import genes
from deap_ahx.tools.crossover import Operator
from deap_ahx.tools.individuals import Individual, fitness_weights, scores, warn_of_own_dominance
from deap_ahx.tools.loop import Outcome, evaluate, require_tools


def run_assisted(
    population: list[Individual], toolbox: Any, budget: int, batch_size: int, stats: Any, halloffame: Any, verbose: bool
) -> Outcome:
    require_tools(toolbox, population, ("mate", "evaluate", "map", "clone"))
    template, size = population[0], len(population)
    fitness_weights(template)
    warn_of_own_dominance(template, "eaAssisted")
    problem, operator = _problem_of(toolbox, template)
    fresh = list({id(member): member for member in population if not member.fitness.valid}.values())
    left = checks.whole("max_evaluations", budget, max(len(fresh), 1))
    optimizer = Optimizer(
        problem,
        algorithm="assisted",
        crossover=operator.settings,
        max_evaluations=left - len(fresh) + size,
        pop_size=max(size, batch_size, 3),
        batch_size=batch_size,
        seed=random.getrandbits(32),
    )
    logbook, whole = Logbook(), np.flatnonzero(problem.whole).tolist()
    logbook.header = ["gen", "nevals", *(stats.fields if stats else ())]

    def individual(its_genes: Floats) -> Individual:
        child = toolbox.clone(template)
        genes.write(child, its_genes, whole)
        del child.fitness.values
        return child

    children, members = list(population), list[Individual]()
    designs = problem.x_of(genes.read(children).clip(problem.gene_low, problem.gene_up))
    while True:
        excesses = evaluate(toolbox, fresh, children)
        f, violation = scores(children)
        optimizer.tell(f, _margin(violation, excesses), x=designs)
        members += children
        population[:] = members = [members[i] for i in best_by_crowding(*scores(members), size)[0]]
        if halloffame is not None and not violation.all():
            halloffame.update([child for child, excess in zip(children, violation, strict=True) if not excess])
        logbook.record(gen=len(logbook), nevals=len(fresh), **(stats.compile(population) if stats else {}))
        if verbose:
            print(logbook.stream)
        if optimizer.done or not len(designs := optimizer.ask()):
            return population, logbook
        children = fresh = [*map(individual, accepted_genes(problem, designs))]


def _problem_of(toolbox: Any, template: Individual) -> tuple[Problem, Operator]:
    """The toolbox's space, with minimised objectives and one constraint, and its crossover."""
    if hasattr(toolbox, "operators"):  # from `toolbox_for`
        return toolbox.operators.problem.with_plain_outputs(), toolbox.ahx
    if not isinstance(operator := getattr(toolbox.mate, "func", None), Operator):
        raise ValueError('eaAssisted takes its bounds from the crossover: toolbox.register("mate", AHX(low, up))')
    box = operator.bounds.box(len(template), [genes.storage(template)])
    return Problem(
        None, box.low, box.up, n_obj=len(template.fitness.weights), n_constr=1, integer=box.integer
    ), operator


def _margin(violation: Floats, excesses: list[Any]) -> Floats:
    """A model learns more from the distance to a limit than from the violation, which is flat within it."""
    slack = np.array([np.max(excess) for excess in excesses]) if excesses else -1.0
    return np.where(violation > 0, violation, slack)
