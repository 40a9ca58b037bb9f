"""The cache of compiled code, on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

EVALUATE = """
from deap_ahx import get_problem
problem = get_problem("zdt1", n_var=2)
print(problem([0, 1]), len(problem.objective.stats.cache_hits))
"""


@pytest.fixture
def install(tmp_path):
    return shutil.copytree(ROOT / "deap_ahx", tmp_path / "deap_ahx", ignore=shutil.ignore_patterns("__pycache__"))


@pytest.fixture
def python(install):
    def run(*arguments):
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(install.parent / "home"))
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
    assert (first.stdout, second.stdout) == ("[ 0. 10.] 0\n", "[ 0. 10.] 1\n")
    assert first.stderr.count("\n") == 1 and "compiling" in first.stderr and not second.stderr
    with (install / "schemes/pool.py").open("a") as source:
        source.write("# edited\n")
    assert python("-c", EVALUATE).stdout == "[ 0. 10.] 0\n"


def test_the_command_runs_with_no_cache_at_all(install, python):
    make_read_only(install)
    (install.parent / "home").touch()
    ended = python("-m", "deap_ahx", "run", "zdt1", "--evaluations", "200")
    assert "200 evaluations" in ended.stdout and "set NUMBA_CACHE_DIR" in ended.stderr
    assert (install.parent / "results/front.png").exists()
