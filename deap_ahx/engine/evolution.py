"""The evolutionary search: a scheme and a crossover in the compiled loop."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.arrays import Flags, Floats, Ints
from deap_ahx.engine import loop, trail
from deap_ahx.engine.first_population import random_designs
from deap_ahx.engine.history import Moment
from deap_ahx.engine.loop import ALLOWANCE, BUDGET, PAUSE_AT, PLANNED, SPENT
from deap_ahx.engine.rows import Extras, Rows, Saved
from deap_ahx.engine.search import LOCAL, MOVE, PLAN_SIZE, Pace
from deap_ahx.engine.settings import Settings
from deap_ahx.kernels.rng import Rng
from deap_ahx.kernels.variation import MAX_PARENTS, Box
from deap_ahx.problems.benchmark import Objective
from deap_ahx.problems.problem import Problem
from deap_ahx.schemes import registry
from deap_ahx.schemes.pool import MEMBERS

_TRAIL_BYTES = 500_000  # small enough to stay in the processor's cache
_SCRATCH = {"scratch", "found", "everyone"}  # parts of a scheme's state that need no saving


class Sprint(NamedTuple):
    admitted: Rows
    moments: list[Moment]
    cut_short: Rows  # the evaluated and then the other children of an unfinished batch
    plans: Ints  # of those


class Evolution:
    """A `Search`. It can also sprint: run on by itself, and leave what it evaluated in a trail."""

    def __init__(self, problem: Problem, settings: Settings, box: Box, rng: Rng) -> None:
        self.pop_size, self._settings = settings.pop_size, settings
        self._pool, self._state = pool, _ = registry.start(
            settings.scheme,
            settings.evolving,
            settings.pop_size,
            problem.signs,
            settings.batch_size,
            settings.normalize,
            rng,
        )
        width, brood = problem.n_obj + problem.n_constr, len(pool.moves)
        self.longest_sprint = _TRAIL_BYTES // (8 * (problem.n_var + width)) + 1
        self._bench = bench = loop.Bench(
            x=np.zeros((len(pool.f), problem.n_var)),
            values=np.zeros((len(pool.f), width)),
            known=np.zeros(brood, np.bool_),
            trail=trail.new_trail(self.longest_sprint + brood, problem.n_var, width, pool),
            tally=np.zeros(ALLOWANCE + 1, np.int64),
            time_share=np.zeros(1),
            weights=np.ones(problem.n_constr),
            scale=np.ones(problem.n_obj),
            box=box,
            rates=registry.kernel_and_rates(settings.crossover)[1],
            n_position=getattr(problem, "n_position", 0),
        )
        self.tally, self.trail = bench.tally, bench.trail
        self._trail_extras: list[Extras] = []  # of the trail, then of the children that have values
        self._balanced = not problem.plain
        self._founders = 0  # children that wait until there is a whole first population
        self._objective: Objective | None = None
        self._steps: Iterator[int] | None = None

    @property
    def started(self) -> bool:
        return bool(self._pool.counts[MEMBERS])

    def prepare(self) -> None:
        self.steps(self._objective)

    def propose(self, wanted: int, pace: Pace, under_way: Floats) -> tuple[Floats, Ints]:
        if not self.started:
            count = min(max(self.pop_size - self._founders - len(under_way), wanted), pace.budget - pace.begun)
            x = random_designs(self._bench.box, self._settings.seed, pace.begun, count)
            return x, np.zeros((count, PLAN_SIZE), np.int64)
        self.set_pace(pace)
        count = next(self.steps(self._objective))
        self.tally[PLANNED] = 0
        return self.brood()[0][:count].copy(), self._plans(count)

    def admit(self, rows: Rows, plans: Ints) -> None:
        pool, (x, values, known), start = self._pool, self.brood(), 0
        while start < len(rows):
            room = len(known) if plans[start, MOVE] < 0 else self.pop_size - self._founders
            given = slice(start, min(start + room, len(rows)))
            start, count = given.stop, self._founders + given.stop - given.start
            places = slice(self._founders, count)
            x[places], values[places], known[:count] = rows.x[given], rows.values[given], True
            pool.parents[places] = plans[given, :MAX_PARENTS]
            pool.moves[places], pool.local[places] = plans[given, MOVE], plans[given, LOCAL]
            self._founders = count if count < self.pop_size and not self.started else 0
            if not self._founders:
                if self._balanced and not self.started:
                    self._bench.weights[:] = _balancing_weights(values[:count, pool.f.shape[1] :])
                self.tally[PLANNED], self.tally[PAUSE_AT] = count, 0
                next(self.steps(self._objective))
                trail.clear(self.trail)

    def population(self) -> Rows:
        first = self._pool.first_child
        rows = slice(first, first + self._founders) if self._founders else slice(self._pool.counts[MEMBERS])
        return Rows(self._bench.x[rows], self._bench.values[rows])

    def steps(self, objective: Objective | None) -> Iterator[int]:
        """The loop, with `objective` inside it. See `loop.steps`."""
        if self._steps is None or objective is not self._objective:
            cross, _ = registry.kernel_and_rates(self._settings.crossover)
            self._steps = loop.steps(self._bench, self._state, self._pool, self._settings.scheme, cross, objective)
            self._objective = objective
        return self._steps

    def forget_steps(self) -> None:
        """An exception has ended the loop."""
        self._steps = None

    def brood(self) -> tuple[Floats, Floats, Flags]:
        """The children's genes, their values, and which of them have those."""
        first = self._pool.first_child
        return self._bench.x[first:], self._bench.values[first:], self._bench.known

    def keep_extras(self, child: int, extras: list[Extras]) -> None:
        """During a sprint: those of the children from this one on."""
        place = int(self.trail.tally[trail.CHILDREN]) + child
        self._trail_extras += [None] * (place - len(self._trail_extras)) + extras

    def set_pace(self, pace: Pace) -> None:
        self.tally[SPENT], self.tally[BUDGET], self._bench.time_share[0] = pace
        self.tally[ALLOWANCE] = 0

    def end_sprint(self) -> Sprint:
        (x, values, known), extras = self.brood(), self._trail_extras
        trailed, planned = int(self.trail.tally[trail.CHILDREN]), int(self.tally[PLANNED])
        moments = trail.moments_of(self.trail, self._pool.signs)
        trail.clear(self.trail)
        self.tally[PLANNED], self._trail_extras = 0, []
        evaluated = int(known[:planned].sum())
        extras += [None] * (trailed + planned - len(extras) if extras else 0)
        admitted = Rows(self.trail.x[:trailed], self.trail.values[:trailed], extras[:trailed])
        cut_short = Rows(x[:planned].copy(), values[:evaluated].copy(), extras[trailed : trailed + evaluated])
        return Sprint(admitted, moments, cut_short, self._plans(planned))

    def saved(self) -> Saved:
        return {"founders": self._founders, **self._arrays()}

    def restore(self, saved: Saved) -> None:
        self._founders = saved["founders"]
        for name, array in self._arrays().items():
            if saved[name].shape != array.shape:
                raise KeyError(name)
            array[...] = saved[name]

    def _arrays(self) -> dict[str, np.ndarray]:
        bench, pool = self._bench, self._pool
        own = {"x": bench.x, "values": bench.values, "scale": bench.scale, "weights": bench.weights}
        shared = {name: getattr(pool, name) for name in ("f", "violation", "merit", "counts", "rng")}
        return {**own, **shared, **dict(_named_arrays("state", self._state))}

    def _plans(self, count: int) -> Ints:
        plans, pool = np.zeros((count, PLAN_SIZE), np.int64), self._pool
        plans[:, :MAX_PARENTS] = pool.parents[:count]
        plans[:, MOVE], plans[:, LOCAL] = pool.moves[:count], pool.local[:count]
        return plans

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_steps": None, "_objective": None}


def _balancing_weights(g: Floats) -> Floats:
    """Weights that give each constraint the same typical size among these designs."""
    usable = np.abs(g[np.isfinite(g).all(axis=1)])
    sizes = np.median(usable, axis=0) if len(usable) else np.zeros(g.shape[1])
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _named_arrays(name: str, part: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays within nested named tuples."""
    if isinstance(part, np.ndarray):
        yield name, part
    elif isinstance(part, tuple):
        for key, inner in part._asdict().items():  # type: ignore[attr-defined]
            if key not in _SCRATCH:
                yield from _named_arrays(f"{name}.{key}", inner)
