"""Tuning problems whose readings would mislead a model, or whose best designs are hard to come upon."""

import math
from dataclasses import dataclass, fields

import numpy as np
from cases import Case, from_pymoo, moved
from first_cases import rotated

from deap_ahx import Real


@dataclass
class Misread(Case):
    """`misread(f, shares, count)` gives what the search is told of the design that is evaluated after `count` others.

    `f` is in ranges of the best front, from its ideal point, and `shares` runs from 0 to 1 in each variable.
    """

    misread: object = None


def misread(label, case, rule):
    parts = {field.name: getattr(case, field.name) for field in fields(Case)}
    return Misread(**parts | {"name": f"{label} {case.name}"}, misread=rule)


def _in_bad_region(shares):
    return shares[0] + shares[-1] > 1.2


def penalty(value):
    return lambda f, shares, count: np.full_like(f, value) if _in_bad_region(shares) else f


def wall(f, shares, count):
    """On ZDT1, the best designs would lie deep within the region that fails."""
    return np.full_like(f, np.nan) if shares[1] < 0.4 else f


def typo(value):
    return lambda f, shares, count: np.append(f[:-1], value) if count == 12 else f


def cliff(f, shares, count):
    return f + 3.7e7 * (shares[0] + shares[-1] - 1.1) if _in_bad_region(shares) else f


def decades(f, shares, count):
    return (f + 0.1) ** 5


def islands(f, shares, count):
    """All but the best designs read the same, as most reactions yield nothing."""
    return f.clip(max=0.3)


def circuit():
    """All feasible designs lie in the lowest thousandth of two ranges."""

    def model(ohms, farads, gain):
        hertz = 1 / (2 * math.pi * ohms * farads)
        objectives = math.log(gain / ohms + 1e-3), math.log(ohms**0.5 / gain + 1e8 * farads)
        return objectives, (1 - hertz / 3e4, hertz / 9e4 - 1, ohms / 900 - 1)

    return Case("circuit", {"ohms": Real(10, 1e6), "farads": Real(1e-10, 1e-5), "gain": Real(1, 9)}, 2, 3, model=model)


def dosing():
    """The front lies in the lowest hundredth of one range, and nothing is infeasible."""

    def model(dose, heat, time):
        decade = math.log10(dose / 2e-3)
        return (0.3 * (decade - heat) ** 2 + (time - 0.4) ** 2 + heat, 0.3 * decade**2 + (1 - heat) ** 2), ()

    return Case("dosing", {"dose": Real(1e-6, 1), "heat": Real(0, 1), "time": Real(0, 1)}, 2, 0, model=model)


_TWO = rotated(4, "bowl", "wall")
_ONE = rotated(4, "cone")
_EDGE = moved("shifted", "zdt1", n_var=4)

PENALTIES = [misread("1e6", _TWO, penalty(1e6)), misread("1e30", _EDGE, penalty(1e30))]
FAILURES = [misread("failing", case, penalty(np.nan)) for case in (_TWO, _EDGE)]
WALLS = [misread("wall", from_pymoo("zdt1", n_var=4), wall)]
TYPOS = [misread("high typo", _TWO, typo(300)), misread("low typo", _EDGE, typo(-30)), misread("typo", _ONE, typo(-9))]
CLIFFS = [misread("cliff", case, cliff) for case in (_TWO, _EDGE)]
DECADES = [misread("steep", case, decades) for case in (_TWO, _ONE)]
FLATS = [misread("flat", case, islands) for case in (_ONE, rotated(5, "bowl"))]
LOW_ENDS = [circuit(), dosing(), from_pymoo("welded_beam")]
MANY_OBJECTIVES = [
    moved("shifted", "dtlz2", n_var=12, n_obj=5),
    moved("rotated", "dtlz2", n_var=10, n_obj=4),
    moved("shifted", "dtlz5", n_var=8, n_obj=3),
]
