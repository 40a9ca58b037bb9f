"""The table of trials as checkpoints and pickles hold it."""

from typing import TYPE_CHECKING

from deap_ahx.trials.rows import Rows, Saved

if TYPE_CHECKING:
    from deap_ahx.trials.table import Trials


def finished_from(trials: "Trials", start: int) -> Saved:
    """The finished trials from this one on, in the order of their finishing. A journal grows by these."""
    return _piece(trials, trials.store.log.rows(start))


def the_rest(trials: "Trials") -> Saved:
    overflow = trials.store.overflow
    return {
        "variable_names": trials.problem.variable_names,
        "output_names": trials.problem.outcomes.columns,
        "labels": list(trials.labels.items()),
        "units": list(trials.units.items()),
        "next_number": trials.next_number,
        "pending": _piece(trials, trials.pending_rows()),
        "overflow": None if overflow is None else _piece(trials, overflow.rows()),
        "overflow_capacity": 0 if overflow is None else overflow.capacity,
        "unlogged": trials.store.unlogged,
    }


def whole(trials: "Trials") -> Saved:
    return {**the_rest(trials), "finished": finished_from(trials, 0)}


def restore(trials: "Trials", stored: Saved) -> None:
    """Into an empty table."""
    outcomes = trials.problem.outcomes
    overflow = None if stored["overflow"] is None else Rows.restored(outcomes, stored["overflow"])
    trials.store.refill(Rows.restored(outcomes, stored["finished"]), overflow, stored["overflow_capacity"])
    trials.store.unlogged = stored["unlogged"]
    trials.add_pending(Rows.restored(outcomes, stored["pending"]))
    trials.next_number = stored["next_number"]
    trials.labels = dict(stored["labels"])
    trials.units = dict(stored.get("units", ()))
    for piece in stored["finished"], stored["pending"]:
        reasons = zip(piece["trial"].tolist(), piece["reason"], strict=False)
        trials.reasons.update((number, text) for number, text in reasons if text)


def _piece(trials: "Trials", rows: Rows) -> Saved:
    reasons = [trials.reasons.get(number) for number in rows.info["trial"].tolist()] if trials.reasons else []
    return {**rows.saved(), "reason": reasons if any(reasons) else []}
