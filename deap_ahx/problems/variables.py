"""The kinds of named variable.

A variable has three forms. The model gets its *value*. Arrays such as `result.x` hold a *number*: the value, or a
choice's position. The search moves a *gene*: that number, its logarithm, or its count of steps.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from deap_ahx import checks
from deap_ahx.arrays import Floats


class Real:
    """A number from `low` to `up`: on a `log` scale if it spans decades, or a whole number of `step`s above `low`.

    >>> Real(0, 1, step=0.1).value(3)
    0.3
    """

    def __init__(self, low: float, up: float, *, log: bool = False, step: float | None = None) -> None:
        self.low = checks.number("low", low, -math.inf)
        self.up = checks.number(f"up (low is {low:g})", up, self.low)
        self.log, self.step = checks.flag("log", log), None if step is None else checks.number("step", step, 0)
        if self.log and (self.step is not None or self.low <= 0):
            raise ValueError(f"log=True needs low above 0 and no step, not low={low!r} and step={step!r}")
        if self.step == 0:
            raise ValueError("step must be above 0; leave it out for a continuous variable")
        self.gene_bounds = (math.log10(self.low), math.log10(self.up)) if self.log else (self.low, self.up)
        if self.step:
            # Decimals as they were written, in whole units: 3 steps of 0.1 are then 3 / 10, which rounds only once.
            start, stride, end = (Fraction(f"{number:.15g}") for number in (self.low, self.step, self.up))
            self._unit = math.lcm(start.denominator, stride.denominator)
            self._start, self._stride = int(start * self._unit), int(stride * self._unit)
            self.gene_bounds = 0, math.floor((end - start) / stride + Fraction(1, 10**9))
        self.whole = bool(self.step)

    def value(self, gene: float) -> float:
        if self.step:
            return min((self._start + int(gene) * self._stride) / self._unit, self.up)
        if not self.log:
            return gene
        if gene in self.gene_bounds:
            return self.up if gene == self.gene_bounds[1] else self.low
        return float(f"{10.0**gene:.13g}")  # which survives the way back to a gene

    def numbers(self, genes: Floats) -> Floats:
        return np.array([*map(self.value, genes.tolist())]) if self.step or self.log else genes

    def genes(self, numbers: Floats) -> Floats:
        if self.step:
            return np.round((numbers - self.low) / self.step)
        return np.array([math.log10(number) if number > 0 else math.nan for number in numbers]) if self.log else numbers

    def written(self) -> list[Any]:
        return ["real", self.low, self.up, self.log, self.step]

    def __repr__(self) -> str:
        return f"Real({self.low:g}, {self.up:g}{', log=True' * self.log}{f', step={self.step:g}' if self.step else ''})"


class Integer:
    """A whole number from `low` to `up`, both included."""

    whole = True

    def __init__(self, low: int, up: int) -> None:
        self.low = checks.whole("low", low, -(2**53), 2**53)
        self.up = checks.whole("up", up, self.low, 2**53)
        self.gene_bounds = self.low, self.up

    def value(self, gene: float) -> Any:
        return int(gene)

    def numbers(self, genes: Floats) -> Floats:
        return genes

    def genes(self, numbers: Floats) -> Floats:
        return np.round(numbers)

    def written(self) -> list[Any]:
        return ["integer", self.low, self.up]

    def __repr__(self) -> str:
        return f"Integer({self.low}, {self.up})"


class Choice(Integer):
    """One of `options`, which have no order and may be anything."""

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | set | frozenset) or not isinstance(options, Iterable) or not (given := [*options]):
            raise ValueError(f'options must be a list such as ["steel", "brass"], not {options!r:.80}')
        super().__init__(0, len(given) - 1)
        self.options = given
        self.labels = [_label(option, place) for place, option in enumerate(given)]  # as files hold them
        if len(set(map(str, self.labels))) < len(given):
            raise ValueError(f"options must differ, also as text, but they read {self.labels!r:.80}")

    def value(self, gene: float) -> Any:
        return self.options[int(gene)]

    def position(self, given: Any) -> int:
        """Of an option, or of its label as a file gives it."""
        for place, (option, label) in enumerate(zip(self.options, self.labels, strict=True)):
            if given is option or str(given) == str(label):
                return place
        for place, option in enumerate(self.options):
            if np.array_equal(given, option):
                return place
        raise ValueError(f"{given!r:.60} is not one of {self.labels!r:.200}")

    def written(self) -> list[Any]:
        return ["choice", self.labels]

    def __repr__(self) -> str:
        return f"Choice({self.options!r})"


Variable = Real | Integer


def from_written(written: list[Any]) -> Variable:
    kind, *parts = written
    if kind == "real":
        return Real(parts[0], parts[1], log=parts[2], step=parts[3])
    return Choice(*parts) if kind == "choice" else Integer(*parts)


def _label(option: Any, place: int) -> Any:
    option = option.item() if isinstance(option, np.generic) else option
    if option is None or type(option) in (str, bool, int, float):
        return option
    text = getattr(option, "__name__", None) or str(option)
    nameless = " at 0x" in text or text == "<lambda>"  # an address would differ in the next process
    return f"{type(option).__name__} {place}" if nameless else text
