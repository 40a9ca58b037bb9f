"""NSGA-III, MOEA/D with many objectives, narrow feasible regions, and estimated hypervolumes."""

import shutil

import literal
import numba
import numpy as np
import pytest
from pymoo.problems import get_problem as pymoo_problem
from support import ROOT, over, same, toy, zdt1

from deap_ahx import Algorithm, Optimizer, Problem, get_problem, hypervolume, igd, optimize, run_study, write_report
from deap_ahx.kernels import niching
from deap_ahx.kernels.rng import new_rng
from deap_ahx.kernels.spread import spread_directions

SMALL = {"pop_size": 20, "max_evaluations": 2000, "seed": 1}


@pytest.mark.parametrize(("count", "n_obj"), [(7, 2), (50, 3), (100, 5), (37, 8), (100, 10), (600, 4), (3, 6)])
def test_directions_are_evenly_spread(count, n_obj):
    points = spread_directions(count, n_obj)
    assert points.shape == (count, n_obj) and points.min() >= 0 and points.sum(axis=1) == pytest.approx(1)
    gaps = (np.linalg.norm(points[:, None] - points, axis=2) + np.diag([np.inf] * count)).min(axis=1)
    assert gaps.min() > (0.6 if count < 500 else 0.25) * gaps.max()


@numba.njit
def niched(f, rays, seated, rng):
    last = np.arange(seated, len(f))
    niche, distance = niching.associate(f, np.arange(len(f)), np.zeros(3), np.ones(3), rays)
    niching.order_by_niche(np.arange(seated), last, niche, distance, rays.shape[1], rng)
    return last


def test_niching_follows_the_literal_rule():
    rng = np.random.default_rng(0)
    f, rays = literal.sphere(rng, 40, 3), literal.sphere(rng, 12, 3)
    distances = np.array([[np.linalg.norm(point - (point @ ray) * ray) for ray in rays] for point in f])
    niche, taken, left = distances.argmin(axis=1), list(range(8)), set(range(8, 40))
    pbi = (f * rays[niche]).sum(axis=1) + 5 * distances.min(axis=1)
    for row in niched(f, rays.T.copy(), 8, new_rng(1)):
        crowd = np.bincount(niche[taken], minlength=12)
        assert crowd[niche[row]] == min(crowd[niche[other]] for other in left)
        if not crowd[niche[row]]:
            assert row == min((other for other in left if niche[other] == niche[row]), key=pbi.__getitem__)
        taken.append(row)
        left.remove(row)


@pytest.mark.parametrize("algorithm", ["nsga3", "moead"])
@pytest.mark.parametrize("seed", range(3))
def test_badly_scaled_and_negative_objectives_are_all_covered(algorithm, seed):
    base, units = get_problem("dtlz2", n_obj=6), np.logspace(-6, 9, 6)
    problem = Problem(lambda x: (base(x) - 5) * units, base.low, base.up, n_obj=6, vectorized=True)
    found = optimize(problem, algorithm=algorithm, seed=seed, batch_size=20).f / units + 5
    assert igd(found, base.front()) < 0.31 and found.max(axis=0).min() > 0.9


def test_a_degenerate_front():
    assert igd(optimize("dtlz5", algorithm="nsga3", seed=1).f, get_problem("dtlz5").front()) < 0.02


def test_own_directions_and_aspirations_in_the_users_units():
    line = toy(lambda x: (x[0] + x[1], 100 * (x[0] - x[1])), maximize=[False, True])
    result = optimize(line, algorithm=Algorithm("nsga3", aspirations=[(0.15, 25), (0.7, 70)]), **SMALL)
    assert np.abs(result.f[:, :1] - [0.2, 0.7]).min(axis=1).max() < 0.1 and np.ptp(result.f[:, 0]) > 0.4
    options = {**SMALL, "pop_size": 3, "algorithm": Algorithm("nsga3", directions=[(0, 1), (1, 3), (1, 0)])}
    assert optimize(line, **options).f[:, 0] == pytest.approx([0, 0.25, 1], abs=0.03)
    for settings, message in ({"directions": [(1, -1)]}, "directions row 0"), ({"aspirations": [1]}, "2 finite"):
        with pytest.raises(ValueError, match=message):
            Optimizer(line, algorithm=Algorithm("nsga3", **settings))


@over([(name, "ahx") for name in ("nsga2", "nsga3", "spea2", "smsemoa", "moead")])
def test_a_narrow_feasible_region_is_found(method):
    problem = Problem.from_pymoo(pymoo_problem("mw1"))
    options = {**method, "batch_size": 50, "max_evaluations": 15_000}
    assert all(optimize(problem, seed=seed, **options).feasible for seed in range(3))


def narrow():
    return toy(lambda x: (zdt1(x), [abs(x[1] - 0.5) - 1e-4]), n_constr=1)


@pytest.mark.filterwarnings("ignore:no design met")
@pytest.mark.parametrize("make", [narrow, lambda: get_problem("dtlz2", n_obj=5)])
def test_a_run_goes_on_under_the_rules_that_it_began_with(tmp_path, make):
    classic, options = Algorithm("moead", classic=True), {**SMALL, "checkpoint": tmp_path / "run"}
    optimize(make(), algorithm=classic, callback=lambda _: True, **options)
    resumed = optimize(make(), algorithm="moead", **options)
    assert same(resumed, optimize(make(), algorithm=classic, **SMALL))
    assert not same(resumed, optimize(make(), algorithm="moead", **SMALL))


def test_a_stored_study_keeps_its_rules_and_reports_an_estimate(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/study-1-moead.sqlite", tmp_path / "study.sqlite")
    spec = {"runs": 3, "pop_size": 20, "max_evaluations": 200, "algorithms": "moead"}
    with pytest.warns(UserWarning, match="classic=True"):
        assert run_study({**spec, "problems": [{"name": "dtlz2", "n_obj": 7}]}, tmp_path, jobs=1) == (1, 2, 0)
    assert "Estimated by sampling: dtlz2" in write_report(tmp_path, pictures=False)


@pytest.mark.parametrize("n_obj", [7, 10, 14, 50])
def test_an_estimated_hypervolume_is_close_repeatable_and_labelled(n_obj):
    core = literal.sphere(np.random.default_rng(n_obj), 16, min(n_obj, 14))
    points, reference = np.pad(core, ((0, 0), (0, n_obj - core.shape[1]))) * 10, [12] * n_obj
    estimate = hypervolume(points, reference)
    exact = hypervolume(core * 10, [12] * core.shape[1], exact=True) * 12.0 ** (n_obj - core.shape[1])
    assert estimate == pytest.approx(exact, rel=0.015) and estimate == hypervolume(points, reference)
    assert str(estimate).endswith("(estimate)") and "estimate" not in str(exact)
