"""A table of trials from any DEAP loop."""

import functools
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import Any, NamedTuple

from deap_ahx.common import checks
from deap_ahx.common.files import destination
from deap_ahx.notices import warn
from deap_ahx.tools import tracking
from deap_ahx.tools.loop import Results
from deap_ahx.tools.recording.calls import Call
from deap_ahx.tools.recording.evaluation import Evaluation, Task
from deap_ahx.tools.recording.recorder import Recorder
from deap_ahx.trials.genomes import checked_names
from deap_ahx.trials.table import Trials


def track_trials(
    toolbox: Any,
    path: str | PathLike[str] | None = None,
    reuse: bool = False,
    *,
    names: Sequence[str] | None = None,
    variable_names: Sequence[str] | None = None,
) -> Trials:
    """Record every evaluation that a toolbox makes, for any genome, in any loop, and with a parallel `map` too.

    Call it after registering and decorating `evaluate` and `map`. Further arguments reach `evaluate`, and the program
    gets its result unchanged. An exception is recorded with its reason, and then raised as usual.

    A row holds the genome as `evaluate` left it. Sequences of one length get a column for each gene, and any other
    genome one column of text. The `violation` is that of `toolbox.violation`, or the attribute that `evaluate` sets.

    Args:
        toolbox: Its `evaluate` and `map` are wrapped in place.
        path: A CSV file that gets each row as soon as its evaluation ends. The rows of an existing file open the table.
        reuse: Do not make a call that is in the table already, but leave the individual as that call did. A killed
            run that is started again with its seed then pays for nothing twice. Where we cannot be sure to do just
            what `evaluate` did, it is called again, and a warning says why.
        names: The names of the objectives, in place of f1, f2, ...
        variable_names: The names of the genes, in place of x1, x2, ..., or one name for the whole genome as text.
            A toolbox from `toolbox_for` takes all names from its problem.

    Returns:
        The table, which grows as the loop runs.

    >>> from deap import base, benchmarks
    >>> class Fitness(base.Fitness):
    ...     weights = (-1.0, -1.0)
    >>> class Individual(list):
    ...     fitness = Fitness()
    >>> toolbox = base.Toolbox()
    >>> toolbox.register("evaluate", benchmarks.zdt1)
    >>> trials = track_trials(toolbox, names=["cost", "wear"])
    >>> toolbox.evaluate(Individual([0.25, 0.0]))
    (0.25, 0.5)
    >>> trials[0]["x1"], trials[0]["wear"]
    (0.25, 0.5)
    """
    if not hasattr(toolbox, "evaluate"):
        raise ValueError('register "evaluate" in the toolbox before calling track_trials')
    if (names, variable_names) != (None, None) and hasattr(toolbox, "operators"):
        raise ValueError("a toolbox from toolbox_for has its problem's names; leave names= and variable_names= out")
    names = None if names is None else checked_names("names", names)
    variable_names = None if variable_names is None else checked_names("variable_names", variable_names)
    file = None if path is None else destination(path)
    with tracking.outermost(toolbox):  # so that AHX counts a reused evaluation as it did the first time
        if _is_tracked(toolbox.evaluate):
            raise ValueError("this toolbox's trials are tracked already; use the table that the first call returned")
        recorder = Recorder(toolbox, file, checks.flag("reuse", reuse), variable_names, names)
        toolbox.register("evaluate", _TrackedEvaluate(recorder))
        toolbox.register("map", _TrackedMap(recorder, toolbox.map))
    return recorder.trials


class _TrackedEvaluate:
    __slots__ = ("recorder",)  # `register` would copy attributes

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.recorder.outcomes([Call(args, kwargs)], None)[0].result

    def __reduce__(self) -> tuple[Any, ...]:
        return _Untracked, (self.recorder.evaluate,)


class _Untracked(NamedTuple):
    """A copy of a tracked `evaluate`, whose rows could not reach the table."""

    evaluate: Callable[..., Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        warn("this evaluation is not recorded; call track_trials after registering map, and evaluate by toolbox.map")
        return self.evaluate(*args, **kwargs)


class _TrackedMap:
    __slots__ = ("map", "recorder")

    def __init__(self, recorder: Recorder, map_: Callable[..., Iterable[Any]]) -> None:
        self.recorder = recorder
        self.map = map_

    def __call__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterable[Any]:
        bound = self._bound_arguments(function)
        if bound is None:
            return self.map(function, *args, **kwargs)
        iterables = [each for each in args if not isinstance(each, int)]
        chunksize = [each for each in args if isinstance(each, int)]
        mapper = getattr(self.map, "func", self.map)
        starred = getattr(mapper, "__name__", "") == "starmap"
        rows = iterables[0] if starred else zip(*iterables, strict=False)
        calls = [Call((*bound.args, *row), bound.kwargs) for row in rows]

        def send(evaluation: Evaluation, tasks: list[Task]) -> Iterable[Any]:
            return self.map(evaluation, [(task,) for task in tasks] if starred else tasks, *chunksize, **kwargs)

        outcomes = self.recorder.outcomes(calls, None if mapper is map else send)
        results = Results(outcome.result for outcome in outcomes)
        pairs = zip(calls, outcomes, strict=True)
        results.excesses = {id(call.individual): each.excess for call, each in pairs if each.excess is not None}
        return results

    def _bound_arguments(self, function: Callable[..., Any]) -> Call | None:
        """Those that `functools.partial` has added to the toolbox's `evaluate`. None for any other function."""
        evaluate = self.recorder.toolbox.evaluate
        if function is evaluate:
            if not _is_tracked(evaluate):
                raise ValueError('"evaluate" was changed after track_trials; register and decorate it first')
            return Call((), {})
        if isinstance(function, functools.partial) and function.func is evaluate and _is_tracked(evaluate):
            return Call(function.args, function.keywords)
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (self.map,)


def _is_tracked(evaluate: Any) -> bool:
    return isinstance(getattr(tracking.uncounted(evaluate), "func", None), _TrackedEvaluate)
