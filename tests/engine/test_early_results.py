"""`record` keeps a trial's results as they come in, and nothing that is told is dropped in silence."""

import math

import pandas as pd
import pytest
from campaigns import campaign, lab, start

from deap_ahx import Optimizer, optimize

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def waiting():
    """Trial 0 has its cost, and waits for its strength and waste."""
    optimizer = start(campaign(limits={"waste": (None, 60)}), max_evaluations=6, algorithm="nsga2")
    optimizer.suggest(2)
    optimizer.record(0, {"cost": 9.5, "operator": "day shift"})
    return optimizer


def test_a_trial_completes_with_its_last_result(waiting):
    waiting.record(0, {"waste": 40, "strength": None})
    assert waiting.trials[0]["state"] == "pending"
    assert waiting.evaluations == 0
    waiting.record(0, {"strength": 200})
    best = waiting.result().best_design()
    assert [best[name] for name in ("cost", "strength", "waste", "operator")] == [9.5, 200, 40, "day shift"]


def test_tell_gives_the_rest(waiting):
    waiting.tell({"trial": 0, "strength": 200, "waste": 40})
    assert waiting.result().f.tolist() == [[9.5, 200]]


@pytest.mark.parametrize(("end", "state"), [(Optimizer.fail, "failed"), (Optimizer.abandon, "abandoned")])
def test_early_results_outlast_the_trial(waiting, end, state):
    end(waiting, 0)
    assert waiting.trials[0]["state"] == state
    assert waiting.trials[0]["cost"] == 9.5


def test_nan_fails_the_trial(waiting):
    waiting.record(0, {"waste": math.nan})
    assert waiting.trials[0]["state"] == "failed"
    assert waiting.trials[0]["cost"] == 9.5


def test_early_results_survive_a_checkpoint(waiting, tmp_path):
    waiting.save(tmp_path / "run")
    assert Optimizer.load(tmp_path / "run").trials[0] == waiting.trials[0]


def test_a_second_value_is_pointed_out(waiting):
    with pytest.warns(UserWarning, match=r"had cost = 9\.5 on record, which is now 8"):
        waiting.record(0, {"cost": 8})


def test_a_misspelled_output_is_pointed_out(waiting):
    with pytest.warns(UserWarning, match="'Strenght' is kept as a note, and the trial still waits for strength"):
        waiting.record(0, {"Strenght": 200})


def test_none_beside_results_fails_the_trial_and_names_record(waiting):
    with pytest.warns(UserWarning, match="trial 1 has no value for waste, so it counts as failed.*record"):
        waiting.tell({"trial": 1, "cost": 1, "strength": 2, "waste": None})
    waiting.correct(1, {"waste": 3})
    assert waiting.result().f.tolist() == [[1, 2]]


def test_tell_without_a_result_names_record(waiting):
    with pytest.raises(ValueError, match=r"has no 'waste'.*record"):
        waiting.tell({"trial": 0, "strength": 200})


def test_a_finished_trial_takes_no_early_result(waiting):
    waiting.fail(1)
    with pytest.raises(ValueError, match=r"already failed; to change it, call correct\(1"):
        waiting.record(1, {"cost": 3})


def test_the_model_finishes_a_trial_without_replacing_its_measurements(waiting):
    row = optimize(waiting).trials[0]
    assert row["cost"] == 9.5
    assert row["strength"] == lab(row["temp"], row["catalyst"])["strength"]
    assert row["operator"] == "day shift"


def test_a_recorded_setting_is_not_undone_in_silence(waiting):
    waiting.record(1, {"temp": 70.25, "cost": 1})
    with pytest.warns(UserWarning, match=r"had temp = 70\.25 on record, which is now 80"):
        waiting.record(1, {"temp": 80})


def test_an_empty_cell_of_a_frame_is_a_late_result(waiting):
    waiting.record(0, pd.Series({"waste": 40, "strength": None}))
    assert waiting.trials[0]["state"] == "pending"
