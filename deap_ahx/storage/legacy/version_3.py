"""Checkpoints of versions 2 and 3, whose evaluations had no number, state or duration, and were stored as genes."""

import numpy as np

from deap_ahx.problems.problem import Problem
from deap_ahx.storage import identity
from deap_ahx.storage.legacy.version_4 import evaluated
from deap_ahx.storage.trees import Tree, end_to_end
from deap_ahx.tables.states import PENDING


def migrated(state: Tree, log: Tree) -> Tree:
    """The same run in the form of version 4."""
    run, problem = state["run"], identity.rebuild(state["problem"])
    record, waiting = run["record"], run["pending"]
    back = len(waiting["values"])
    begun = back + waiting["out"]
    numbers = _numbers(log, record, waiting, run["spent"])
    trials = table(problem, log, record, waiting, run["spent"])

    def proposals(rows: slice) -> Tree:
        return {"genes": waiting["x"][rows], "plans": waiting["plans"][rows], "numbers": numbers[rows].tolist()}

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


def table(problem: Problem, log: Tree, record: Tree, waiting: Tree, spent: int) -> Tree:
    """The table of trials, in the form of version 4. `waiting` starts with the evaluations not yet admitted."""
    earlier = _earlier(log, record, spent)
    back = len(waiting["values"])
    numbers = _numbers(log, record, waiting, spent)
    free = np.setdiff1d(np.arange(len(log["x"]) + len(numbers)), numbers)[: len(log["x"])]

    def piece(genes: np.ndarray, values: np.ndarray, extras: list, trial: np.ndarray) -> Tree:
        return evaluated(problem, genes, values, extras) | {"trial": trial, "earlier": (trial >= 0) & (trial < earlier)}

    unadmitted = piece(waiting["x"][:back], waiting["values"], waiting["extras"], numbers[:back])
    no_values = np.full((waiting["out"], waiting["values"].shape[1]), np.nan)
    kept = record["overflow"]
    return {
        "labels": list(problem.labels.items()),
        "next_number": max(earlier + spent + len(numbers), int(numbers.max(initial=-1)) + 1),
        "finished": end_to_end([piece(log["x"], log["values"], log["extras"], free), unadmitted]),
        "pending": piece(waiting["x"][back : len(numbers)], no_values, [], numbers[back:]) | {"state": PENDING},
        "overflow": kept and piece(kept["x"], kept["values"], kept["extras"], np.full(len(kept["x"]), -1)),
        "overflow_capacity": kept["capacity"] if kept else 0,
        "unlogged": record["unlogged"],
    }


def _earlier(log: Tree, record: Tree, spent: int) -> int:
    """How many rows came from an earlier run's log."""
    return int(len(log["x"]) + record["unlogged"] - spent)


def _numbers(log: Tree, record: Tree, waiting: Tree, spent: int) -> np.ndarray:
    """Of the trials that are back or out."""
    begun = len(waiting["values"]) + waiting["out"]
    return np.array(waiting["numbers"][:begun], np.int64) + _earlier(log, record, spent)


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
