"""No call overwrites a file that is not this run's checkpoint."""

import copy
import shutil

import pytest
from campaigns import campaign, measured, start
from support import ROOT

from deap_ahx import Optimizer, optimize

each_call = pytest.mark.parametrize(
    "write", [Optimizer.save, lambda run, path: optimize(run, checkpoint=path)], ids=["save", "optimize"]
)


def short(seed=1):
    return start(algorithm="nsga2", max_evaluations=12, seed=seed)


@each_call
def test_a_file_of_the_users_is_left_alone(tmp_path, write):
    path = tmp_path / "notes.csv"
    path.write_text("temp,cost\n70,9\n")
    with pytest.raises(ValueError, match="is not a checkpoint"):
        write(short(), path)
    assert path.read_text() == "temp,cost\n70,9\n"


@each_call
@pytest.mark.parametrize("other", [lambda: short(seed=2), lambda: start(campaign(low=0), max_evaluations=12)])
def test_another_runs_checkpoint_is_left_alone(tmp_path, write, other):
    path = tmp_path / "run.ckpt"
    optimize(short(), checkpoint=path)
    content = path.read_bytes()
    with pytest.raises(ValueError, match="another run, with 12 trials"):
        write(other(), path)
    assert path.read_bytes() == content


@each_call
def test_a_stale_copy_does_not_undo_later_trials(tmp_path, write):
    path = tmp_path / "run.ckpt"
    optimizer = short()
    optimizer.save(path)
    stale = copy.deepcopy(optimizer)
    optimizer.tell(measured(optimizer.suggest(6)))
    optimizer.save(path)
    with pytest.raises(ValueError, match="another copy of this run"):
        write(stale, path)
    assert Optimizer.load(path).evaluations == 6


def test_a_run_saves_over_its_own_file_after_an_edit_and_after_loading(past, tmp_path):
    path = tmp_path / "run.ckpt"
    path.touch()  # as `tempfile` leaves it
    past.save(path)
    loaded = Optimizer.load(path)
    loaded.correct(0, {"cost": 1.25})
    loaded.save(path)
    assert Optimizer.load(path).trials[0]["cost"] == 1.25


def test_a_seeded_program_can_be_run_twice(tmp_path):
    for _ in range(2):
        optimizer = short()
        optimizer.tell(measured(optimizer.suggest(6)))
        optimizer.save(tmp_path / "run.ckpt")
    assert Optimizer.load(tmp_path / "run.ckpt").evaluations == 6


def test_an_old_checkpoint_is_its_runs_own(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/checkpoint-4-campaign.ckpt", tmp_path)
    optimizer = Optimizer.load(path)
    optimizer.correct(1, {"cost": 8.5})
    optimizer.save(path)
    assert Optimizer.load(path).trials[1]["cost"] == 8.5


@pytest.mark.parametrize(
    "change",
    [lambda run: run.record(14, {"cost": 1}), lambda run: run.correct(0, {"cost": 1}), lambda run: run.suggest()],
)
def test_a_stale_copy_undoes_no_other_entry_either(past, tmp_path, change):
    path = tmp_path / "run.ckpt"
    past.save(path)
    other = Optimizer.load(path)
    change(other)
    other.save(path)
    past.fail(14)
    with pytest.raises(ValueError, match="another copy of this run"):
        past.save(path)


def test_no_export_replaces_a_checkpoint(past, tmp_path):
    path = tmp_path / "run.ckpt"
    past.save(path)
    for export in past.trials.to_csv, past.result().to_csv, past.result().to_html:
        with pytest.raises(ValueError, match="is a checkpoint"):
            export(path)
