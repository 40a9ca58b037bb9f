"""Checkpoints of versions 2 and 3, whose evaluations had no number, state or duration, and were stored as genes."""

import numpy as np

from deap_ahx.problems.problem import Problem
from deap_ahx.storage import identity
from deap_ahx.storage.trees import Tree, end_to_end
from deap_ahx.tables.states import PENDING
from deap_ahx.trials.rows import states_of


def migrated(state: Tree, log: Tree) -> Tree:
    """The same run in the form of version 4."""
    run, problem = state["run"], identity.rebuild(state["problem"])
    record, waiting = run["record"], run["pending"]
    earlier = len(log["x"]) + record["unlogged"] - run["spent"]
    back, begun = len(waiting["values"]), len(waiting["values"]) + waiting["out"]
    numbers = np.array(waiting["numbers"][:begun], np.int64) + earlier
    free = np.setdiff1d(np.arange(len(log["x"]) + begun), numbers)[: len(log["x"])]

    def piece(genes: np.ndarray, values: np.ndarray, extras: list, trial: np.ndarray) -> Tree:
        columns = {
            "trial": trial,
            "state": states_of(values, problem.signs),
            "earlier": (trial >= 0) & (trial < earlier),
        }
        return {"variables": problem.x_of(genes), "outputs": values, **columns, "extras": extras, "reason": []}

    def proposals(rows: slice) -> Tree:
        return {"genes": waiting["x"][rows], "plans": waiting["plans"][rows], "numbers": numbers[rows].tolist()}

    unadmitted = piece(waiting["x"][:back], waiting["values"], waiting["extras"], numbers[:back])
    no_values, overflow = np.full((waiting["out"], waiting["values"].shape[1]), np.nan), record["overflow"]
    trials = {
        "labels": list(problem.labels.items()),
        "next_number": max(earlier + run["spent"] + begun, int(numbers.max(initial=-1)) + 1),
        "finished": end_to_end([piece(log["x"], log["values"], log["extras"], free), unadmitted]),
        "pending": piece(waiting["x"][back:begun], no_values, [], numbers[back:]) | {"state": PENDING},
        "overflow": overflow
        and piece(overflow["x"], overflow["values"], overflow["extras"], np.full(len(overflow["x"]), -1)),
        "overflow_capacity": overflow["capacity"] if overflow else 0,
        "unlogged": record["unlogged"],
    }
    n_fresh, duplicates = len(waiting["x"]) - begun, run.get("novelty")
    queue = {
        "fresh": proposals(slice(begun, None)) | {"settled": [False] * n_fresh, "given": [False] * n_fresh},
        "out": proposals(slice(back, begun)),
        "back": proposals(slice(back))
        | {"values": waiting["values"], "extras": waiting["extras"], "outside": [False] * back},
    }
    parts = {
        **{name: run[name] for name in ("spent", "failures", "history", "stopping")},
        "search": _search(run["search"], problem),
        "queue": queue,
        "duplicates": duplicates
        and {"digests": duplicates["digests"], "ending": "exhausted" * duplicates["exhausted"] or None},
        "member_extras": run["keepsakes"],
        "numbered": False,
        "summed": bool(record["summed"]),
        "origin": None,
    }
    return {**{name: state[name] for name in ("problem", "settings", "limits")}, "trials": trials, "run": parts}


def _search(search: Tree, problem: Problem) -> Tree:
    """One key is renamed. The assisted search had another model, so that is fitted anew."""
    search = {"initial_count" if key == "founders" else key: part for key, part in search.items()}
    if "assisted" not in search:
        return search
    old, two_ended = search["assisted"], sum(None not in ends for ends in problem.limits.values())
    x, values = old["known"]["x"], np.pad(old["known"]["values"], ((0, 0), (0, two_ended)), constant_values=-1.0)
    told, _, _, handed_over = old["counts"]
    tables = {"known": {"x": x, "values": values}, "front": old["front"], "outside": {"x": x[:0], "values": values[:0]}}
    model = {"fresh_fit_at": 0, "stretches": np.zeros(problem.n_var), "learnt": []}
    return {**search, "assisted": {**tables, **model, "told": told, "handed_over": handed_over}}
