"""The arrays of an evolution that a checkpoint holds.

Each key is part of the file's format and never changes. Its value says where the array is today, so renaming an
attribute changes only that. A new key needs a new format version.
"""

from operator import attrgetter
from typing import Any

import numpy as np

from deap_ahx.schemes import frrmab, ima, jgbl, moead, nsga3, smsemoa
from deap_ahx.schemes.pool import Pool, Stateless
from deap_ahx.search.loop import Workspace

_WORKSPACE = {"x": "x", "values": "values", "scale": "scale", "weights": "weights"}
_POOL = {"f": "f", "violation": "violation", "merit": "merit", "counts": "counts", "rng": "rng"}
_MOEAD = {
    "sub.weights": "sub.weights",
    "sub.ideal": "sub.ideal",
    "sub.level": "sub.level",
    "sub.scale": "sub.scale",
    "neighbours": "neighbours",
    "queue": "queue",
    "waiting": "waiting",
}
_STATES: dict[type, dict[str, str]] = {
    Stateless: {},
    ima.State: {},
    jgbl.State: {"rejected": "rejected"},
    smsemoa.State: {"order": "order", "rank": "rank", "rays": "rays"},
    moead.State: _MOEAD,
    nsga3.State: {
        "directions": "directions",
        "aspirations": "aspirations",
        "rays": "rays",
        "ideal": "ideal",
        "level": "level",
        "extremes": "extremes",
        "widths": "widths",
    },
    frrmab.State: {
        **{f"host.{key}": f"host.{path}" for key, path in _MOEAD.items()},
        "bandit.moves": "bandit.moves",
        "bandit.credits": "bandit.credits",
        "bandit.entered": "bandit.entered",
        "bandit.tried": "bandit.tried",
        "bandit.uses": "bandit.uses",
        "bandit.rewards": "bandit.rewards",
        "utility": "utility",
        "reviewed_f": "reviewed_f",
        "reviewed_violation": "reviewed_violation",
        "axes": "axes",
        "rounds": "rounds",
    },
}


def stored_arrays(workspace: Workspace, pool: Pool, state: Any) -> dict[str, np.ndarray]:
    """A scheme from outside the package has no written keys, so its arrays go by their field names."""
    fields = {name: name for name in state._fields if isinstance(getattr(state, name), np.ndarray)}
    parts = ("", workspace, _WORKSPACE), ("", pool, _POOL), ("state.", state, _STATES.get(type(state), fields))
    return {prefix + key: attrgetter(path)(part) for prefix, part, paths in parts for key, path in paths.items()}
