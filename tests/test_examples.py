"""The examples, and the code in the README and the docs, run as they are written."""

import re
import runpy
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:A class named", "error:the crossover")

PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()]


@pytest.fixture
def run_example(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("algorithm", ["nsga2", "spea2", "smsemoa", "moead"])
@pytest.mark.parametrize(("crossover", "problem"), [("ahx", "dtlz2"), ("sbx", "zdt1")])
def test_algorithm_examples_improve_on_the_first_population(run_example, tmp_path, algorithm, crossover, problem):
    def distance(budget):
        out = run_example(f"{algorithm}.py", "--problem", problem, "--crossover", crossover, "--evaluations", budget)
        return float(re.search(r"IGD ([\d.]+)", out)[1])

    assert distance("1550") < 0.7 * distance("100")
    assert (tmp_path / f"{algorithm}-{crossover}-{problem}.png").exists()


def test_one_line_swap(run_example):
    sbx, ahx = map(float, re.findall(r"hypervolume +([\d.]+)", run_example("one_line_swap.py")))
    assert ahx > 11.5 > sbx


def test_gearbox(run_example):
    out = run_example("gearbox.py")
    assert re.search(r"teeth +17\n", out) and 2770 < float(re.search(r"volume: (\S+)", out)[1]) < 2790


def test_external_program(run_example, tmp_path):
    assert re.search(r"interrupted after 100 .*200 evaluations, \d+ failed", run_example("external_program.py"), re.S)
    assert (tmp_path / "truss.csv").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_docs_runs(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "page.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)))
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("[a-z]*/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_slow_simulator(run_example, tmp_path):
    plain, assisted = map(int, re.findall(r"(\d+) non-dominated", run_example("slow_simulator.py")))
    assert assisted > 2 * plain and (tmp_path / "slow-simulator.png").exists()
