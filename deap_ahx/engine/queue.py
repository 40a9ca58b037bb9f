"""The search's side of the designs between their proposal and their admission."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.problems.outcomes import Outcomes
from deap_ahx.search.protocol import PLAN_SIZE, Proposals, no_plans
from deap_ahx.trials.rows import Rows, Saved, joined, no_rows


@dataclass(eq=False, slots=True)
class Proposal:
    genes: Floats
    plan: Ints
    settled: bool = False  # see `Proposals`
    given: bool = False  # by the user, as `initial`
    number: int = -1  # of its trial, once it has one


class Returned(NamedTuple):
    """Finished trials, with what the search knows them by."""

    genes: Floats
    plans: Ints
    rows: Rows


class Queue:
    """A proposal is `fresh`, then `out` as a pending trial, then `back` with its row."""

    def __init__(self, n_var: int, outcomes: Outcomes) -> None:
        self.fresh: deque[Proposal] = deque()
        self.out: dict[int, Proposal] = {}
        self.back: list[Proposal] = []
        self._none = no_rows(n_var, outcomes)
        self._back_rows: list[Rows] = []

    def __len__(self) -> int:
        return len(self.fresh) + len(self.out) + len(self.back)

    def add(self, proposals: Proposals, given: bool = False) -> None:
        pairs = zip(proposals.genes, proposals.plans, strict=True)
        self.fresh.extend(Proposal(genes, plan, proposals.settled, given) for genes, plan in pairs)

    def take_back(self, proposals: list[Proposal], rows: Rows) -> None:
        self.back += proposals
        self._back_rows.append(rows)

    def clear_back(self) -> None:
        self.back = []
        self._back_rows = []

    def genes(self, proposals: Iterable[Proposal]) -> Floats:
        return np.array([each.genes for each in proposals]).reshape(-1, self._none.x.shape[1])

    def returned(self) -> Returned:
        """Those that are back, in the order of their numbers."""
        proposals = sorted(self.back, key=lambda each: each.number)
        return Returned(self.genes(proposals), _plans(proposals), joined([self._none, *self._back_rows]).in_order())

    def restart(self, pending: Ints, genes: Floats) -> None:
        """Keep only what a new search can take over: these pending trials, and the user's own designs."""
        self.fresh = deque(each for each in self.fresh if each.given)
        self.out = _numbered(genes, no_plans(len(genes)), pending.tolist())
        self.clear_back()

    def saved(self) -> Saved:
        back = self.returned()
        return {
            "fresh": {
                "genes": self.genes(self.fresh),
                "plans": _plans(self.fresh),
                "settled": [each.settled for each in self.fresh],
                "given": [each.given for each in self.fresh],
            },
            "out": {"genes": self.genes(self.out.values()), "plans": _plans(self.out.values()), "numbers": [*self.out]},
            "back": {"genes": back.genes, "plans": back.plans, "rows": back.rows.saved()},
        }

    def restore(self, saved: Saved) -> None:
        fresh = saved["fresh"]
        self.fresh = deque(map(Proposal, fresh["genes"], fresh["plans"], fresh["settled"], fresh["given"]))
        self.out = _numbered(saved["out"]["genes"], saved["out"]["plans"], saved["out"]["numbers"])
        back = saved["back"]
        rows = Rows.restored(self._none.outcomes, back["rows"])
        self.clear_back()
        self.take_back(list(_numbered(back["genes"], back["plans"], rows.info["trial"].tolist()).values()), rows)


def _numbered(genes: Floats, plans: Ints, numbers: list[int]) -> dict[int, Proposal]:
    return {number: Proposal(genes[i], plans[i], number=number) for i, number in enumerate(numbers)}


def _plans(proposals: Iterable[Proposal]) -> Ints:
    return np.array([each.plan for each in proposals], np.int64).reshape(-1, PLAN_SIZE)
