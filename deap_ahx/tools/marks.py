"""The clock that travels with the individuals, through clones and pickles."""

from collections.abc import Iterable
from typing import NamedTuple

from deap_ahx.tools.individuals import Individual


class Mark(NamedTuple):
    """When a child was made. Individuals hold it as a plain tuple, so their pickles open without this package."""

    run: int  # a run that was started anew has a higher number, and ignores older marks
    generation: int
    evaluations: int
    author: int  # which operator made it
    mating: int  # how many matings that operator had then made


def marks_of(individuals: Iterable[Individual]) -> list[Mark]:
    return [Mark(*mark) for individual in individuals if (mark := getattr(individual, "ahx_mark", None))]


def put_mark(individuals: Iterable[Individual], mark: Mark) -> None:
    for individual in individuals:
        if hasattr(individual, "__dict__"):  # not a bare list or array
            individual.ahx_mark = tuple(mark)
