"""Three-parent crossovers behind DEAP's two-parent `mate`."""

import math
import random
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx import checks
from deap_ahx.arrays import Floats
from deap_ahx.kernels.jit import entry_point
from deap_ahx.kernels.rows import rescale
from deap_ahx.kernels.variation import Box, Mating, repair
from deap_ahx.schemes.registry import Crossover, kernel_and_rates
from deap_ahx.tools import genes
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.progress import Clock, LoopState, running_loop

RandomSource = int | random.Random | np.random.Generator | None

_REMEMBERED = 100  # parents that serve as donors
_GIVEN = (_REMEMBERED, _REMEMBERED + 1)  # rows for donors that the caller names
_PARENTS = struct.Struct("3q")


class Operator:
    """Wraps a crossover kernel. Donors come from a ring of copies of the latest parents."""

    def __init__(self, settings: Crossover, low: ArrayLike, up: ArrayLike, integer: ArrayLike, rng: RandomSource):
        checks.bounds(low, up, integer, checks.length_of(low, up, integer) or 1, "gene")
        self._settings = settings
        self._bounds = tuple(np.array(part) for part in (low, up, integer))
        if isinstance(rng, np.random.Generator):
            rng = int(rng.integers(2**63))
        if rng is not None and not isinstance(rng, random.Random):
            rng = random.Random(checks.whole("rng", rng, 0))
        self._random = rng
        self._layout: tuple[int, str, str] | None = None
        self._seen = 0

    def __call__(
        self, ind1: Individual, ind2: Individual, donor: Individual | None = None
    ) -> tuple[Individual, Individual]:
        """Change both individuals in place, and return them. `donor` names the third parent."""
        layout = len(ind1), genes.storage(ind1), genes.storage(ind2)
        if layout != self._layout:
            self._prepare(*layout)
        loop = running_loop.get()
        donors = (donor, donor) if donor is not None else loop.donors if loop else ()
        given = genes.read((ind1, ind2, *donors))
        progress = self._progress(loop)

        source = self._random or random
        first, x = self._seen % _REMEMBERED, self._x
        self._x_bytes[first * self._row_bytes : (first + 2) * self._row_bytes] = given[0] + given[1]
        self._remember(first, ind1, ind2)
        self._seen += 2
        self._rng[0] = source.getrandbits(64)
        known = min(self._seen, _REMEMBERED)
        f = self._f if known == _REMEMBERED else self._f[:known]
        mating = x, f, self._scale, self._parents, 0, progress, self._box, self._rates, self._rng  # a `Mating`
        for row, packed in zip(_GIVEN, given[2:], strict=False):
            self._x_bytes[row * self._row_bytes : (row + 1) * self._row_bytes] = packed
        for i, individual in enumerate((ind1, ind2)):
            if donors:
                third = _GIVEN[i % len(donors)]
            else:  # any remembered parent but these two; at the very first call, the child's own x1
                third = (first + 2 + int(source.random() * (known - 2))) % known if known > 2 else i
            _PARENTS.pack_into(self._parents.data, 0, first + i, first + 1 - i, third)
            self._cross(self._child, mating)
            self._repair(self._child, self._box, self._rng)
            genes.write(individual, layout[1 + i], self._child, self._integer_places)  # type: ignore[arg-type]
        return ind1, ind2

    def reset(self) -> None:
        """Forget the remembered parents, before a new run."""
        self._seen = 0

    def _progress(self, loop: LoopState | None) -> float:
        return 0.0

    def _remember(self, row: int, ind1: Individual, ind2: Individual) -> None:
        """Keep what a crossover needs of two parents, beyond their genes."""

    def _prepare(self, length: int, *codes: str) -> None:
        checks.whole("the number of genes", length, 1)
        low, up, integer = self._bounds
        self._box: Box = genes.box_for(low, up, integer, length, set(codes))
        self._integer_places = np.flatnonzero(self._box.integer).tolist()
        if not self._seen or self._x.shape[1] != length:
            self._x: Floats = np.zeros((_REMEMBERED + len(_GIVEN), length))
            self._f: Floats = np.zeros((_REMEMBERED, 0))
            self._scale: Floats = np.ones(0)
            self._seen = 0
        self._child, self._parents, self._rng = np.zeros(length), np.zeros(3, np.int64), np.zeros(1, np.uint64)
        # For a few dozen genes, each call into NumPy costs more than the crossover, so rows move as bytes.
        self._x_bytes, self._row_bytes = self._x.data.cast("B"), self._x.strides[0]
        kernel, self._rates = kernel_and_rates(self._settings)
        example = Mating(self._x, self._f, self._scale, self._parents, 0, 0.0, self._box, self._rates, self._rng)
        self._cross = entry_point(kernel, self._child, example)
        self._repair = entry_point(repair, self._child, self._box, self._rng)
        self._layout = (length, codes[0], codes[1])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_layout": None, "_cross": None, "_repair": None, "_x_bytes": None}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} operator: {self._settings!r}>"


class ScheduledOperator(Operator):
    """An operator whose behaviour follows the share of the budget that is spent."""

    _name: str

    def __init__(
        self,
        low: ArrayLike,
        up: ArrayLike,
        *,
        max_evaluations: int | None = None,
        progress: Callable[[], float] | None = None,
        eta: float = 20.0,
        f: float = 0.5,
        integer: ArrayLike = False,
        rng: RandomSource = None,
    ) -> None:
        super().__init__(Crossover(self._name, eta=eta, f=f), low, up, integer, rng)
        self._clock = Clock(max_evaluations, progress)

    @property
    def evaluations(self) -> int:
        """Evaluations so far: real ones after `track` and in our loops, else two for each call."""
        return self._clock.evaluations

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, from 0 to 1."""
        return self._clock.read()

    def track(self, toolbox: Any) -> None:
        """Count real evaluations. Call this after registering `evaluate` and `map`."""
        self._clock.track(toolbox)

    def reset(self) -> None:
        """Restart the schedule and forget the remembered parents, before a new run."""
        super().reset()
        self._clock.reset()

    def _progress(self, loop: LoopState | None) -> float:
        progress = self._clock.before_mating(loop)
        if loop is None:
            self._clock.after_mating()
        return progress


class AHX(ScheduledOperator):
    """The adaptive hybrid crossover (Zhu et al., 2016): DE early, SBX late, chosen gene by gene.

        toolbox.register("mate", AHX(low=0.0, up=1.0, max_evaluations=25_000))

    `low`, `up` and `integer` take one value, or one for each gene. Progress comes from
    `max_evaluations`, or from `progress`, a function such as `lambda: gen / NGEN`; our own loops need
    neither. `eta` is SBX's distribution index, and `f` DE's scale. Without `rng`, draws come from
    `random`, so `random.seed` repeats a run.
    """

    _name = "ahx"


class AHXPlus(ScheduledOperator):
    """A variant of `AHX`, with the same arguments, that is stronger on large budgets and weaker on small ones.

    Half of the children cross x2 with remembered parents that are near it in objective space, and a
    quarter take DE steps twice as long. It is tuned for cxpb = 1 and a mutation rate of 0.5 / n, which are
    the loop's to set.
    """

    _name = "ahx+"

    def _remember(self, row: int, ind1: Individual, ind2: Individual) -> None:
        for place, individual in enumerate((ind1, ind2), row):
            values = getattr(getattr(individual, "fitness", None), "wvalues", ())
            if len(values) not in (0, self._f.shape[1]):
                self._f, self._scale = np.full((_REMEMBERED, len(values)), np.nan), np.ones(len(values))
            known = len(values) and math.isfinite(sum(values))
            self._f[place] = values if known else np.nan  # a parent without fitness is near to none
        rescale(self._f[: self._seen + 2], self._scale)


class HBX(Operator):
    """AHX with fixed chances: `p1` that a gene is crossed, and `p2` that it takes SBX, not DE."""

    def __init__(
        self,
        low: ArrayLike,
        up: ArrayLike,
        *,
        p1: float = 0.5,
        p2: float = 0.5,
        eta: float = 20.0,
        f: float = 0.5,
        integer: ArrayLike = False,
        rng: RandomSource = None,
    ) -> None:
        super().__init__(Crossover("hbx", p1=p1, p2=p2, eta=eta, f=f), low, up, integer, rng)


class DE(Operator):
    """DE/rand/1/bin: x1 + f (x2 - x3) in each gene with chance `cr`, and in at least one."""

    def __init__(
        self,
        low: ArrayLike,
        up: ArrayLike,
        *,
        cr: float = 1.0,
        f: float = 0.5,
        integer: ArrayLike = False,
        rng: RandomSource = None,
    ) -> None:
        super().__init__(Crossover("de", cr=cr, f=f), low, up, integer, rng)
