"""What passes between processes: the model on its way out, and its errors on their way back."""

import contextlib
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from deap_ahx.evaluators.workers import Lost, Measured, Task, measure
from deap_ahx.notices import add_note
from deap_ahx.problems import homes
from deap_ahx.problems.problem import Problem


def packed(problem: Problem) -> bytes:
    import cloudpickle

    try:
        homes.enter(problem.home)
        return pickle.dumps((problem.home, cloudpickle.dumps(problem)))
    except Exception as error:
        raise Lost(f"the function cannot be sent to a worker ({error}); open such resources inside it") from error


def unpacked(parcel: bytes) -> Problem:
    home, pickled = pickle.loads(parcel)
    try:
        homes.enter(home)
        problem: Problem = pickle.loads(pickled)
    except Exception as error:
        raise Lost(f"a worker could not load the function: {error!r}") from error
    return problem


def answer(problem: Problem, task: Task) -> Measured | bytes:
    """The outcome of a task, with an error packed for `unpacked_error`."""
    try:
        return measure(problem, task)
    except Exception as error:
        return packed_error(error)
    finally:
        for stream in (sys.stdout, sys.stderr):  # a worker is killed, not closed
            with contextlib.suppress(AttributeError, OSError, ValueError):
                stream.flush()


def packed_error(error: Exception) -> bytes:
    """An error with its class, even if that class cannot be built again from its `args`."""
    import cloudpickle

    def travels(value: Any) -> bool:
        try:
            pickle.loads(cloudpickle.dumps(value))
        except Exception:
            return False
        return True

    note = "In the worker:\n" + "".join(traceback.format_exception(error)).rstrip()
    if travels(error) and str(pickle.loads(cloudpickle.dumps(error))) == str(error):
        return bytes(cloudpickle.dumps((error, note)))
    kind = next(kind for kind in type(error).__mro__ if travels(kind))
    arguments = tuple(value if travels(value) else repr(value) for value in error.args)
    attributes = {name: value if travels(value) else repr(value) for name, value in vars(error).items()}
    return bytes(cloudpickle.dumps(((kind, arguments, attributes), note)))


def unpacked_error(parcel: bytes) -> BaseException:
    try:
        error, note = pickle.loads(parcel)
        if isinstance(error, tuple):
            kind, arguments, attributes = error
            error = kind.__new__(kind)
            vars(error).update(attributes)
            object.__setattr__(error, "args", arguments)
    except Exception as trouble:
        return RuntimeError(f"the function raised an error whose class only its worker has: {trouble}")
    add_note(error, note)
    return error


@contextlib.contextmanager
def reporting_compilation(report: Callable[[bool], None]) -> Iterator[None]:
    """Call `report(True)` when numba starts to compile or load, and `report(False)` when it has finished."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                report(True)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                report(False)

    with event.install_listener("numba:compiler_lock", Listener()):
        yield


class Stopwatch:
    """The seconds that an evaluation has taken, less those of compiling."""

    def __init__(self) -> None:
        self._seconds, self._since = 0.0, time.monotonic()
        self._compiling = False

    def compiling(self, now: bool) -> None:
        self._seconds, self._since, self._compiling = self.seconds, time.monotonic(), now

    @property
    def seconds(self) -> float:
        return self._seconds + (0.0 if self._compiling else time.monotonic() - self._since)
