"""AHX knows how far a DEAP run has come, however the program is written."""

import copy
import pickle
import random

import pytest
from deap import algorithms, benchmarks, creator, tools
from support import each_container, population, toolbox_with

from deap_ahx import AHX, eaMOEAD, eaNSGA2, selNSGA2

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def evaluated(members, toolbox):
    for member, values in zip(members, toolbox.map(toolbox.evaluate, members), strict=True):
        member.fitness.values = values
    return members


def nsga2(members, toolbox, ngen, cxpb=0.9):
    for _ in range(ngen):
        children = evaluated(algorithms.varAnd(random.sample(members, len(members)), toolbox, cxpb, 1.0), toolbox)
        members = selNSGA2(members + children, len(members))
    return members


def begin(ahx, size=20, container=None):
    toolbox = toolbox_with(ahx)
    toolbox.register("select", selNSGA2)
    return evaluated(population(size, 5, container), toolbox), toolbox


def simple(members, toolbox, ngen, cxpb):
    toolbox.register("select", tools.selTournament, tournsize=2)
    algorithms.eaSimple(members, toolbox, cxpb, 0.2, ngen, verbose=False)


def mu_plus_lambda(members, toolbox, ngen, cxpb):
    algorithms.eaMuPlusLambda(members, toolbox, 20, 20, cxpb, min(0.2, 1 - cxpb), ngen, verbose=False)


def mu_comma_lambda(members, toolbox, ngen, cxpb):
    algorithms.eaMuCommaLambda(members, toolbox, 20, 40, cxpb, min(0.2, 1 - cxpb), ngen, verbose=False)


@each_container
@pytest.mark.parametrize("loop", [nsga2, simple, mu_plus_lambda, mu_comma_lambda])
@pytest.mark.parametrize(("cxpb", "error"), [(0.3, 0.05), (1.0, 0)])
def test_generations_are_counted_in_stock_loops(container, loop, cxpb, error):
    ahx = AHX(0, 1, ngen=200)
    loop(*begin(ahx, 20, container), 200, cxpb)
    assert ahx.generation == pytest.approx(200, rel=error) and ahx.progress >= 1 - error


def test_islands_share_one_count():
    ahx = AHX(0, 1, ngen=60)
    toolbox = toolbox_with(ahx)
    islands = [evaluated(population(40), toolbox) for _ in range(3)]
    for generation in range(60):
        islands = [nsga2(island, toolbox, 1) for island in islands]
        if generation % 5 == 0:
            tools.migRing(islands, 2, selNSGA2)
    assert ahx.generation == pytest.approx(60, abs=3)


def test_a_loop_that_evaluates_each_child_at_once():
    ahx = AHX(0, 1, ngen=60)
    members, toolbox = begin(ahx, 40)
    for _ in range(60):
        children = [child for _ in range(20) for child in nsga2_pair(members, toolbox)]
        members = selNSGA2(members + children, 40)
    assert ahx.generation == pytest.approx(60, abs=3)


def nsga2_pair(members, toolbox):
    return evaluated(algorithms.varAnd(random.sample(members, 2), toolbox, 0.9, 1.0), toolbox)


def test_a_clone_that_drops_attributes():
    ahx = AHX(0, 1, ngen=30)
    members, toolbox = begin(ahx)
    toolbox.register("clone", creator.OnList)
    nsga2(members, toolbox, 30)
    assert ahx.generation == 30


def steady_state(ahx, each_round=lambda number: None):
    members, toolbox = begin(ahx, 50)
    for number in range(30):
        each_round(number)
        for _ in range(50):
            members = selNSGA2(members + nsga2_pair(members, toolbox)[:1], 50)


@pytest.mark.parametrize("ngen", [30, 1500])
def test_a_loop_without_generations_is_reported(ngen):
    with pytest.warns(UserWarning, match="set ahx.generation") as caught:
        steady_state(AHX(0, 1, ngen=ngen))
    assert len(caught) == 1


def test_a_generation_that_is_set_each_time_stands():
    ahx = AHX(0, 1, ngen=30)
    steady_state(ahx, lambda number: setattr(ahx, "generation", number))
    assert ahx.generation == 29


def test_bare_lists_that_show_no_generations_are_reported():
    ahx = AHX(0, 1, ngen=30)
    with pytest.warns(UserWarning, match="sees none of its children"):
        for _ in range(5001):
            ahx([0.1], [0.2])


def test_an_estimate_that_must_fall_short_is_reported():
    with pytest.warns(UserWarning, match="give ngen"):
        nsga2(*begin(AHX(0, 1, max_evaluations=4000), 100), 40, cxpb=0.5)
    nsga2(*begin(AHX(0, 1, max_evaluations=4000), 100), 40, cxpb=0.9)


def test_counts_that_are_set_once_go_on_whatever_the_parents_carry():
    members = nsga2(*begin(AHX(0, 1)), 20)
    toolbox = toolbox_with(AHX(0, 1, ngen=10))
    ahx = toolbox.mate.func
    ahx.generation, ahx.evaluations = 3, 100
    nsga2(members, toolbox, 2, cxpb=1)
    assert (ahx.generation, ahx.evaluations, ahx.progress) == (5, 140, 0.5)
    with pytest.raises(ValueError, match="-1"):
        ahx.generation = -1


def test_without_a_budget_the_schedule_repeats_as_the_count_doubles():
    ahx, seen = AHX(0, 1), []
    for ahx.evaluations in (0, 1000, 3999, 4000, 4362, 8000, 49_351):
        seen.append(ahx.progress)
    assert seen == pytest.approx([0, 0.25, 1, 0, 0.5, 0, 0.5], abs=1e-3)


BUDGETS = [{"ngen": 40}, {"max_evaluations": 800}, {}]


@each_container
@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("every", [1, 10])
def test_a_restart_from_the_population_alone_goes_on(container, budget, every):
    members, _ = begin(AHX(0, 1), 20, container)
    for _ in range(30 // every):
        ahx = AHX(0, 1, **budget)
        members = nsga2(pickle.loads(pickle.dumps(members)), toolbox_with(ahx), every, cxpb=1)
    assert ahx.generation == pytest.approx(30, abs=1)
    assert ahx.evaluations == pytest.approx(600, abs=5 * 30 / every)  # a restart forgets the last children if they lost
    assert b"deap_ahx" not in pickle.dumps(members)


@each_container
@pytest.mark.parametrize("budget", BUDGETS)
@pytest.mark.parametrize("tracked", [False, True])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copied_operator_or_toolbox_goes_on(container, budget, tracked, duplicate):
    ahx = AHX(0, 1, **budget)
    members, toolbox = begin(ahx, 20, container)
    if tracked:
        ahx.track(toolbox)
    members = nsga2(members, toolbox, 10, cxpb=1)
    for twin in (toolbox_with(duplicate(ahx)), duplicate(toolbox), duplicate(toolbox_with(ahx))):
        nsga2(members, twin, 5, cxpb=1)
        assert (twin.mate.func.generation, twin.mate.func.evaluations) == (15, 300)


def test_reset_starts_anew_even_on_an_old_population_and_after_a_restart():
    ahx = AHX(0, 1, ngen=40)
    members, toolbox = begin(ahx)
    old = nsga2(members, toolbox, 40)
    ahx.reset()
    new = nsga2(old, toolbox, 3, cxpb=1)
    assert ahx.generation == 3
    restarted = AHX(0, 1, ngen=40)
    nsga2(old[:2] + new[2:], toolbox_with(restarted), 2, cxpb=1)
    assert restarted.generation == 5


@pytest.mark.parametrize("loop", [eaNSGA2, eaMOEAD])
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("budget", "expected"), [({"ngen": 59}, 19 / 59), ({"max_evaluations": 1200}, 1 / 3), ({}, 0.5)]
)
def test_a_second_call_of_our_loops_goes_on(loop, restart, budget, expected):
    ahx, seen = AHX(0, 1, **budget), []
    toolbox = toolbox_with(lambda a, b: (ahx(a, b), seen.append(ahx.progress))[0], benchmarks.zdt1)
    members, _ = loop(population(), toolbox, max_evaluations=400)
    ahx, seen = AHX(0, 1, **budget) if restart else ahx, []
    loop(members, toolbox, max_evaluations=400)
    assert seen[0] == pytest.approx(expected, abs=0.03) and ahx.evaluations == pytest.approx(800, abs=20 * restart)
    loop(population(), toolbox, max_evaluations=400)
    assert ahx.evaluations == 400
    ahx.reset()
    loop(members, toolbox, max_evaluations=100)
    assert ahx.evaluations == 100


def test_a_counter_that_is_out_of_reach_points_to_ngen():
    with pytest.raises(NameError) as caught:
        AHX(0, 1, progress=eval("lambda: gen / 10"))([0.1], [0.2])
    assert "ngen=NGEN" in caught.value.__notes__[0]
