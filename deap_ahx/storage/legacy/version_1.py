"""Checkpoints of format version 1, which held the population but no record."""

from typing import Any

import numpy as np

from deap_ahx.common import defaults


def migrated(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The same run in today's form. Its log starts with the population."""
    spent, budget, planned, failures = arrays["run.tally"][:4].tolist()
    x, values = arrays["run.x"], _values(header["problem"], arrays)
    _, distinct = np.unique(x[: arrays["pool.counts"][0]], axis=0, return_index=True)
    search = {name.removeprefix("pool."): part for name, part in arrays.items() if name.startswith(("pool.", "state."))}
    search["weights"] = np.ones(header["problem"]["n_constr"])
    run = {
        "spent": spent,
        "failures": failures,
        "search": {**search, "x": x, "values": values, "scale": arrays["run.scale"], "founders": 0},
        "pending": _pending(arrays, spent, planned),
        "record": {
            "log": {"x": x[distinct], "values": values[distinct], "extras": []},
            "overflow": None,
            "unlogged": spent - len(distinct),
            "summed": len(distinct),
        },
        "keepsakes": {"extras": []},
        "history": _history(arrays),
        "stopping": {"seconds": 0.0, "convergence": None},
        "novelty": {"digests": arrays.get("seen"), "exhausted": header["exhausted"]},
    }
    limits = {"max_evaluations": budget, "log_megabytes": defaults.LOG_MEGABYTES}
    return {"problem": header["problem"], "settings": header["settings"], "limits": limits, "run": run}


def _values(problem: dict[str, Any], arrays: dict[str, np.ndarray]) -> np.ndarray:
    """Only a member's summed violation was kept, so that stands as its first constraint."""
    violation = arrays["pool.violation"]
    constraints = np.zeros((len(violation), problem["n_constr"]))
    constraints[:, :1] = violation[:, None]
    values = np.hstack([arrays["pool.f"] * np.where(problem["maximize"], -1.0, 1.0), constraints])
    values[violation == np.inf] = np.nan
    return values


def _pending(arrays: dict[str, np.ndarray], spent: int, planned: int) -> dict[str, Any]:
    known, moves = arrays["run.known"][:planned], arrays["pool.moves"]
    order = np.argsort(~known, kind="stable")
    local = arrays.get("state.local", arrays.get("state.host.local", np.zeros_like(moves)))
    claimed = len(arrays["seen"]) - spent if "seen" in arrays else planned
    return {
        "x": arrays["run.x"][-len(moves) :][order],
        "values": arrays["run.values"][:planned][known],
        "extras": [],
        "numbers": (spent + order).tolist(),
        "plans": np.column_stack([arrays["pool.parents"], moves, local, np.zeros_like(moves)])[order],
        "out": claimed - int(known.sum()),
        "numbered": spent + planned,
    }


def _history(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    if "history.spent" not in arrays:
        return {"evaluations": []}
    points = np.dstack([arrays["history.f"], arrays["history.violation"]])
    sizes = [points.shape[1]] * len(points)
    return {"evaluations": arrays["history.spent"].tolist(), "sizes": sizes, "points": np.vstack(list(points))}
