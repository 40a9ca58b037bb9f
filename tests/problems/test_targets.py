"""Outputs that should hit a value or a range."""

import pickle

import numpy as np
import pytest
from support import SCHEMES, command, kind, over

from deap_ahx import Optimizer, Problem, Real, eaNSGA2, optimize, toolbox_for

VARIABLES = {"resin": Real(0, 1), "water": Real(0, 1)}


def paint(resin, water):
    return {"viscosity": 2000 * resin * (1.2 - water), "cost": resin + 0.1 * water}


def aimed(target=850, **goals):
    return Problem.named(paint, VARIABLES, targets={"viscosity": target}, **goals)


@over(SCHEMES[:6])
def test_every_algorithm_minimises_the_distance_and_tables_show_the_reading(method):
    result = optimize(aimed(minimize="cost"), pop_size=20, max_evaluations=600, seed=1, **method)
    readings = result.to_pandas()["viscosity"]
    assert result.f[:, 1].tolist() == abs(readings - 850).tolist()
    assert result.f[:, 1].min() < 20
    assert result.log.to_pandas()["viscosity"].tolist() == [paint(*x)["viscosity"] for x in result.log.x]


def test_a_target_may_be_the_only_objective_and_the_model_learns_the_output():
    result = optimize(aimed(), algorithm="auto", max_evaluations=20, seed=1)
    assert result.best_design()["viscosity"] == pytest.approx(850, abs=1)
    assert result.predict({"resin": 0.2, "water": 0.2})[0] == pytest.approx(400, rel=0.1)
    assert "viscosity off target" in repr(result)


@pytest.mark.parametrize(("target", "distances"), [((400, 600), [200, 0, 200]), ((None, 600), [0, 0, 200])])
def test_a_range_counts_from_its_nearer_end(target, distances):
    assert aimed(target)([[0.1, 0.2], [0.25, 0.2], [0.4, 0.2]])[:, 0] == pytest.approx(distances)


def test_a_target_survives_checkpoints_and_pickles_and_can_be_changed(tmp_path):
    first = optimize(aimed((800, None)), algorithm="auto", max_evaluations=8, seed=1, checkpoint=tmp_path / "run")
    assert Optimizer.load(tmp_path / "run").result().designs == first.designs
    assert pickle.loads(pickle.dumps(first)).f.tolist() == first.f.tolist()
    with pytest.raises(ValueError, match="the target of viscosity was"):
        Optimizer.load(tmp_path / "run", aimed(100))
    nearest = min(abs(row["viscosity"] - 100) for row in first.trials)
    assert Optimizer(aimed(100), algorithm="auto", trials=tmp_path / "run").result().f[0, 0] == nearest


def test_a_noisy_target_is_judged_by_the_estimate_of_its_output():
    rng = np.random.default_rng(0)
    rows = [{"resin": resin, "water": 0.2, "viscosity": 2000 * resin + rng.normal(0, 50)} for resin in rng.random(40)]
    result = Optimizer(aimed(noisy=True), algorithm="auto", trials=rows).result()
    assert result.x[0, 0] == pytest.approx(0.425, abs=0.03)
    assert result.f[0, 0] == abs(result.designs[0]["viscosity"] - 850)


def test_bare_numbers_and_bad_targets_are_refused():
    optimizer = Optimizer(aimed(), algorithm="auto")
    with pytest.raises(ValueError, match="viscosity or its distance"):
        optimizer.tell([860.0], x=optimizer.ask(1))
    with pytest.raises(ValueError, match="the target of viscosity must be a number"):
        aimed("850")
    with pytest.raises(ValueError, match="'viscosity' is used twice"):
        aimed(minimize="viscosity")


def test_a_toolbox_minimises_the_distance():
    toolbox = toolbox_for(aimed(minimize="cost"), kind(-1.0, -1.0))
    members, _ = eaNSGA2(toolbox.population(20), toolbox, ngen=20)
    assert min(abs(paint(*member)["viscosity"] - 850) for member in members) < 20


def test_a_sheet_holds_the_readings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.py").write_text(
        "from deap_ahx import *\nproblem = Problem.named(None, {'acid': Real(0, 1)}, targets={'pH': (6.9, 7.1)})"
    )
    (tmp_path / "runs.csv").write_text("acid,pH\n0,9\n0.2,8.2\n0.8,5.8\n1,5\n")
    command(capsys, "suggest lab.py:problem runs.csv --seed 1")
    acid = float((tmp_path / "runs.csv").read_text().splitlines()[-1].split(",")[0])
    assert acid == pytest.approx(0.5, abs=0.1)
    assert command(capsys, "show runs.csv --problem lab.py:problem")[0] == 0
    assert "pH off target" in (tmp_path / "runs.html").read_text("utf-8")


def test_a_limit_on_the_pick_is_on_the_reading():
    result = optimize(aimed(minimize="cost"), algorithm="auto", max_evaluations=20, seed=1)
    assert 700 <= result.best_design(limits={"viscosity": (700, 900)})["viscosity"] <= 900
