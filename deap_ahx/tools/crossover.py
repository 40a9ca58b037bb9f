"""Three-parent crossovers behind DEAP's two-parent `mate`."""

import math
import random
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from deap_ahx.common import checks
from deap_ahx.common.arrays import Floats
from deap_ahx.kernels.rows import first_outside, rescale
from deap_ahx.kernels.variation import Mating, repair
from deap_ahx.notices import Once, warn
from deap_ahx.schemes.registry import CROSSOVERS, Crossover, kernel_and_rates
from deap_ahx.tools import genes, tracking
from deap_ahx.tools.docstrings import documented
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.progress import Clock, LoopState, running_loop

RandomSource = int | random.Random | np.random.Generator | None
Pair = tuple[Individual, Individual]

_REMEMBERED = 100  # parents that serve as donors; two more rows hold donors that the caller names


class Operator:
    """Wraps a crossover kernel. Donors come from a ring of copies of the latest parents."""

    # Defaults for an operator from an earlier release's pickle.
    boundary = "clip"
    _int_places: Sequence[int] = ()

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        repeated = len(arguments) >= 2 and not {"low", "up"}.isdisjoint(options)
        if repeated or len(arguments) == 4 or any(hasattr(argument, "fitness") for argument in arguments):
            line = f'toolbox.register("mate", {cls.__name__}(low, up))'
            raise TypeError(f"register an operator, not its class: {line}")
        return super().__new__(cls)

    def __init__(
        self, settings: Crossover, low: Any, up: Any, integer: ArrayLike, boundary: str, rng: RandomSource
    ) -> None:
        self.settings = settings
        self.boundary = checks.choice("boundary", boundary, ("clip", "midpoint"))
        _, self._rates = kernel_and_rates(settings)
        self.bounds = genes.Bounds(low, up, integer)
        if isinstance(rng, np.random.Generator):
            rng = int(rng.integers(2**63))
        if rng is not None and not isinstance(rng, random.Random):
            rng = random.Random(checks.whole("rng", rng, 0))
        self._random = rng
        self._layout: tuple[int, str, str] | None = None
        self._seen = 0
        self._warn = Once()

    def __call__(self, ind1: Individual, ind2: Individual, donor: Individual | None = None, **misplaced: Any) -> Pair:
        """Change both individuals in place, and return them. `donor` names the third parent."""
        if misplaced:
            options = "".join(f", {name}=..." for name in misplaced if name not in ("low", "up"))
            line = f'toolbox.register("mate", {type(self).__name__}(low, up{options}))'
            raise TypeError(f"give {', '.join(misplaced)} to the operator, not to register: {line}")
        layout = len(ind1), genes.storage(ind1), genes.storage(ind2)
        if layout != self._layout:
            self._prepare(layout)
        loop = running_loop.get()
        donors = (donor, donor) if donor is not None else loop.donors if loop else ()
        given = self._checked(genes.read((ind1, ind2, *donors)))
        progress = self._progress((ind1, ind2), loop)
        if self._int_places:
            self._int_places = genes.int_places((ind1, ind2), self._int_places)

        first = self._seen % _REMEMBERED
        self._x[first : first + 2] = given[:2]
        self._x[_REMEMBERED : _REMEMBERED + len(donors)] = given[2:]
        self._remember(first, (ind1, ind2))
        self._seen += 2
        known, source = min(self._seen, _REMEMBERED), self._random or random
        rng, child = np.array([source.getrandbits(64)], np.uint64), np.empty(len(ind1))
        for i, individual in enumerate((ind1, ind2)):
            if donors:
                third = _REMEMBERED + i % len(donors)
            else:  # any remembered parent but these two; at the very first call, the child's own x1
                third = (first + 2 + int(source.random() * (known - 2))) % known if known > 2 else i
            parents = np.array([first + i, first + 1 - i, third])
            mating = Mating(self._x, self._f[:known], self._scale, parents, 0, progress, self._box, self._rates, rng)
            CROSSOVERS[self.settings.name].kernel(child, mating)
            if self.boundary == "midpoint":
                genes.halfway_to_bounds(child, given[i], self._box)
            repair(child, self._box, rng)
            if self._int_places:
                self._warn_of_fractions(child)
            genes.write(individual, child, self._integer_places)
        return ind1, ind2

    def reset(self) -> None:
        """Forget the remembered parents, before a new run."""
        self._seen = 0

    def _progress(self, pair: Pair, loop: LoopState | None) -> float:
        return 0.0

    def _remember(self, row: int, pair: Pair) -> None:
        """Keep what a crossover needs of two parents, beyond their genes."""

    def _prepare(self, layout: tuple[int, str, str]) -> None:
        length, *codes = layout
        self._int_places = [place for place in self._int_places if place < length]
        self._box = self.bounds.box(length, codes, open_ends=self.boundary == "midpoint")
        self._surroundings = genes.surroundings(self._box)
        self._integer_places = np.flatnonzero(self._box.integer).tolist()
        if self._layout is None:
            self._int_places = np.flatnonzero(~self._box.integer).tolist()
        if not self._seen or self._x.shape[1] != length:
            self._x: Floats = np.zeros((_REMEMBERED + 2, length))
            self._f: Floats = np.zeros((_REMEMBERED, 0))
            self._scale: Floats = np.ones(0)
            self._seen = 0
        self._layout = layout

    def _checked(self, parents: Floats) -> Floats:
        parent, gene = first_outside(parents, *self._surroundings)
        if parent < 0:
            return parents
        for row, place in np.argwhere(~np.isfinite(parents)):
            raise ValueError(f"gene {place} of parent {row + 1} is {parents[row, place]}; genes must be finite")
        self._warn(
            f"gene {gene} of a parent is {parents[parent, gene]:g}, far outside its bounds {self._box.low[gene]:g} to "
            f"{self._box.up[gene]:g}, and children are clipped to those; widen them, or give None for no bound"
        )
        return parents

    def _warn_of_fractions(self, child: Floats) -> None:
        """Once, if a gene that was an int in every parent so far is about to get a fraction."""
        for place in self._int_places:
            if child[place] % 1:
                self._int_places = ()
                warn(
                    f"gene {place} is an int in every parent, but {type(self).__name__} is about to make it "
                    f"{child[place]:g}. To keep genes whole, give it integer=True, or one flag for each gene; "
                    "if they are real numbers, start them as floats"
                )
                return

    def __repr__(self) -> str:
        return f"<{type(self).__name__} operator: {self.settings!r}>"


class ScheduledOperator(Operator):
    """An operator whose behaviour follows the progress of its run."""

    _name: str

    def __init__(
        self,
        low: ArrayLike | None,
        up: ArrayLike | None,
        *,
        ngen: int | None = None,
        max_evaluations: int | None = None,
        progress: Callable[[], float] | None = None,
        eta: float = 20.0,
        f: float = 0.5,
        integer: ArrayLike = False,
        boundary: str = "clip",
        rng: RandomSource = None,
    ) -> None:
        super().__init__(Crossover(self._name, eta=eta, f=f), low, up, integer, boundary, rng)
        self._clock = Clock(ngen, max_evaluations, progress)

    @property
    def generation(self) -> int:
        """Generations completed so far. Set it once to go on from there, or in each generation to do the counting."""
        return self._clock.generation

    @generation.setter
    def generation(self, value: int) -> None:
        self._clock.generation = value

    @property
    def evaluations(self) -> int:
        """Evaluations so far: real ones after `track` and in our loops, else two for each call. It can be set."""
        return self._clock.evaluations

    @evaluations.setter
    def evaluations(self, value: int) -> None:
        self._clock.evaluations = value

    @property
    def progress(self) -> float:
        """The place on the schedule, from 0 (DE) to 1 (SBX)."""
        return self._clock.read()

    def track(self, toolbox: Any) -> None:
        """Count the real evaluations of `toolbox`, whose `evaluate` and `map` must be registered first.

        >>> from deap import base, benchmarks
        >>> toolbox, ahx = base.Toolbox(), AHX(0.0, 1.0, max_evaluations=100)
        >>> toolbox.register("evaluate", benchmarks.zdt1)
        >>> ahx.track(toolbox)
        >>> values = toolbox.evaluate([0.5, 0.5])
        >>> ahx.progress
        0.01
        """
        tracking.track(self._clock, toolbox)

    def reset(self) -> None:
        """Restart the schedule and forget the remembered parents, before a new run."""
        super().reset()
        self._clock.reset()

    def _progress(self, pair: Pair, loop: LoopState | None) -> float:
        return self._clock.mate(pair, loop)


@documented
class AHX(ScheduledOperator):
    """The adaptive hybrid crossover (Zhu et al., 2016): DE early, SBX late, chosen gene by gene.

    A call changes two individuals in place and returns them; a third argument names the third parent. The schedule
    follows one of `ngen`, `max_evaluations` and `progress`. With none of them, it follows the limits of one of our
    loops, or else repeats ever more slowly. The operator counts generations itself, and children carry the count, so
    a saved population goes on where it stopped.

    {arguments}

    >>> from deap import base
    >>> toolbox = base.Toolbox()
    >>> toolbox.register("mate", AHX(low=0.0, up=1.0, ngen=250))
    >>> first, second = toolbox.mate([0.1, 0.2], [0.6, 0.5])
    """

    _name = "ahx"


@documented
class AHXPlus(ScheduledOperator):
    """A variant of `AHX`, with the same arguments, that is stronger on large budgets and weaker on small ones.

    Half of the children cross x2 with remembered parents that are near it in objective space, and a
    quarter take DE steps twice as long. It is tuned for cxpb = 1 and a mutation rate of 0.5 / n, which are
    the loop's to set.

    {arguments}

    >>> first, second = AHXPlus(low=0.0, up=1.0, ngen=250)([0.1, 0.2], [0.6, 0.5])
    """

    _name = "ahx+"

    def _remember(self, row: int, pair: Pair) -> None:
        for place, individual in enumerate(pair, row):
            values = getattr(getattr(individual, "fitness", None), "wvalues", ())
            if len(values) not in (0, self._f.shape[1]):
                self._f, self._scale = np.full((_REMEMBERED, len(values)), np.nan), np.ones(len(values))
            known = len(values) and math.isfinite(sum(values))
            self._f[place] = values if known else np.nan  # a parent without fitness is near to none
        rescale(self._f[: self._seen + 2], self._scale)


@documented
class HBX(Operator):
    """AHX with fixed chances in place of its schedule.

    {arguments}

    >>> first, second = HBX(low=0.0, up=1.0, p1=0.9)([0.1, 0.2], [0.6, 0.5])
    """

    def __init__(
        self,
        low: ArrayLike | None,
        up: ArrayLike | None,
        *,
        p1: float = 0.5,
        p2: float = 0.5,
        eta: float = 20.0,
        f: float = 0.5,
        integer: ArrayLike = False,
        boundary: str = "clip",
        rng: RandomSource = None,
    ) -> None:
        super().__init__(Crossover("hbx", p1=p1, p2=p2, eta=eta, f=f), low, up, integer, boundary, rng)


@documented
class DE(Operator):
    """DE/rand/1/bin: x1 + f (x2 - x3) in each gene with chance `cr`, and in at least one.

    {arguments}

    >>> first, second = DE(low=0.0, up=1.0)([0.1, 0.2], [0.6, 0.5], donor=[0.4, 0.4])
    """

    def __init__(
        self,
        low: ArrayLike | None,
        up: ArrayLike | None,
        *,
        cr: float = 1.0,
        f: float = 0.5,
        integer: ArrayLike = False,
        boundary: str = "clip",
        rng: RandomSource = None,
    ) -> None:
        super().__init__(Crossover("de", cr=cr, f=f), low, up, integer, boundary, rng)
