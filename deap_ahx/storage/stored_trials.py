"""The table of trials as a checkpoint holds it."""

from os import PathLike

import numpy as np

from deap_ahx.storage import checkpoint, identity
from deap_ahx.storage.trees import Tree
from deap_ahx.trials.rows import INFO_COLUMNS, Rows, new_info
from deap_ahx.trials.table import Trials


def finished_from(trials: Trials, start: int) -> Tree:
    """The finished trials from this one on, in the order of their finishing. A journal grows by these."""
    return _piece(trials, trials.store.log.rows(start))


def the_rest(trials: Trials) -> Tree:
    problem, overflow = trials.problem, trials.store.overflow
    return {
        "variable_names": problem.variable_names,
        "output_names": problem.output_names,
        "labels": list(trials.labels.items()),
        "next_number": trials.next_number,
        "pending": _piece(trials, trials.pending_rows()),
        "overflow": None if overflow is None else _piece(trials, overflow.rows()),
        "overflow_capacity": 0 if overflow is None else overflow.capacity,
        "unlogged": trials.store.unlogged,
    }


def restore(trials: Trials, stored: Tree) -> None:
    finished, overflow = _rows(stored["finished"]), stored["overflow"] and _rows(stored["overflow"])
    trials.store.refill(finished, overflow, stored["overflow_capacity"])
    trials.store.unlogged, trials.next_number = stored["unlogged"], stored["next_number"]
    reasons = zip(finished.info["trial"].tolist(), stored["finished"]["reason"], strict=False)
    trials.labels, trials.reasons = dict(stored["labels"]), {number: text for number, text in reasons if text}
    trials.add_pending(_rows(stored["pending"]))


def read(path: str | PathLike[str]) -> Trials:
    """Just the table of a checkpoint."""
    stored = checkpoint.read(path)
    with checkpoint.understood(path):
        trials = Trials(identity.rebuild(stored["problem"]))
        restore(trials, stored["trials"])
    return trials


def _piece(trials: Trials, rows: Rows) -> Tree:
    reasons = [trials.reasons.get(number) for number in rows.info["trial"].tolist()] if trials.reasons else []
    return {
        "variables": rows.x,
        "outputs": rows.values,
        **{name: np.ascontiguousarray(rows.info[name]) for name in INFO_COLUMNS},
        "extras": list(rows.extras),
        "reason": reasons if any(reasons) else [],
    }


def _rows(piece: Tree) -> Rows:
    """A column that the file lacks gets its default, so adding one needs no migration."""
    info = new_info(len(piece["variables"]), **{name: piece[name] for name in INFO_COLUMNS if name in piece})
    return Rows(piece["variables"], piece["outputs"], piece["extras"], info)
