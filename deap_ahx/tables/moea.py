"""The MOEA Framework's result files, whose opening comments say what a row holds."""

import dataclasses
import re

from deap_ahx.tables.table import Table


def described(table: Table, text: str) -> Table:
    """The table with the names and directions that its file declares, if any. The variables may be left out."""
    comments = re.match(r"(?:\s*#.*)*+", text)[0]  # type: ignore[index]
    kinds = "Variables", "Objectives", "Constraints"
    found = (re.search(rf"#\s*(?:NumberOf)?{kind}\s*=\s*(\d+)", comments) for kind in kinds)
    n_var, n_obj, n_constr = (int(match[1]) if match else 0 for match in found)
    if table.header or not 0 < n_obj <= table.width:
        return table
    if n_var and n_var == n_constr and table.width == n_var + n_obj and not re.search(r"Version\s*=", comments):
        n_constr = 0  # before version 5, rows held no constraints
    n_var = n_var if table.width >= n_var + n_obj and table.width != n_obj + n_constr else 0
    counts = {"x": n_var, "f": n_obj, "constraint ": table.width - n_var - n_obj}
    header = [f"{kind}{i + 1}" for kind, count in counts.items() for i in range(count)]
    maximized = [f"f{number}" for number in re.findall(r"Objective\.(\d+)\.Definition\s*=[\s\w.]*Maximize", comments)]
    return dataclasses.replace(table, header=header, maximized=maximized)
