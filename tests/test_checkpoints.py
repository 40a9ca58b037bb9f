import multiprocessing
import random
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from support import ROOT, SCHEMES, Counted, over, same, toy, zdt1

from deap_ahx import Optimizer, optimize
from deap_ahx.engine import checkpoint

SMALL = {"pop_size": 10, "max_evaluations": 200, "seed": 1}

GO_ON = """
import sys
from deap_ahx import Optimizer, optimize
for path in sys.argv[2:]:
    optimize(Optimizer.load(path), checkpoint=path, callback=lambda result: result.evaluations >= int(sys.argv[1]))
"""


def test_stop_and_go_on_in_a_new_process_twice(tmp_path):
    runs = {tmp_path / "-".join(pair): {"algorithm": pair[0], "crossover": pair[1], **SMALL} for pair in SCHEMES}
    for path, options in runs.items():
        optimize("dtlz2", checkpoint=path, callback=lambda result: result.evaluations >= 50, **options)
    for stop in ("120", "999"):
        subprocess.run([sys.executable, "-c", GO_ON, stop, *runs], check=True)
    for path, options in runs.items():
        assert same(Optimizer.load(path).result(), optimize("dtlz2", **options))


def sleepy(x):
    time.sleep(0.001)
    return zdt1(x)


@pytest.mark.filterwarnings("ignore:.*fork")
@over(SCHEMES)
def test_a_run_killed_at_twenty_random_moments_ends_as_the_unbroken_one(tmp_path, method):
    path, options = tmp_path / "run", {**SMALL, **method, "max_evaluations": 1500}
    unbroken, reached = optimize(toy(), **options), [0]
    for _ in range(20):
        process = multiprocessing.get_context("fork").Process(
            target=optimize, args=[toy(sleepy)], kwargs={**options, "checkpoint": path}
        )
        process.start()
        time.sleep(random.uniform(0.02, 0.09))
        process.kill()
        process.join()
        assert process.exitcode == -9
        reached.append(Optimizer.load(path).evaluations if path.exists() else 0)
    assert reached == sorted(reached)
    assert same(optimize(toy(sleepy), checkpoint=path, **options), unbroken)


@over(SCHEMES)
@pytest.mark.parametrize("unique", [False, True])
def test_a_save_between_ask_and_tell(tmp_path, method, unique):
    options, path = {**SMALL, **method, "unique": unique, "max_evaluations": 45, "batch_size": 7}, tmp_path / "run"
    optimizer = Optimizer(toy(None), **options)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.save(path)
        optimizer = Optimizer.load(path)
        optimizer.tell(toy()(x))
    assert same(optimizer.result(), optimize(toy(), **options))


def test_a_crash_loses_no_evaluation_and_a_repaired_function_goes_on(tmp_path):
    crashing = Counted(lambda x: zdt1(x) if len(crashing.calls) < 55 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        optimize(toy(crashing), checkpoint=tmp_path / "run", **SMALL)
    repaired = Counted(zdt1)
    assert same(optimize(toy(repaired), checkpoint=tmp_path / "run", **SMALL), optimize(toy(), **SMALL))
    assert len(repaired.calls) == 200 - 54 + 1  # one call checks that the new code gives the old values


def test_a_raised_budget_goes_on_with_the_stored_seed(tmp_path):
    first = optimize(toy(), checkpoint=tmp_path / "run", pop_size=10, max_evaluations=100)
    second = optimize(toy(), checkpoint=tmp_path / "run", pop_size=10, max_evaluations=300)
    assert (second.evaluations, second.seed) == (300, first.seed)
    assert np.array_equal(second.history[9].f, first.history[-1].f)


@pytest.mark.parametrize(
    ("problem", "options", "keep", "message"),
    [
        (toy(), {}, 0, "damaged"),
        (toy(), {}, 0.5, "damaged"),
        (toy(), {}, 0.999, "damaged"),
        (toy(up=2), {}, 1, "another problem.*up"),
        (toy(lambda x: (x[1], x[0])), {}, 1, "another problem.*scored"),
        ("zdt1", {}, 1, "another problem"),
        (toy(), {"algorithm": "spea2"}, 1, "other settings.*nsga2"),
        (toy(), {"seed": 2}, 1, "other settings.*seed"),
        (toy(), {"max_evaluations": 50}, 1, "begun 200"),
    ],
)
def test_a_wrong_file_is_refused_and_left_as_it_is(tmp_path, problem, options, keep, message):
    path = tmp_path / "run"
    optimize(toy(), checkpoint=path, **SMALL)
    path.write_bytes(content := path.read_bytes()[: int(keep * path.stat().st_size)])
    with pytest.raises(ValueError, match=message):
        optimize(problem, checkpoint=path, **{**SMALL, **options})
    assert path.read_bytes() == content


def test_a_later_format_is_refused(tmp_path):
    checkpoint.write(tmp_path / "run", {"version": 99}, {})
    with pytest.raises(ValueError, match="version 99"):
        Optimizer.load(tmp_path / "run")


@over(SCHEMES)
def test_format_1_opens_whole(tmp_path, method):
    """Each fixture is a run of ZDT1 with 3 variables, stopped between ask and tell after 12 of 60 evaluations."""
    path = shutil.copy(ROOT / "tests/fixtures/checkpoint-1" / f"{'-'.join(method.values())}.npz", tmp_path)
    optimizer = Optimizer.load(path)
    before = optimizer.result()
    assert before.evaluations == 12 and [moment.evaluations for moment in before.history] == [6, 12]
    assert optimizer.problem(before.x) == pytest.approx(before.f)
    assert optimize(optimizer).evaluations == 60
