"""What could go wrong when AHX takes the place of another crossover."""

import array
import pickle
import random
import warnings

import numpy as np
import pytest
from deap import algorithms, benchmarks, creator, tools
from support import population, toolbox_with

from deap_ahx import AHX, DE, HBX, AHXPlus, optimize, selNSGA2

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
each_operator = pytest.mark.parametrize("operator", [AHX, AHXPlus, HBX, DE])


@each_operator
@pytest.mark.parametrize("whole", [int, bool, np.int64])
def test_fractions_in_int_genes_draw_one_warning(operator, whole):
    mate = operator(0, 1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(20):
            mate(*([whole(random.randint(0, 1)) for _ in range(12)] for _ in range(2)))
    assert len(caught) == 1
    assert "integer=True" in str(caught[0].message)


def test_one_int_gene_among_reals_is_named():
    mate = AHX(0, [1, 9])
    with pytest.warns(UserWarning, match="gene 1 is an int"):
        for _ in range(20):
            mate([random.random(), random.randint(0, 9)], [random.random(), random.randint(0, 9)])


def test_declared_ints_and_reals_that_a_mutation_clipped_to_an_int_are_left_in_peace():
    first, _ = AHX(0, [1, 9], integer=[False, True])([0.2, 3], [0.7, 8])
    assert type(first[1]) is int
    mate = DE(0, 1)
    mate([0.25], [0.5])
    assert mate([0], [1], [0.5])[0] == [0.25]


def test_midpoint_goes_halfway_from_the_parent_to_the_bound():
    first, second = DE(0, 1, f=2, boundary="midpoint")([0.2, 0.8, 0.5], [0.1, 0.9, 0.5], donor=[0.5, 0.5, 0.4])
    assert first == pytest.approx([0.1, 0.9, 0.7])
    assert second == pytest.approx([0.05, 0.95, 0.7])


@each_operator
@pytest.mark.parametrize("container", [list, lambda genes: array.array("f", genes), np.float32])
def test_midpoint_never_lands_on_a_bound_even_under_pressure(operator, container):
    mate = operator([0, 1, 5, None], [1, 2, 5, None], boundary="midpoint")
    members = [container([random.random(), 1 + random.random(), 5.0, random.random()]) for _ in range(6)]
    for _ in range(400):
        members += mate(*(container(list(each)) for each in random.sample(members, 2)))
        members = sorted(members, key=lambda genes: genes[0] - genes[1])[:6]
        assert all(genes[0] > 0 and genes[1] < 2 and genes[2] == 5 for genes in members)


def test_midpoint_leaves_integers_their_bounds():
    first, _ = DE(0, 9, f=2, integer=True, boundary="midpoint")([8], [9], donor=[0])
    assert first == [9]


def test_a_boundary_that_cannot_be_obeyed_is_said():
    with pytest.raises(ValueError, match="clip, midpoint"):
        AHX(0, 1, boundary="reflect")
    with pytest.warns(UserWarning, match="only a DEAP loop"):
        optimize("zdt1", crossover=AHX(0, 1, boundary="midpoint"), max_evaluations=100)


@pytest.mark.parametrize("operator", [AHX, AHXPlus])
def test_population_random_state_and_operator_resume_bit_for_bit(operator):
    def evolve(members, ahx, ngen):
        toolbox = toolbox_with(ahx)
        for _ in range(ngen):
            children = algorithms.varAnd(tools.selTournamentDCD(members, 12), toolbox, 0.9, 1.0)
            for child in children:
                child.fitness.values = benchmarks.zdt1(child)
            members = selNSGA2(members + children, 12)
        return members

    members = population(12, 5, creator.OnList)
    for member in members:
        member.fitness.values = benchmarks.zdt1(member)
    ahx = operator(0, 1, ngen=20)
    members = evolve(selNSGA2(members, 12), ahx, 8)
    checkpoint = pickle.dumps((members, random.getstate(), ahx))
    unbroken = evolve(members, ahx, 12)

    members, state, ahx = pickle.loads(checkpoint)
    random.setstate(state)
    assert evolve(members, ahx, 12) == unbroken
