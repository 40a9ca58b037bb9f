import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest
from support import SCHEMES, over, same, toy, zdt1

from deap_ahx import optimize

SMALL = {"pop_size": 10, "max_evaluations": 60, "seed": 1, "batch_size": 5}


def troubled(trouble):
    """A function that a worker can load without this module, and that has trouble with some designs."""
    return toy(lambda x: trouble() if 0.5 < x[0] < 0.56 else (x[0], 1 - x[0] + x[1]))


@over(SCHEMES)
def test_one_worker_or_two_give_the_same_result(method):
    problem = toy(lambda x: (x[0], 1 - x[0] + x[1]))
    alone = optimize(problem, workers=1, **method, **SMALL)
    with ThreadPoolExecutor(2) as threads:
        for workers in (2, threads):
            assert same(alone, optimize(problem, workers=workers, **method, **SMALL))


def test_workers_get_a_batch_by_default():
    together = threading.Barrier(2, timeout=20)
    with ThreadPoolExecutor(2) as threads:
        problem = toy(lambda x: (together.wait(), zdt1(x))[1])
        assert optimize(problem, algorithm="moead", pop_size=10, max_evaluations=34, workers=threads).evaluations == 34


@pytest.mark.parametrize(
    ("trouble", "error"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: os._exit(3), ChildProcessError),
        (lambda: time.sleep(99), TimeoutError),
    ],
)
def test_an_error_a_death_or_a_hang_costs_only_its_design(trouble, error):
    options = {**SMALL, "max_evaluations": 20, "initial": [0.51, 0, 0, 0]}
    expected = optimize(troubled(lambda: 1 / 0), on_error="fail", **options)
    result = optimize(troubled(trouble), workers=2, timeout=1, on_error="fail", **options)
    assert same(result, expected) and result.failures == expected.failures > 0
    with pytest.raises(error) as caught:
        optimize(troubled(trouble), workers=2, timeout=1, **options)
    assert "0.51" in " ".join(caught.value.__notes__)


def test_a_retry_survives_a_workers_death(tmp_path):
    flag = tmp_path / "died"
    problem = toy(lambda x: (x[0], x[1]) if flag.exists() else (flag.touch(), os._exit(1)))
    assert optimize(problem, workers=2, retries=1, **SMALL).failures == 0


def test_a_function_that_cannot_travel_is_no_failed_design():
    lock = threading.Lock()
    with pytest.raises(OSError, match="cannot be sent"):
        optimize(toy(lambda x: lock and zdt1(x)), workers=2, on_error="fail", **SMALL)


def test_a_dask_client_with_a_time_limit():
    options = {**SMALL, "initial": [0.51, 0, 0, 0], "on_error": "fail", "max_evaluations": 20}
    with distributed.Client(
        n_workers=2, processes=False, dashboard_address=None, host="127.0.0.1", protocol="tcp"
    ) as client:
        result = optimize(troubled(lambda: time.sleep(99)), workers=client, timeout=1, **options)
    assert same(result, optimize(troubled(lambda: 1 / 0), **options)) and result.failures
