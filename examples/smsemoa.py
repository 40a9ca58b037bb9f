"""SMS-EMOA, from DEAP's `varAnd` and our `selHypervolume`: one child a step."""

from common import POP_SIZE, evaluate, report, set_up, tournament
from deap import algorithms

from deap_ahx import selHypervolume

options, problem, toolbox, population = set_up(__doc__)

for _ in range(POP_SIZE, options.evaluations):
    parents = [tournament(population), tournament(population)]
    child = algorithms.varAnd(parents, toolbox, cxpb=options.cxpb, mutpb=1.0)[0]
    evaluate([child], toolbox)
    population = selHypervolume([*population, child], POP_SIZE)

report("SMS-EMOA", options, problem, population)
