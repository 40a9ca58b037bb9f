"""The search's side of the designs between their proposal and their admission."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from deap_ahx.common.arrays import Floats, Ints
from deap_ahx.search.protocol import PLAN_SIZE, Proposals, no_plans
from deap_ahx.trials.rows import Extras, Rows, Saved, new_info


@dataclass(eq=False, slots=True)
class Proposal:
    genes: Floats
    plan: Ints
    settled: bool = False  # see `Proposals`
    given: bool = False  # by the user, as `initial`
    number: int = -1  # of its trial, once it has one
    values: Floats | None = None
    extras: Extras = None
    outside: bool = False


class Queue:
    """A proposal is `fresh`, then `out` as a pending trial, then `back` with its values."""

    def __init__(self, n_var: int, width: int) -> None:
        self.fresh: deque[Proposal] = deque()
        self.out: dict[int, Proposal] = {}
        self.back: list[Proposal] = []
        self._n_var, self._width = n_var, width

    def __len__(self) -> int:
        return len(self.fresh) + len(self.out) + len(self.back)

    def add(self, proposals: Proposals, given: bool = False) -> None:
        self.fresh += (Proposal(*pair, proposals.settled, given) for pair in zip(*proposals[:2], strict=True))

    def genes(self, proposals: Iterable[Proposal]) -> Floats:
        return np.array([each.genes for each in proposals]).reshape(-1, self._n_var)

    def evaluated(self) -> tuple[Rows, Ints]:
        """Those that are back, in the order of their numbers, and their plans."""
        self.back.sort(key=lambda each: each.number)
        values = np.array([each.values for each in self.back]).reshape(-1, self._width)
        extras, info = [each.extras for each in self.back], new_info(len(values))
        info["outside"] = [each.outside for each in self.back]
        return Rows(self.genes(self.back), values, extras if any(extras) else (), info), _plans(self.back)

    def forget_search(self) -> None:
        """Keep only what a new search can take over: the pending trials and the user's own designs."""
        self.fresh, self.back = deque(each for each in self.fresh if each.given), []
        for proposal, plan in zip(self.out.values(), no_plans(len(self.out)), strict=True):
            proposal.plan = plan

    def saved(self) -> Saved:
        def common(proposals: Iterable[Proposal]) -> Saved:
            numbers = [each.number for each in proposals]
            return {"genes": self.genes(proposals), "plans": _plans(proposals), "numbers": numbers}

        rows, _ = self.evaluated()
        fresh = {"settled": [each.settled for each in self.fresh], "given": [each.given for each in self.fresh]}
        back = {"values": rows.values, "extras": list(rows.extras), "outside": rows.info["outside"].tolist()}
        return {"fresh": common(self.fresh) | fresh, "out": common(self.out.values()), "back": common(self.back) | back}

    def restore(self, saved: Saved) -> None:
        fresh, out, back = saved["fresh"], saved["out"], saved["back"]
        self.fresh = deque(map(Proposal, fresh["genes"], fresh["plans"], fresh["settled"], fresh["given"]))
        self.out = {n: Proposal(out["genes"][i], out["plans"][i], number=n) for i, n in enumerate(out["numbers"])}
        self.back = [Proposal(back["genes"][i], back["plans"][i], number=n) for i, n in enumerate(back["numbers"])]
        for i, each in enumerate(self.back):
            each.values, each.outside = back["values"][i], back["outside"][i]
            each.extras = back["extras"][i] if back["extras"] else None


def _plans(proposals: Iterable[Proposal]) -> Ints:
    return np.array([each.plan for each in proposals], np.int64).reshape(-1, PLAN_SIZE)
