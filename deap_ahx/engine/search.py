"""What a run asks of a search."""

from typing import NamedTuple, Protocol

from deap_ahx.arrays import Floats, Ints
from deap_ahx.engine.rows import Rows, Saved
from deap_ahx.kernels.variation import MAX_PARENTS

# A plan is a search's note on a design, which comes back with its values. A stranger's design has zeros.
MOVE, LOCAL, CORRECTIONS, PLAN_SIZE = range(MAX_PARENTS, MAX_PARENTS + 4)  # places after those of the parents


class Pace(NamedTuple):
    begun: int  # evaluations made or under way
    budget: int
    time_share: float


class Search(Protocol):
    pop_size: int

    @property
    def started(self) -> bool:
        """Whether it has its first population."""

    def prepare(self) -> None:
        """Compile, so that no clock counts it."""

    def propose(self, wanted: int, pace: Pace, under_way: Floats) -> tuple[Floats, Ints]:
        """Designs and their plans: at least one, and within the budget. `wanted` is a hint."""

    def admit(self, rows: Rows, plans: Ints) -> None:
        """Learn from any number of evaluated designs."""

    def population(self) -> Rows: ...
    def saved(self) -> Saved: ...
    def restore(self, saved: Saved) -> None: ...
