"""Checkpoints of version 4, whose rows held objectives and constraints, with the limited outputs among the extras."""

import hashlib
import json

import numpy as np

from deap_ahx.common.arrays import Flags, Floats, row_digests
from deap_ahx.problems.outputs import as_floats
from deap_ahx.problems.problem import Problem
from deap_ahx.storage import identity
from deap_ahx.storage.trees import Tree
from deap_ahx.tables.states import COMPLETE, FAILED

_MOST_KNOWN = 600  # the latest trials; the search drops what it does not need


def migrated(state: Tree) -> Tree:
    """The same run in the form of version 5."""
    problem = identity.rebuild(state["problem"])
    run = dict(state["run"])
    back = run["queue"]["back"]
    rows = evaluated(problem, back["genes"], back["values"], back["extras"])
    rows |= {"trial": np.array(back["numbers"], np.int64), "outside": np.array(back["outside"], np.bool_)}
    run["queue"] = {
        **run["queue"],
        "back": {"genes": back["genes"], "plans": back["plans"], "rows": piece(rows, problem)},
    }
    run["members"] = _members(problem, run["search"], dict(run.pop("member_extras")["extras"]))
    run["lineage"] = [_mark(state)]
    trials = table(state["trials"], problem)
    if "assisted" in run["search"]:
        assisted = _assisted(problem, run["search"]["assisted"], trials["finished"], back["numbers"])
        run["search"] = {**run["search"], "assisted": assisted}
    return {**state, "trials": trials, "run": run}


def table(old: Tree, problem: Problem) -> Tree:
    pieces = {key: old[key] and piece(old[key], problem) for key in ("finished", "pending", "overflow")}
    return {**old, **pieces}


def evaluated(problem: Problem, genes: Floats, values: Floats, extras: list) -> Tree:
    """What a search held, as a piece of a table of version 4."""
    states = np.where(problem.outcomes.failed(values), FAILED, COMPLETE)
    return {"variables": problem.x_of(genes), "outputs": values, "state": states, "extras": extras, "reason": []}


def piece(old: Tree, problem: Problem) -> Tree:
    """A row that was told as arrays has no limited outputs, and keeps its excesses in their place."""
    outcomes = problem.outcomes
    outputs = outcomes.outputs_from(old["outputs"])
    limited = [limit for limit in outcomes.limits if limit.name in problem.limits]
    if not limited or not old["extras"]:
        return {**old, "outputs": outputs}
    outputs = outputs.copy()
    extras = [dict(each or {}) for each in old["extras"]]
    for row, notes in zip(outputs, extras, strict=True):
        for limit in limited:
            if limit.name in notes and limit.name not in outcomes.objectives:
                row[outcomes.columns.index(limit.name)] = as_floats(notes.pop(limit.name)).item()
                if limit.excess_name in outcomes.columns:
                    row[outcomes.columns.index(limit.excess_name)] = np.nan
    return {**old, "outputs": outputs, "extras": [each or None for each in extras] if any(extras) else []}


def _members(problem: Problem, search: Tree, extras: Tree) -> Tree:
    """Their extras were kept by a digest of their genes and values, which are among the search's arrays."""
    places = {
        key: i for i, key in enumerate(row_digests(np.hstack([search["x"], search["values"]]))) if extras.get(key)
    }
    chosen = np.array(list(places.values()), np.int64)
    rows = evaluated(problem, search["x"][chosen], search["values"][chosen], [extras[key] for key in places])
    return {"keys": list(places), "rows": piece(rows, problem)}


def _assisted(problem: Problem, old: Tree, finished: Tree, unadmitted: list[int]) -> Tree:
    """The search kept objectives and margins. Today it keeps trials, which the table has."""
    count = len(finished["variables"])
    outside = np.broadcast_to(finished.get("outside", False), count)
    admitted = np.isin(finished["state"], (COMPLETE, FAILED)) & ~np.isin(finished["trial"], unadmitted)

    def trialled(chosen: Flags, most: int) -> Tree:
        places = np.flatnonzero(chosen)[-most:]
        rows = {key: part[places] for key, part in finished.items() if isinstance(part, np.ndarray)}
        return {"genes": problem.genes_of(rows["variables"]), "rows": rows | {"extras": []}}

    return {
        **{key: part for key, part in old.items() if key not in ("front", "outside")},
        "best": {"genes": old["front"]["x"], "values": old["front"]["values"]},
        "known": trialled(admitted & ~outside, _MOST_KNOWN),
        "aside": trialled(admitted & outside, len(old["outside"]["x"]) + 1),
    }


def _mark(state: Tree) -> str:
    """The same whenever this file is read, so that the run may be saved to it again."""
    finished = state["trials"]["finished"]
    content = json.dumps([state["problem"], state["settings"]]).encode()
    content += finished["variables"].tobytes() + finished["outputs"].tobytes()
    return hashlib.blake2b(content, digest_size=8).hexdigest()
