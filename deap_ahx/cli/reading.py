"""What `score` and `show` share: which columns of a table are objectives, and which way each is better."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import click

if TYPE_CHECKING:
    from deap_ahx.arrays import Flags, Floats
    from deap_ahx.problems.problem import Problem
    from deap_ahx.tables.table import Table


def column_options(command: Any) -> Any:
    for name, text in {
        "--maximize": "The objectives for which more is better, by name or number, such as life or 2.",
        "--columns": "The objectives' columns, by name or number from 1, such as cost,mass or 3,4.",
        "--problem": "A benchmark, or model.py:problem for its objectives' names and directions.",
    }.items():
        command = click.option(name, help=text)(command)
    return command


class Objectives(NamedTuple):
    places: list[int]
    names: list[str]
    maximize: "Flags"
    f: "Floats"
    violation: "Floats"  # infinite for a failed row


def read_objectives(
    table: "Table", model: "Problem | None", count: int | None, columns: str | None, maximize: str | None
) -> Objectives:
    """`count` is the number of objectives, if something else has shown it."""
    import numpy as np

    from deap_ahx.notices import warn

    count = model.n_obj if model else count
    if columns:
        places = _places("--columns", columns, [table.name(place) for place in range(table.width)])
    elif count:
        try:
            places = table.find(model.objective_names if model else [f"f{k + 1}" for k in range(count)], "objectives")
        except ValueError as error:
            raise ValueError(f"{error}, or give --columns") from None
    else:
        places = table.likely_objectives()
    if not places or len(places) != (count or len(places)):
        raise ValueError(
            f"{len(places)} columns of {table.path} are chosen, but there are {count or 'some'} objectives"
        )
    names, f = [table.name(place) for place in places], table.numbers(places)
    maximized = model.maximize.copy() if model else np.array([name in table.maximized for name in names])
    maximized[_places("--maximize", maximize, names) if maximize else []] = True
    violation = (
        table.numbers([table.header.index("violation")])[:, 0] if "violation" in table.header else np.zeros(len(f))
    )
    if unread := [
        name for name in table.header if re.search("constraint", name, re.I) and "violation" not in table.header
    ]:
        warn(f"{unread[0]} is not read; to leave infeasible rows out, give the file a column named violation")
    usable = table.usable(np.column_stack([f, violation]))
    return Objectives(places, names, maximized, f, np.where(usable, violation.clip(0), np.inf))


def _places(option: str, given: str, names: list[str]) -> list[int]:
    spellings = {str(place + 1): place for place in range(len(names))} | {name: i for i, name in enumerate(names)}
    words = [given] if given in spellings else [word.strip() for word in given.split(",")]
    if unknown := [word for word in words if word not in spellings]:
        raise ValueError(f"{option} names {unknown[0]!r}; choose from {', '.join(names):.300}, or 1 to {len(names)}")
    return [spellings[word] for word in words]
