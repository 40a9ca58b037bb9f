"""A CSV file of trials that grows by a line as each ends, from any process."""

import os
from pathlib import Path

import numpy as np

from deap_ahx.files import flush_to_disk, read_bytes, write_text
from deap_ahx.tables import MOST_BYTES
from deap_ahx.tables.states import STATES
from deap_ahx.tables.writing import csv_line
from deap_ahx.trials.columns import constraint_columns, output_columns, variable_columns
from deap_ahx.trials.reading import numbered, read_trials, table_for
from deap_ahx.trials.rows import Rows
from deap_ahx.trials.table import Trials

_PRECIOUS = 0.1  # seconds; the row of a quicker evaluation is not worth waiting for the disk


class RunningFile:
    """Its header is written first, so it holds no extras. The rows of an existing file go into the empty `trials`."""

    def __init__(self, path: Path, trials: Trials) -> None:
        self._path, self._problem, self._names = path, trials.problem.without_function(), list(trials.columns())
        header = csv_line(self._names) + "\n"
        if not path.exists() or not (raw := read_bytes(path, MOST_BYTES)):
            write_text(path, header)
            return
        if raw.splitlines()[0] != header.rstrip("\n").encode():
            raise ValueError(f"{path} has other columns than {header.strip():.200}; name another file")
        whole = raw[: raw.rfind(b"\n") + 1]  # a kill can leave half a line
        reading = read_trials(table_for(trials.problem, path, whole or raw), trials.problem)
        trials.adopt(*numbered(reading), reading.labels)
        if whole != raw:
            write_text(path, whole.decode() or header)

    def append(self, row: Rows, reason: str | None) -> bool:
        """False if this process cannot reach the file, as a worker on another machine may not."""
        problem, (info,) = self._problem, row.info
        columns = variable_columns(problem, row.x, problem.labels) | output_columns(problem, row)
        columns |= constraint_columns(problem, row)
        cells = [columns[name][0] for name in self._names[2:-2]]
        cells = [int(info["trial"]), STATES[info["state"]], *cells, round(info["seconds"], 6), reason]
        line = csv_line(each.item() if isinstance(each, np.generic) else each for each in cells) + "\n"
        try:
            # One write to a file that is open for appending does not mix with those of other processes.
            with open(os.open(self._path, os.O_WRONLY | os.O_APPEND), "wb", buffering=0) as file:
                written = file.write(data := line.encode(errors="backslashreplace"))
                if info["seconds"] >= _PRECIOUS:
                    flush_to_disk(file)
        except OSError:
            return False
        return written == len(data)
