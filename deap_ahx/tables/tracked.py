"""What a file from `track_trials` says of itself in its last column."""

import contextlib
import json

from deap_ahx.tables.table import Table


def replay_column(table: Table) -> int | None:
    """Its place, if the table is such a file. It holds no result."""
    if [name.rstrip("_") for name in table.header[-2:]] != ["reason", "reuse"]:
        return None
    return table.width - 1


def declared_objectives(table: Table) -> dict[str, bool]:
    """For each objective by name, whether it is maximised. Empty for any other table."""
    place = replay_column(table)
    if place is not None and len(table):
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            weights = json.loads(table.cells[place][-1])["objectives"]
            return {name: weight > 0 for name, weight in weights.items() if name in table.header}
    return {}
