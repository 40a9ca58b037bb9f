"""Looking over the readings that the user has typed in. This only ever warns."""

import numpy as np

from deap_ahx.problems.rounding import clipped_genes
from deap_ahx.surrogate import cleaning, penalties
from deap_ahx.surrogate.encoding import Encoding
from deap_ahx.surrogate.gaussian_process import one_thread
from deap_ahx.surrogate.outliers import outliers_among
from deap_ahx.trials.table import Trials

_MOST_TRIALS = 300  # nobody types more
_MOST_OUTPUTS = 20


def look_for_typos(trials: Trials) -> None:
    """A reading that we timed came from the user's function, which makes none."""
    problem = trials.problem
    if not cleaning.LEAST_FOR_OUTLIERS <= len(trials) <= _MOST_TRIALS:
        return
    rows = trials.rows().inside()
    rows = rows.where(rows.measured.any(axis=1) & ~rows.withdrawn)
    was_typed = np.isnan(rows.info["seconds"])
    if not was_typed.any() or not trials.doubts.is_new(rows):
        return
    broke_down = penalties.penalty_cells(rows, problem.unordered)
    trials.doubts.penalties(rows, broke_down)
    is_placeholder = penalties.placeholder_cells(rows, problem.unordered) != 0
    genes = clipped_genes(problem, rows.x)
    encoding = Encoding(problem)

    for k, name in enumerate(problem.outcomes.names[:_MOST_OUTPUTS]):
        places = np.flatnonzero(np.isfinite(rows.outputs[:, k]) & ~broke_down.any(axis=1))
        y = rows.outputs[places, k]
        with one_thread():
            outliers = outliers_among(encoding, genes[places], y, is_placeholder[places, k])
        is_outlier = np.isin(np.arange(len(y)), [outlier.row for outlier in outliers])
        if penalties.goes_with_an_option(rows.x[places][:, problem.unordered], is_outlier):
            continue
        for row, expected, looks_mistyped in outliers:
            if looks_mistyped and was_typed[places[row]]:
                trials.doubts.outlier(int(rows.info["trial"][places[row]]), name, y[row], expected)
