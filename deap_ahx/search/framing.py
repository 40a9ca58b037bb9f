"""Where in objective space an improvement counts. Objectives are minimised, with a row for each design."""

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.surrogate.improvement import Frame

FAR_SHARE = 0.35  # of the rounds, whose frame reaches beyond most designs
_FAR_QUANTILES = (0.8, 1.15)  # of all designs, between which such a frame's end is drawn; above 1 is all of them
_REFERENCE = 1.2  # ranges of the front from its ideal point, so that its ends count too
_NO_WIDTH = 1e-9  # of the range of all designs
_ROUNDING = 1e-14  # of an objective's size


def frame_for(f: Floats, front: Floats, promised: Floats, rng: np.random.Generator) -> Frame:
    """A near reference point fills the front in, and a far one finds its missing parts, so it is drawn.

    A near one lies just beyond the known `front` and the one that the model has `promised`. A far one lies beyond most
    of all designs `f`.
    """
    ideal = front.min(axis=0)
    widths = _widths(f, front)
    if len(ideal) == 1:
        return Frame(ideal, ideal + 2 * widths)
    if rng.random() < FAR_SHARE:
        quantile = min(rng.uniform(*_FAR_QUANTILES), 1.0)
        widths = np.maximum(np.quantile(f, quantile, axis=0) - ideal, widths)
    else:
        corners = np.vstack([ideal, ideal + widths, promised])
        ideal = corners.min(axis=0)
        widths = np.ptp(corners, axis=0)
    return Frame(ideal, ideal + _REFERENCE * widths)


def _widths(f: Floats, front: Floats) -> Floats:
    """The front's ranges. Where it has none, that of all designs stands in, and for a constant objective any."""
    widths = np.ptp(front, axis=0)
    whole_widths = np.ptp(f, axis=0)
    widths = np.where(widths > _NO_WIDTH * whole_widths, widths, whole_widths)
    sizes = np.abs(front).max(axis=0)
    return np.where(widths > _ROUNDING * sizes, widths, sizes + 1.0)
