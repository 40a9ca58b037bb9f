"""The extras of the population's members, which a search does not carry and a full log may lack."""

import hashlib

import numpy as np

from deap_ahx.trials.rows import Extras, Rows, Saved

_SLACK = 4  # populations' worth that may gather before those of the departed are dropped


class MemberExtras:
    def __init__(self) -> None:
        self._extras: dict[str, Extras] = {}

    def add(self, rows: Rows, population: Rows) -> None:
        rows = rows[np.flatnonzero(np.isin(rows.values[:, 0], population.values[:, 0]))]  # most have left again
        self._extras.update(zip(_keys(rows), rows.extras, strict=False))
        if len(self._extras) > _SLACK * len(population):
            self._extras = {key: self._extras.get(key) for key in _keys(population)}

    def attach(self, population: Rows) -> Rows:
        extras = [self._extras.get(key) for key in _keys(population)] if self._extras else ()
        return Rows(population.x, population.values, extras)

    def saved(self) -> Saved:
        return {"extras": list(self._extras.items())}

    def restore(self, saved: Saved) -> None:
        self._extras = dict(saved["extras"])


def _keys(rows: Rows) -> list[str]:
    """A noisy model gives one design several results, so the values count too."""
    return [hashlib.blake2b(row, digest_size=12).hexdigest() for row in np.hstack([rows.x, rows.values])]
