"""The cache of compiled code, on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from support import PAIRS, ROOT

EVALUATE = """
from deap_ahx import get_problem
print(get_problem("zdt1", n_var=2)([0, 1]))
"""


@pytest.fixture
def install(tmp_path):
    return shutil.copytree(ROOT / "deap_ahx", tmp_path / "deap_ahx", ignore=shutil.ignore_patterns("__pycache__"))


@pytest.fixture
def python(install):
    def run(*arguments, **settings):
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(install.parent / "home")) | settings
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=install.parent, env=environment, capture_output=True, text=True, check=True)

    return run


def make_read_only(install):
    """A file in each cache folder's place, since permissions do not stop root."""
    for package in list(install.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()


def test_a_read_only_install_caches_in_the_home_folder_until_a_helper_is_edited(install, python):
    make_read_only(install)
    first, second = (python("-c", EVALUATE) for _ in range(2))
    assert first.stdout == second.stdout == "[ 0. 10.]\n"
    assert first.stderr.count("\n") == 1
    assert "compiling for this machine, which takes a few seconds" in first.stderr
    assert not second.stderr
    with (install / "schemes/pool.py").open("a") as source:
        source.write("# edited\n")
    assert "compiling" in python("-c", EVALUATE).stderr


def test_a_full_disk_does_not_stop_the_work(python):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    ended = python("-B", "-c", no_room + EVALUATE)
    assert ended.stdout == "[ 0. 10.]\n"
    assert "cannot keep its compiled code" in ended.stderr


def test_an_emptied_or_cut_off_file_is_replaced(install, python):
    python("-c", EVALUATE)
    for pattern, share in ("*.nbi", 0), ("*.nbc", 0.5):
        (file,) = install.rglob(pattern)
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        assert python("-c", EVALUATE).stdout == "[ 0. 10.]\n"
    assert not python("-c", EVALUATE).stderr


def test_two_kinds_of_processor_share_no_file(install, python):
    python("-c", EVALUATE)
    python("-c", EVALUATE, NUMBA_CPU_NAME="generic")
    assert len(list(install.rglob("*.nbi"))) == 2


EVERY_PAIRING = f"""
from deap_ahx import Problem, optimize
for algorithm, crossover in {PAIRS}:
    for problem in "dtlz2", Problem(lambda x: (x[0], -x[0]), [0], [1]):
        optimize(problem, algorithm=algorithm, crossover=crossover, pop_size=8, max_evaluations=24, seed=1)
optimize("zdt1", algorithm="auto", max_evaluations=17, seed=1)
"""


def test_every_pairing_runs_without_compiling(install, python):
    assert not python("-c", EVERY_PAIRING, NUMBA_DISABLE_JIT="1").stderr
    assert not list(install.rglob("*.nbi"))


def test_a_model_needs_one_kernel_and_the_first_designs_none(install, python):
    program = "from deap_ahx import *; optimize(Problem(sorted, [0, 0], 1), algorithm='auto', max_evaluations=9)"
    python("-c", "from deap_ahx import Optimizer; Optimizer('zdt1', algorithm='auto').suggest(6)")
    assert not list(install.rglob("*.nbi"))
    python("-c", program)
    assert [file.name.split("-")[0][:15] for file in install.rglob("*.nbi")] == ["breeding._breed"]


def test_the_command_runs_with_no_cache_at_all(install, python):
    make_read_only(install)
    (install.parent / "home").touch()
    ended = python("-m", "deap_ahx", "run", "zdt1", "--algorithm", "auto", "--evaluations", "20")
    assert "20 evaluations" in ended.stdout
    assert "set NUMBA_CACHE_DIR" in ended.stderr
    assert (install.parent / "results/front.png").exists()
