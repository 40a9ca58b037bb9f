"""MOEA/D, from the toolbox's operators and our `Decomposition`: one child for each subproblem in turn."""

import itertools
import random

from common import POP_SIZE, evaluate, report, set_up

from deap_ahx import Decomposition

options, problem, toolbox, population = set_up(__doc__)
decomposition = Decomposition(POP_SIZE, problem.n_obj, neighbours=20, scalarizer="tchebycheff")

for spent in range(POP_SIZE, options.evaluations, POP_SIZE):
    for own, mates in itertools.islice(decomposition.visit(population), options.evaluations - spent):
        partner, donor = (population[i] for i in random.sample(mates, 2))
        child = toolbox.clone(population[own])
        if random.random() < options.cxpb:
            third_parent = () if options.crossover == "sbx" else (donor,)  # a neighbour, not any recent parent
            toolbox.mate(child, toolbox.clone(partner), *third_parent)
        toolbox.mutate(child)
        evaluate([child], toolbox)
        decomposition.replace(population, child, mates)

report("MOEA/D", options, problem, population)
