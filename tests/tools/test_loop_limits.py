"""Our loops stop by generations, time or a callback, and AHX's schedule follows."""

import types

import pytest
from deap import benchmarks, tools
from support import Counted, population, toolbox_with

from deap_ahx import AHX, eaAssisted, eaIMA, eaMOEAD, eaNSGA2, eaNSGA3, eaSMSEMOA, eaSPEA2
from deap_ahx.tools import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EVOLUTIONS = [eaNSGA2, eaNSGA3, eaSPEA2, eaSMSEMOA, eaMOEAD, eaIMA]
each_loop = pytest.mark.parametrize("loop", [*EVOLUTIONS, eaAssisted])


@pytest.fixture
def slow(monkeypatch):
    """An `evaluate` that takes one second by the loop's clock."""
    evaluate = Counted(benchmarks.zdt1)
    monkeypatch.setattr(limits, "time", types.SimpleNamespace(monotonic=lambda: len(evaluate.calls)))
    return evaluate


def watched(ahx, evaluate=benchmarks.zdt1):
    """A toolbox, and the progress at each of its matings."""
    seen = []

    def mate(first, second):
        children = ahx(first, second)
        seen.append(ahx.progress)
        return children

    return toolbox_with(mate, evaluate), seen


@each_loop
@pytest.mark.parametrize(
    ("options", "spent"), [({"ngen": 2}, 24), ({"ngen": 0}, 8), ({"ngen": 9, "max_evaluations": 13}, 13)]
)
def test_generations_have_a_populations_worth_of_children(loop, options, spent):
    evaluate = Counted(benchmarks.zdt1)
    _, logbook = loop(population(8), toolbox_with(AHX(0, 1), evaluate), **options)
    assert len(evaluate.calls) == spent
    assert sum(logbook.select("nevals")) == spent


@pytest.mark.parametrize("options", [{}, {"batch_size": 3}])
def test_the_logbook_ends_at_ngen_also_on_an_evaluated_population(options):
    toolbox = toolbox_with(AHX(0, 1))
    members, _ = eaMOEAD(population(10), toolbox, ngen=0)
    _, logbook = eaMOEAD(members, toolbox, ngen=7, **options)
    assert logbook.select("gen") == list(range(8))
    assert sum(logbook.select("nevals")) == 70


@each_loop
def test_time_ends_a_loop(loop, slow):
    _, logbook = loop(population(8), toolbox_with(AHX(0, 1), slow), max_seconds=16, ngen=99)
    assert len(slow.calls) == 16
    assert sum(logbook.select("nevals")) == 16


@each_loop
def test_a_callback_sees_each_record_and_ends_a_loop(loop):
    members = population(8)
    seen = []

    def callback(given, logbook):
        seen.append(logbook[-1]["gen"])
        assert given is members
        return len(logbook) == 3

    _, logbook = loop(members, toolbox_with(AHX(0, 1)), callback=callback)
    assert seen == [0, 1, 2]
    assert len(logbook) == 3


@pytest.mark.parametrize("loop", EVOLUTIONS)
@pytest.mark.parametrize(
    "options", [{"ngen": 9}, {"max_seconds": 100}, {"max_seconds": 100, "ngen": 99}, {"max_seconds": 1e4, "ngen": 9}]
)
def test_the_schedule_follows_the_nearer_limit(loop, slow, options):
    toolbox, seen = watched(AHX(0, 1), slow)
    loop(population(10), toolbox, cxpb=1, **options)
    assert seen == sorted(seen)
    assert seen[0] == pytest.approx(0.1)
    assert seen[-1] == pytest.approx(0.945, abs=0.046)


@pytest.mark.parametrize(("ahx", "last"), [(AHX(0, 1), 90 / 4000), (AHX(0, 1, max_evaluations=200), 90 / 200)])
def test_with_only_a_callback_the_operator_keeps_its_own_schedule(ahx, last):
    toolbox, seen = watched(ahx)
    eaNSGA2(population(10), toolbox, cxpb=1, callback=lambda _, logbook: len(logbook) == 10)
    assert seen[-1] == pytest.approx(last)


@each_loop
def test_a_missing_or_bad_limit_is_refused_before_any_evaluation(loop):
    evaluate = Counted(benchmarks.zdt1)
    for options, message in [
        ({}, "say when to stop"),
        ({"ngen": -1}, "ngen"),
        ({"max_seconds": "60"}, "max_seconds"),
        ({"callback": True}, "callback"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            loop(population(), toolbox_with(AHX(0, 1), evaluate), **options)
    assert not evaluate.calls


class Checked:
    def __init__(self, function):
        self.function = function

    def __call__(self, *individuals):
        return self.function(*individuals)


@pytest.mark.parametrize("decorators", [[tools.History().decorator], [Checked, tools.History().decorator]])
def test_eaassisted_finds_the_bounds_behind_decorators(decorators):
    evaluate = Counted(lambda x: (x[0], -x[0]))
    toolbox = toolbox_with(AHX(0, 1, boundary="midpoint"), evaluate)
    toolbox.decorate("mate", *decorators)
    with pytest.warns(UserWarning, match="decorator round it has no effect"):
        eaAssisted(population(6, 1), toolbox, max_evaluations=12)
    assert all(0 < gene < 1 for (gene,) in evaluate.calls)
