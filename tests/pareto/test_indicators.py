import math

import numpy as np
import pytest
from support import each_container, population, scored

from deap_ahx import hypervolume, igd, igd_plus, plot_front

FRONT = [(0, 1), (0.5, 0.5), (1, 0)]


def test_igd_is_the_plain_mean():
    assert igd([(0, 1)], FRONT) == pytest.approx(math.sqrt(0.5))


def test_distances_match_their_definitions_and_leave_inputs_alone():
    points, front = np.random.default_rng(0).random((2, 20, 3))
    gaps, before = points - front[:, None], points.copy()
    assert igd(points, front) == pytest.approx(np.linalg.norm(gaps, axis=2).min(axis=1).mean())
    assert igd_plus(points, front) == pytest.approx(np.linalg.norm(gaps.clip(0), axis=2).min(axis=1).mean())
    assert igd_plus(scored(-points, (1, 1, 1)), -front) == pytest.approx(igd_plus(points, front))
    assert np.array_equal(points, before)


@pytest.mark.parametrize("nothing", [[], np.empty((0, 2))])
def test_no_points(nothing):
    assert (igd(nothing, FRONT), igd_plus(nothing, FRONT), hypervolume(nothing, (1, 1))) == (math.inf, math.inf, 0)


@pytest.mark.parametrize("indicator", [igd, igd_plus])
def test_bad_fronts_are_refused(indicator):
    with pytest.raises(ValueError, match="row 1 of front"):
        indicator(FRONT, [(0, 1), (math.nan, 0)])
    with pytest.raises(ValueError, match="row 0 of points"):
        indicator([(math.nan, 0)], FRONT)
    with pytest.raises(ValueError, match=r"3 objectives.* 2"):
        indicator([(0, 0, 0)], FRONT)
    with pytest.raises(ValueError, match="empty"):
        indicator(FRONT, [])


def test_the_reference_is_in_the_users_units():
    assert hypervolume(scored([(5, 50), (4, 40), (3, 30)], (1, -100)), (1, 60)) == pytest.approx(90)


def test_failed_and_infeasible_individuals_do_not_count():
    members = scored([(math.nan, 0), (0, math.inf), (1, 1), (2, 0.5), (0, 0)], violations=[0, 0, 0, 0, 1])
    assert hypervolume(members, (3, 3)) == 4.5


def test_hypervolume_takes_deaps_spelling_where_it_means_the_same():
    assert hypervolume(scored([(1, 2), (2, 1)]), ref=(3, 3)) == 3
    with pytest.raises(ValueError, match="reference="):
        hypervolume(scored([(1, 2)], weights=(1.0, -1.0)), ref=(0, 3))
    with pytest.raises(TypeError, match="reference="):
        hypervolume([(1, 2)])


@each_container
def test_a_population_is_drawn_by_its_fitness(container):
    members = population(4, 2, container)
    for member, point in zip(members, [(10, 40), (20, 30), (1, 1), (math.nan, 0)], strict=True):
        member.fitness.values, member.violation = point, point == (1, 1)
    drawn = {line.get_label(): line.get_xydata().tolist() for line in plot_front(members).axes[0].lines}
    assert drawn == {"found": [[10, 40], [20, 30]], "infeasible": [[1, 1]]}
