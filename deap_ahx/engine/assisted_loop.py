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
from deap_ahx.tools import genes
from deap_ahx.tools.crossover import Operator
from deap_ahx.tools.individuals import Individual, fitness_weights, scores, warn_of_own_dominance
from deap_ahx.tools.loop import Outcome, evaluate, require_tools


def run_assisted(
    population: list[Individual], toolbox: Any, budget: int, batch_size: int, stats: Any, halloffame: Any, verbose: bool
) -> Outcome:
    require_tools(toolbox, population, ("mate", "evaluate", "map", "clone"))
    operator = getattr(toolbox.mate, "func", None)
    if hasattr(toolbox, "decode") and hasattr(toolbox, "ahx"):
        raise ValueError(
            'eaAssisted knows no choices or repair; for a Problem, write optimize(problem, algorithm="assisted")'
        )
    if not isinstance(operator, Operator):
        raise ValueError('eaAssisted takes its bounds from the crossover: toolbox.register("mate", AHX(low, up))')
    template, size, weights = population[0], len(population), fitness_weights(population[0])
    warn_of_own_dominance(template, "eaAssisted")
    box, constrained = operator.bounds.box(len(template), [genes.storage(template)]), hasattr(toolbox, "violation")
    fresh = list({id(member): member for member in population if not member.fitness.valid}.values())
    left = checks.whole("max_evaluations", budget, max(len(fresh), 1))
    problem = Problem(None, box.low, box.up, n_obj=len(weights), n_constr=1, integer=box.integer)
    options: dict[str, Any] = {
        "pop_size": max(size, batch_size, 3),
        "batch_size": batch_size,
        "seed": random.getrandbits(32),
    }
    optimizer = Optimizer(
        problem, algorithm="assisted", crossover=operator.settings, max_evaluations=left - len(fresh) + size, **options
    )
    logbook, whole = Logbook(), np.flatnonzero(box.integer).tolist()
    logbook.header = ["gen", "nevals", *(stats.fields if stats else ())]

    def individual(x: Floats) -> Individual:
        child = toolbox.clone(template)
        genes.write(child, x, whole)
        del child.fitness.values
        return child

    children, members = list(population), list[Individual]()
    while True:
        excesses = evaluate(toolbox, fresh, children)
        f, violation = scores(children, weights)
        # A model learns more from the distance to a limit than from the violation, which is flat within it.
        slack = np.array([np.max(excess) for excess in excesses]) if constrained else np.full(len(f), -1.0)
        optimizer.tell(f, np.where(violation > 0, violation, slack), x=genes.read(children).clip(box.low, box.up))
        members += children
        population[:] = members = [members[i] for i in best_by_crowding(*scores(members, weights), size)[0]]
        if halloffame is not None and not violation.all():
            halloffame.update([child for child, excess in zip(children, violation, strict=True) if not excess])
        logbook.record(gen=len(logbook), nevals=len(fresh), **(stats.compile(population) if stats else {}))
        if verbose:
            print(logbook.stream)
        if optimizer.done or not (fresh := [*map(individual, optimizer.ask())]):
            return population, logbook
        children = fresh
