"""The fast path: evaluating straight into the compiled loop's arrays."""

import struct
import time

import numpy as np

from deap_ahx.engine.compiled_objective import compiled_objective
from deap_ahx.engine.evolution import Evolution
from deap_ahx.engine.loop import ALLOWANCE, PAUSE_AT, PLANNED
from deap_ahx.interrupts import Interrupts
from deap_ahx.problems.problem import Problem

_SEQUENCES = (tuple, list)


class Sprinter:
    """`advance` stops at the model's first exception, and leaves it in `error` if it has to be judged.

    `altered` rests on one child of a batch. The first batch, which does not come this way, is checked whole.
    """

    def __init__(self, problem: Problem, search: Evolution, interrupts: Interrupts) -> None:
        self._problem, self._search, self._interrupts = problem, search, interrupts
        self._objective = compiled_objective(problem)
        self._x, self._values, self._known = search.brood()
        self._designs = list(self._x)
        self._stride = 1
        self.deadline, self.altered = 0.0, False
        self.error: Exception | None = None
        search.steps(self._objective)

    def advance(self, until: int) -> None:
        """Run to the end of the batch that reaches `until` evaluations, or to the `deadline`."""
        self._search.tally[PAUSE_AT] = until
        if self._objective:
            return self._inside_the_loop()
        with self._interrupts:
            return self._by_matrix() if self._problem.vectorized else self._one_by_one()

    def _inside_the_loop(self) -> None:
        """The loop evaluates, in strides short enough for Python to notice Ctrl-C."""
        steps = self._search.steps(self._objective)
        while (started := time.monotonic()) < self.deadline:
            self._search.tally[ALLOWANCE] = self._stride
            try:
                if not next(steps):
                    return
            except Exception:  # Python will call the function again, and get the whole error
                self._search.forget_steps()
                if self._known[: self._search.tally[PLANNED]].all():  # no design waits, so it was not the function
                    raise
                return
            self._stride = min(2 * self._stride, 4096) if time.monotonic() - started < 0.02 else self._stride // 2 + 1

    def _by_matrix(self) -> None:
        problem, first, viewed = self._problem, self._designs[0], 0
        function, simple = problem.model(), not problem.n_constr
        for count in iter(self._search.steps(None).__next__, 0):
            if time.monotonic() > self.deadline:
                return
            if count != viewed:
                x, values, known, viewed = self._x[:count], self._values[:count], self._known[:count], count
            try:
                output = function(argument := x.copy())
                if simple and type(output) is np.ndarray and output.dtype == float and output.shape == values.shape:
                    values[...] = output
                elif extras := problem.store(output, values):
                    self._search.keep_extras(0, extras)
            except Exception as error:
                self.error = error
                return
            self.altered |= argument[0].tobytes() != first.tobytes()
            known.fill(True)

    def _one_by_one(self) -> None:
        # With a cheap function these lines are most of a run's time, hence the raw views.
        problem, values, known, designs = self._problem, self._values, self._known.data, self._designs
        function, simple = problem.model(), problem.plain and not problem.n_constr
        now, deadline = time.monotonic, self.deadline
        pack, buffer, row_bytes = struct.Struct(f"{problem.n_obj}d").pack_into, values.data, values.strides[0]
        for count in iter(self._search.steps(None).__next__, 0):
            for child in range(count):
                if now() > deadline:
                    return
                try:
                    argument, extras = designs[child].copy(), None
                    if simple:
                        output = function(argument)
                        try:
                            pack(buffer, child * row_bytes, *(output if type(output) in _SEQUENCES else ()))
                        except struct.error:  # the careful way takes the rest, or explains what is wrong
                            extras = problem.store(output, values[child])
                    else:
                        extras = problem.fill(argument, values[child])
                except Exception as error:
                    self.error = error
                    return
                if extras:
                    self._search.keep_extras(child, [extras])
                if child == 1 and argument.tobytes() != designs[1].tobytes():
                    self.altered = True
                known[child] = True
