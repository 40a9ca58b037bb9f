"""A run is saved only over its own checkpoint, and never over a later state of itself."""

import json
from pathlib import Path

import numpy as np

from deap_ahx.engine.run import Run
from deap_ahx.storage import checkpoint, identity
from deap_ahx.storage.trees import Tree
from deap_ahx.trials import stored

_OTHER_WAYS = "It is left as it is; name another file, or delete that one if you no longer need it"


def require_own_file(run: Run, path: Path) -> None:
    """An empty file, a pipe or a device holds nothing that could be lost."""
    if not path.is_file() or not path.stat().st_size:
        return
    if not checkpoint.is_checkpoint(path):
        raise ValueError(f"{path} is not a checkpoint. {_OTHER_WAYS}")
    found = checkpoint.read(path)
    count = len(found["trials"]["finished"]["variables"]) + found["trials"]["unlogged"]
    own_count = len(run.trials.store.log) + run.trials.store.unlogged
    resume = f"To go on from it, write Optimizer.load({str(path)!r}, problem)"
    if found["run"]["identity"] != run.identity and not _is_repeated_by(run, found):
        raise ValueError(f"{path} is the checkpoint of another run, with {count:,} trials. {_OTHER_WAYS}. {resume}")
    if count > own_count:
        raise ValueError(f"{path} has {count:,} finished trials, and this copy of its run {own_count:,}. {resume}")


def _is_repeated_by(run: Run, found: Tree) -> bool:
    """As when a program with a seed is run again: the run has the file's trials, or is on its way to them."""
    if identity.difference(found["problem"], run.problem):
        return False
    if json.loads(json.dumps(run.settings.written())) != found["settings"]:
        return False
    theirs = found["trials"]["finished"]
    ours = stored.finished_from(run.trials, 0)
    count = min(len(theirs["variables"]), len(ours["variables"]))
    keys = ("variables", "outputs", "state")
    return all(np.array_equal(theirs[key][:count], ours[key][:count], equal_nan=True) for key in keys)
