"""Each rival's own mechanism, and the single-gene rules, against values worked out from their definitions."""

import math

import literal
import numba
import numpy as np
import pytest
from deap import tools
from scipy import stats
from support import Counted, scored, toy

from deap_ahx import AHXPlus, optimize
from deap_ahx.kernels import crossover, rivals
from deap_ahx.kernels.crowding import assign_crowding, thin_by_crowding
from deap_ahx.kernels.rng import new_rng
from deap_ahx.kernels.variation import Box, Mating, Rates, mutate
from deap_ahx.schemes import frrmab
from deap_ahx.schemes.ima import clone_counts
from deap_ahx.schemes.jgbl import JGBL
from deap_ahx.schemes.registry import Algorithm, start


def box(length, low=0.0, up=1.0):
    return Box(np.full(length, low, float), np.full(length, up, float), *np.zeros((2, length), bool))


def children(kernel, x, count=1, move=0, f=None, bounds=(0, 1), progress=0.0, **rates):
    x = np.array(x, float)
    f = np.zeros((len(x), 2)) if f is None else np.array(f, float)
    limits = box(x.shape[1], *bounds)
    mating = Mating(x, f, np.ones(2), np.arange(6), move, progress, limits, Rates(**rates), new_rng(1))
    result = np.empty((count, x.shape[1]))
    for child in result:
        kernel(child, mating)
    return result


def test_bounded_sbx_and_mutation_are_distributed_as_deaps():
    count = 20_000
    (ours,) = children(crossover.sbx, [[0.02] * count, [0.5] * count, [0.0] * count], eta=2.0)
    theirs = tools.cxSimulatedBinaryBounded([0.02] * count, [0.5] * count, 2.0, 0.0, 1.0)[1]
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3

    mutant = np.full(count, 0.05)
    mutate(mutant, box(count), 0.3 * count, 20.0, new_rng(1))
    (theirs,) = tools.mutPolynomialBounded([0.05] * count, 20.0, 0.0, 1.0, 0.3)
    assert stats.ks_2samp(mutant, theirs).pvalue > 1e-3


def test_the_four_de_moves():
    x = [[1], [2], [4], [8], [16], [32]]
    assert [children(rivals.frrmab, x, move=move).item() for move in range(4)] == [7, -4, -8.5, -0.5]


choose = numba.njit(lambda bandit, rng: frrmab.choose_move(bandit, rng))


def bandit_after(window, entries):
    bandit = frrmab.new_bandit(window)
    for move, credit in entries:
        frrmab.credit_move(bandit, move, credit)
    return bandit


def test_the_bandits_choices():
    rng, once = new_rng(1), [(0, 0.0), (1, 0.1), (2, 0.3), (3, 0.0)]
    assert {choose(bandit_after(9, once[:3]), rng) for _ in range(50)} == {0, 1, 2, 3}
    assert choose(bandit_after(9, once), rng) == 2
    # Move 2: 0.75 + 5 sqrt(2 ln 5 / 2) = 7.09. Move 1: 0.25 + 5 sqrt(2 ln 5) = 9.22.
    assert choose(bandit_after(9, [*once, (2, 0.0)]), rng) == 1
    assert choose(bandit_after(4, [*once, (1, 0.0)]), rng) == 0  # its only entry has left the window
    # Move 3: 1 + 5 sqrt(2 ln 41 / 11) = 5.11. The others: 5 sqrt(2 ln 41 / 10) = 4.31.
    assert choose(bandit_after(50, [(move, 0.0) for move in range(4)] * 10 + [(3, 0.2)]), rng) == 3
    assert bandit_after(2, once).rewards.tolist() == [0, 0, 0.3, 0]


def test_credit_and_utility():
    pool, state = start(frrmab.FRRMAB, Algorithm("moead", weights=[(1, 1)] * 6), 6, np.ones(2), 1, False, new_rng(1))
    pool.f[6:], pool.violation[6:] = [(0, 0)] * 4 + [(4, 4), (8, 2)], 0
    frrmab.survive(state, pool, 6)
    frrmab.select(state, pool, 1)
    pool.f[6] = 1, 1
    frrmab.survive(state, pool, 1)
    assert state.bandit.credits[0] == (2 - 0.5) / 2 + (4 - 0.5) / 4
    assert frrmab.relative_fall(0.0, 0.0) == 0
    assert [frrmab.next_utility(0.5, fall) for fall in (0.002, 0.0005, 0)] == pytest.approx([1, 0.4875, 0.475])


def test_a_round_visits_the_axes_and_favours_utility():
    pool, state = start(frrmab.FRRMAB, Algorithm("moead"), 100, np.ones(2), 20, False, new_rng(1))
    pool.f[100:], pool.violation[100:] = 1, 0
    frrmab.survive(state, pool, 100)
    state.utility[:50] = 0.5
    frrmab.select(state, pool, 20)
    visited = set(pool.parents[:20, 0])
    assert len(visited) == 20 and {0, 99} <= visited and sum(index < 50 for index in visited) <= 2
    assert all(len(set(mates)) == 5 for mates in pool.parents[:20, 1:])


def test_cut_and_copy():
    recipient, child = np.array(list("abcdefg")), np.array(list("......."))
    rivals.cut_and_paste(child, recipient, [1, 3, 5], list("bdf"), 1)
    assert "".join(child) == "abdfceg"
    rivals.copy_and_paste(child, recipient, list("bdf"), 1)
    assert "".join(child) == "abdfefg"
    rivals.copy_and_paste(child, recipient, list("XYZ"), 5)
    assert "".join(child) == "ZbcdeXY"


@pytest.mark.parametrize(
    ("move", "donor", "expected"),
    [
        (rivals.CUT_OWN, [1, 2, 3], {"123", "312", "132", "213", "231"}),
        (rivals.COPY_OWN, [1, 2, 3], {"123", "112", "221", "133", "113", "321", "233", "322"}),
        (rivals.CUT_OTHER, [7, 7, 7], {"177", "277", "377", "771", "772", "773"}),
        (rivals.COPY_OTHER, [7, 7, 7], {"773", "177", "727"}),
    ],
)
def test_the_four_jumps_reach_exactly_these(move, donor, expected):
    ranges = np.array([10, 100, 1000])  # genes move as fractions of these
    mutants = children(rivals.jgbl, np.array([[1, 2, 3], donor]) * ranges / 10, 300, move, bounds=(0, ranges))
    assert {"".join(f"{gene:.0f}" for gene in child) for child in mutants / ranges * 10} == expected


def test_rejected_members_get_six_jumps_with_chance_six_in_ten():
    pool, state = start(JGBL, Algorithm("spea2"), 400, np.ones(2), None, False, new_rng(1))
    points = literal.sphere(np.random.default_rng(0), 800, 2)
    for half in (points[:400], points[400:]):
        pool.f[800:1200], pool.violation[800:1200] = half, 0
        JGBL.survive(state, pool, 400)
    assert sorted(pool.f[:800].tolist()) == sorted(points.tolist())
    count = JGBL.select(state, pool, 10**6)
    recipients, donors = (pool.parents[:count, place].reshape(-1, 6) for place in (0, 1))
    assert len(recipients) == pytest.approx(240, abs=30) and recipients.min() >= 400
    assert (pool.moves[:count].reshape(-1, 6) == [-1, -2, -3, -4, -3, -4]).all()
    assert (donors[:, :2] == recipients[:, :2]).all() and donors[:, 2:4].max() < 400 <= donors[:, 4:].min()
    assert (donors[:, 4:] != recipients[:, 4:]).all()
    JGBL.survive(state, pool, count)
    assert JGBL.select(state, pool, 10**6) == 400 and not pool.moves[:400].any()


def test_jumps_get_no_mutation():
    function = Counted(lambda x: (x[0], 1 - x[0]))
    optimize(toy(function), algorithm="spea2", crossover="jgbl", pop_size=20, max_evaluations=60, seed=1)
    assert set(np.ravel(function.calls[40:])) <= set(np.ravel(function.calls[:40]))


@pytest.mark.parametrize(
    ("distances", "total", "expected"),
    [
        ([math.inf, 2, 1, 1, math.inf], 120, [40, 20, 10, 10, 40]),
        ([math.inf, 3, 2], 100, [55, 27, 18]),
        ([math.inf, math.inf], 5, [3, 2]),
    ],
)
def test_clone_counts(distances, total, expected):
    assert clone_counts(np.array(distances), total).tolist() == expected


@pytest.mark.parametrize("n_obj", [2, 3])
def test_thinning_equals_recomputing_after_each_removal(n_obj):
    points, front, kept = literal.sphere(np.random.default_rng(0), 40, n_obj), np.arange(40), list(range(40))
    thin_by_crowding(points, front, 12)
    while len(kept) > 12:
        assign_crowding(points, np.array(kept), distance := np.zeros(40))
        kept.remove(min(kept, key=distance.__getitem__))
    assert sorted(front[:12]) == kept


def test_dei_shares_and_neighbours():
    x, f = [[0.0] * 50, [0.0] * 50, [-4.0] * 50, [-1.0] * 50], [(0, 0), (9, 9), (2, 2), (1, 1)]
    made = children(rivals.dei, x, 400, f=f)
    by_dei = made[made.any(axis=1)]  # SBX between equal parents gives zeros
    assert len(by_dei) == pytest.approx(200, abs=35)
    assert [(by_dei == 1.5).mean(), (by_dei == 0).mean()] == pytest.approx([0.45, 0.1], abs=0.02)
    assert by_dei[(by_dei != 1.5) & (by_dei != 0)].mean() == pytest.approx(0.5 * 1 + 0.5 * 4, abs=0.06)
    assert not children(rivals.dei, x[:3], 50, f=f[:2]).any()


def test_ahx_plus_doubles_a_quarter_of_its_de_steps():
    made = children(crossover.ahx_plus, [[1], [2], [-30]], 4000, progress=0.0, near=0.0)
    assert [(made == 17).mean(), (made == 33).mean()] == pytest.approx([0.9 * 0.75, 0.9 * 0.25], abs=0.025)


def test_ahx_plus_finds_near_mates_from_fitness_alone():
    def steps(with_fitness):
        operator, result = AHXPlus(-1e9, 1e9, progress=lambda: 0.0), []
        for _ in range(600):
            places = np.random.default_rng(len(result)).random(2)
            pair = scored([(place, -1e6 * place) for place in places])
            for member, place in zip(pair, places, strict=True):
                member[:] = [place]
                if not with_fitness:
                    del member.fitness.values
            result.append(abs(operator(*pair)[0][0] - places[1]))
        return np.median(result)

    assert steps(True) < 0.6 * steps(False)
