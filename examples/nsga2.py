"""NSGA-II, from DEAP's `selTournamentDCD` and `varAnd`, and our `selNSGA2`."""

from common import POP_SIZE, evaluate, report, set_up
from deap import algorithms, tools

from deap_ahx import selNSGA2

options, problem, toolbox, population = set_up(__doc__)
population = selNSGA2(population, POP_SIZE)  # assigns the crowding distances

for spent in range(POP_SIZE, options.evaluations, POP_SIZE):
    parents = tools.selTournamentDCD(population, POP_SIZE)
    children = algorithms.varAnd(parents, toolbox, cxpb=options.cxpb, mutpb=1.0)
    children = children[: options.evaluations - spent]
    evaluate(children, toolbox)
    population = selNSGA2(population + children, POP_SIZE)

report("NSGA-II", options, problem, population)
