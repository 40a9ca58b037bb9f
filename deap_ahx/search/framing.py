"""Where in objective space an improvement counts. `f` has shape (designs, objectives), and is minimised."""

import numpy as np

from deap_ahx.common.arrays import Floats
from deap_ahx.pareto.indicators import non_dominated
from deap_ahx.surrogate.improvement import Frame

TRADE_OFF = 0.03  # with so much of the others in each objective, a tiny gain no longer excuses a large loss
FAR_SHARE = 0.35  # of the rounds, whose frame reaches beyond most designs
FEW_ON_FRONT = 4  # designs, below which the front's own ranges say little
_FAR_QUANTILES = (0.8, 1.15)  # of all designs, between which such a frame's end is drawn; above 1 is all of them
_REFERENCE = 1.2  # ranges of the front from its ideal point, so that its ends count too
_ROUNDING = 1e-14  # of an objective's size


class Ranges:
    """The ideal point and widths of the `front` among all designs `f`."""

    def __init__(self, f: Floats, front: Floats) -> None:
        self._f = f
        self._ideal = front.min(axis=0)
        spans = np.ptp(front, axis=0)
        scaled = (front - self._ideal) / np.where(spans > 0, spans, 1.0)
        front = front[non_dominated(_with_trade_off(scaled))]

        widths = front.max(axis=0) - self._ideal
        if len(front) < FEW_ON_FRONT:
            widths = np.maximum(widths, np.abs(np.median(f, axis=0) - self._ideal))
        whole_widths = np.ptp(f, axis=0)
        widths = np.where(widths > 1e-9 * whole_widths, widths, whole_widths)
        is_constant = widths <= _ROUNDING * np.abs(self._ideal)
        self._widths = np.where(is_constant, np.abs(self._ideal) + 1.0, widths)

    def for_breeding(self, f: Floats) -> Floats:
        """Objectives whose front has no needless ends. Far values are squashed, or they would rule the trade-off."""
        return _with_trade_off(np.arcsinh((f - self._ideal) / self._widths / 2))

    def frame(self, promised: Floats, rng: np.random.Generator) -> Frame:
        """A near reference point fills the front in, and a far one finds its missing parts, so it is drawn.

        A near one lies just beyond the known front and the one that the model has `promised`.
        """
        ideal = self._ideal
        widths = self._widths
        if len(ideal) == 1:
            return Frame(ideal, np.maximum(self._f.max(axis=0), ideal + widths) + widths)
        if rng.random() < FAR_SHARE:
            quantile = min(rng.uniform(*_FAR_QUANTILES), 1.0)
            widths = np.maximum(np.quantile(self._f, quantile, axis=0) - ideal, widths)
        else:
            corners = np.vstack([ideal, ideal + widths, promised])
            ideal = corners.min(axis=0)
            widths = np.ptp(corners, axis=0)
        return Frame(ideal, ideal + _REFERENCE * widths)


def _with_trade_off(f: Floats) -> Floats:
    """Dominance in these is alpha-dominance (Ikeda et al., 2001)."""
    return f + TRADE_OFF * f.sum(axis=1, keepdims=True)
