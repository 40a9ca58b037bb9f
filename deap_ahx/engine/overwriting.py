"""A run is saved only over a checkpoint from which it descends, or one that holds nothing that it lacks."""

import secrets
from pathlib import Path
from typing import Any

from deap_ahx.engine.run import Run
from deap_ahx.storage import checkpoint, identity
from deap_ahx.storage.trees import Tree
from deap_ahx.trials import stored
from deap_ahx.trials.table import Trials

_MOST_ANCESTORS = 100  # saves that a run remembers; an older file is judged by its contents
_OTHER_WAYS = "It is left as it is; name another file, or delete that one if you no longer need it"


def claim_file(run: Run, path: Path) -> None:
    """Refuse the file if writing to it would lose anything, and otherwise mark the state that will be written."""
    if path.is_file() and path.stat().st_size:  # an empty file, a pipe or a device holds nothing
        _require_nothing_lost(run, path)
    mark_save(run)


def mark_save(run: Run) -> None:
    run.lineage = [*run.lineage[-_MOST_ANCESTORS:], secrets.token_hex(8)]


def _require_nothing_lost(run: Run, path: Path) -> None:
    if not checkpoint.is_checkpoint(path):
        raise ValueError(f"{path} is not a checkpoint. {_OTHER_WAYS}")
    found = checkpoint.read(path)
    lineage = found["run"]["lineage"]
    count = len(found["trials"]["finished"]["variables"]) + found["trials"]["unlogged"]
    own_count = len(run.trials.store.log) + run.trials.store.unlogged
    if count <= own_count and (lineage[-1] in run.lineage or _holds_nothing_new(found, run)):
        return
    resume = f"To go on from it, write Optimizer.load({str(path)!r}, problem)"
    if set(lineage).isdisjoint(run.lineage):
        raise ValueError(f"{path} is the checkpoint of another run, with {count:,} trials. {_OTHER_WAYS}. {resume}")
    raise ValueError(f"{path} was saved by another copy of this run, and has entries that this one lacks. {resume}")


def _holds_nothing_new(found: Tree, run: Run) -> bool:
    """As when a program with a seed is run again."""
    if identity.difference(found["problem"], run.problem) or found["settings"]["seed"] != run.settings.seed:
        return False
    theirs = Trials(run.problem)
    stored.restore(theirs, found["trials"])
    ours = {_number_of(row): row for row in run.trials}
    return all(_is_part_of(row, ours.get(_number_of(row), {})) for row in theirs)


def _number_of(row: dict[str, Any]) -> int:
    return int(next(iter(row.values())))


def _is_part_of(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    """Durations differ from run to run, and a pending trial may have gone on."""
    _, state, *_, seconds, _ = theirs
    ignored = {seconds, state} if theirs[state] == "pending" else {seconds}
    said = {name: cell for name, cell in theirs.items() if name not in ignored and cell is not None and cell == cell}
    return said.items() <= ours.items()
