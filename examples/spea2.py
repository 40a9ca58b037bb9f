"""SPEA2, from DEAP's `varAnd` and our `selSPEA2`."""

from common import POP_SIZE, evaluate, report, set_up, tournament
from deap import algorithms

from deap_ahx import selSPEA2

options, problem, toolbox, archive = set_up(__doc__)

for spent in range(POP_SIZE, options.evaluations, POP_SIZE):
    parents = [tournament(archive) for _ in range(POP_SIZE)]
    children = algorithms.varAnd(parents, toolbox, cxpb=options.cxpb, mutpb=1.0)
    children = children[: options.evaluations - spent]
    evaluate(children, toolbox)
    archive = selSPEA2(archive + children, POP_SIZE, normalize=True)

report("SPEA2", options, problem, archive)
