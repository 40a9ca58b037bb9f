"""A small lab campaign that several tests share."""

from deap_ahx import Choice, Optimizer, Problem, Real


def lab(temp, catalyst, **_):
    return {"cost": temp / 10 + len(str(catalyst)), "strength": temp * len(str(catalyst)), "waste": 130 - temp}


def campaign(low=60, up=120, options=("Pd", "Ni", "Ru3"), more=None, **goals):
    variables = {"temp": Real(low, up), "catalyst": Choice(options), **(more or {})}
    return Problem.named(lab, variables, **{"minimize": "cost", "maximize": "strength", **goals})


def start(problem=None, **options):
    return Optimizer(problem or campaign(), **{"algorithm": "auto", "seed": 1, "pop_size": 6, **options})


def measured(rows):
    return [row | lab(**row) for row in rows]
