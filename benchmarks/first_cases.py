"""The tuning set and the validation set for the first fifty evaluations. The validation set was fixed before tuning."""

import dataclasses
import functools
import math
import zlib

import moocore
import numpy as np
from cases import Case, from_pymoo, from_share, mixed, moved
from stored import stored

from deap_ahx import Choice, Real, optimize

NOISE = 0.1  # the standard deviation of a noisy reading, as a share of the front's range
REFERENCE = 1.1

# Each takes rotated offsets from its own optimum, a design in each row.
SHAPES = {
    "bowl": lambda z: (z**2 * np.geomspace(1, 8, z.shape[1])).sum(axis=1),
    "cone": lambda z: np.sqrt(0.01 + (z**2 * np.geomspace(1, 20, z.shape[1])).sum(axis=1)),
    "trough": lambda z: (z**2 * np.geomspace(1, 300, z.shape[1])).sum(axis=1),
    "ripple": lambda z: (z**2 + 0.01 * (1 - np.cos(14 * z))).sum(axis=1),
    "bend": lambda z: (z[:, :-1] ** 2 + 4 * (z[:, 1:] - 1.5 * z[:, :-1] ** 2) ** 2).sum(axis=1),
    "well": lambda z: -np.exp(-8 * (z**2).mean(axis=1)) - 0.4 * np.exp(-30 * ((z - 0.3) ** 2).mean(axis=1)),
    "wall": lambda z: (np.exp(3 * z) - 3 * z).sum(axis=1),
}


def _generator(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def rotated(n_var, *shapes):
    """An objective for each shape, each with its own optimum and rotation."""
    rng = _generator(name := f"{'-'.join(shapes)} {n_var}x{len(shapes)}")
    centres = rng.uniform(0.1, 0.9, (len(shapes), n_var))
    rotations = np.linalg.qr(rng.standard_normal((len(shapes), n_var, n_var)))[0]

    def batch(x):
        parts = zip(shapes, centres, rotations, strict=True)
        return np.column_stack([SHAPES[shape]((x - at) @ turn) for shape, at, turn in parts]), np.empty((len(x), 0))

    return Case(name, {f"x{i + 1}": Real(0, 1) for i in range(n_var)}, len(shapes), 0, batch)


def screen(n_obj, *sizes):
    """A screen of reagents: a yield for each objective, from effects of single choices, of pairs, and of heat."""
    rng = _generator(name := f"screen {'-'.join(map(str, sizes))}x{n_obj}")
    singles = [rng.uniform(0.4, 1.1) * rng.standard_normal((size, n_obj)) for size in sizes]
    pairs = {
        (a, b): 0.3 * rng.standard_normal((sizes[a], sizes[b], n_obj)) for b in range(len(sizes)) for a in range(b)
    }
    best_heat = rng.uniform(0.2, 0.8, (sizes[0], n_obj))

    def model(heat, **reagents):
        picks = [int(option[1:]) for option in reagents.values()]
        logit = sum(effect[pick] for effect, pick in zip(singles, picks, strict=True)) - 1
        logit = logit + sum(effect[picks[a], picks[b]] for (a, b), effect in pairs.items())
        return tuple(-100 / (1 + np.exp(5 * (heat - best_heat[picks[0]]) ** 2 - logit))), ()

    variables = {f"reagent{i + 1}": Choice([f"r{k}" for k in range(size)]) for i, size in enumerate(sizes)}
    return Case(name, {**variables, "heat": Real(0, 1)}, n_obj, 0, model=model)


def reactor():
    """A flow reactor whose product decays: yield and throughput, with a limit on the by-product."""

    def model(celsius, minutes, excess, molar, catalyst):
        coldness = 1 / (celsius + 273) - 1 / 363
        forming = 9 * catalyst**0.7 * molar * excess * math.exp(-5000 * coldness)
        decaying = 0.012 * (1 + 0.5 * excess) * math.exp(-8500 * coldness)
        product = forming * (math.exp(-decaying * minutes) - math.exp(-forming * minutes)) / (forming - decaying)
        by_product = 1 - math.exp(-forming * minutes) - product
        return (-product / (1 + 0.1 * excess + 3 * catalyst), -math.log(1 + 60 * product * molar / minutes)), (
            by_product / 0.12 - 1,
        )

    variables = {
        "celsius": Real(40, 150),
        "minutes": Real(0.5, 30, log=True),
        "excess": Real(1, 4),
        "molar": Real(0.1, 1),
        "catalyst": Real(0.002, 0.1),
    }
    return Case("reactor", variables, 2, 1, model=model)


def noisy(case):
    return dataclasses.replace(case, name=f"noisy {case.name}")


def is_noisy(case):
    return case.name.startswith("noisy")


TUNING = [
    rotated(10, "bowl", "cone"),
    rotated(10, "trough", "ripple"),
    rotated(5, "bend", "wall"),
    rotated(7, "well", "bowl", "wall"),
    rotated(6, "bowl", "ripple", "cone", "bend"),
    rotated(6, "well"),
    rotated(10, "trough"),
    from_pymoo("osy"),
    from_pymoo("kursawe"),
    from_pymoo("c2dtlz2", n_var=7, n_obj=3),
    from_pymoo("zdt1", n_var=8),
    moved("shifted", "zdt3", n_var=6),
    mixed("bracket"),
    mixed("heat_sink"),
    mixed("service"),
    screen(1, 8, 6, 4, 3),
    screen(2, 5, 5, 4),
    noisy(rotated(5, "cone", "ripple")),
    noisy(rotated(8, "bowl", "wall")),
    noisy(rotated(6, "bowl")),
    noisy(from_pymoo("dtlz2", n_var=5, n_obj=3)),
    noisy(from_pymoo("zdt2", n_var=4)),
    noisy(mixed("heat_sink")),
    noisy(screen(2, 4, 6, 3)),
]
VALIDATION = [
    rotated(10, "ripple", "bowl"),
    rotated(6, "cone", "bend"),
    rotated(8, "wall", "trough", "cone"),
    rotated(5, "well", "bowl", "wall", "ripple"),
    rotated(8, "bend"),
    moved("rotated", "zdt1", n_var=6),
    from_pymoo("srn"),
    reactor(),
    mixed("pipeline"),
    mixed("facade"),
    screen(1, 10, 5, 4, 4),
    screen(2, 6, 4, 4, 3),
    noisy(rotated(6, "bowl", "well")),
    noisy(rotated(4, "wall", "cone", "ripple")),
    noisy(rotated(5, "cone")),
    noisy(moved("shifted", "dtlz2", n_var=6, n_obj=2)),
    noisy(reactor()),
    noisy(screen(1, 6, 5, 4)),
]


def best_front(case, budget, seed):
    """The best known front. With one objective, the median of random designs stands as its other end."""
    f = optimize(case.problem(), algorithm="auto", max_evaluations=budget, seed=seed).f
    if case.n_obj > 1:
        return (f,)
    shares = np.random.default_rng(seed).random((1000, len(case.variables))).tolist()
    typical = np.median(case.evaluate([list(map(from_share, case.variables.values(), row)) for row in shares])[0])
    return (np.array([[f.min()], [typical]]),)


class Scale:
    """A case's objectives in ranges of its best known front."""

    def __init__(self, case):
        (self.front,) = stored(best_front, case, 40_000, 0)
        self.ideal, self.widths = self.front.min(axis=0), np.ptp(self.front, axis=0)
        self.reference = self.ideal + REFERENCE * self.widths

    def share(self, f):
        """The hypervolume of these points, as a share of the best known."""
        return self._volume(f) / self._whole

    @functools.cached_property
    def _whole(self):
        return self._volume(self.front)

    def _volume(self, f):
        if f.shape[1] == 1 or not len(f):
            return max(REFERENCE - ((f - self.ideal) / self.widths).min(initial=np.inf), 0.0)
        return moocore.hypervolume((f - self.ideal) / self.widths, np.full(f.shape[1], REFERENCE))


class Instrument:
    """Reads a case's outputs, with noise on the objectives if the case is noisy, and keeps the true values."""

    def __init__(self, case, seed):
        self.case = case
        self.batches = []
        self._rng = np.random.default_rng([seed, 99])
        self._scale = Scale(case)

    def __call__(self, designs):
        f, g = self.case.evaluate(designs)
        readings = f + NOISE * self._scale.widths * is_noisy(self.case) * self._rng.standard_normal(f.shape)
        if hasattr(self.case, "misread"):
            readings = self._misread(designs[0], f[0])[None]
        self.batches.append((f, g))
        return readings, g

    def _misread(self, design, f):
        kinds = self.case.variables.values()
        shares = [(value - kind.low) / (kind.up - kind.low) for value, kind in zip(design, kinds, strict=True)]
        return self.case.misread((f - self._scale.ideal) / self._scale.widths, shares, len(self.batches))

    def values(self):
        return tuple(map(np.vstack, zip(*self.batches, strict=True)))
