"""`deap-ahx run`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from deap_ahx import defaults
from deap_ahx.cli import second_core
from deap_ahx.cli.display import FILE, FOLDER, show, show_scores
from deap_ahx.progress import progress_bar

if TYPE_CHECKING:
    from deap_ahx.engine.result import Result


@click.command()
@click.argument("problem")
@click.option("--algorithm", default=defaults.ALGORITHM, help="nsga2, spea2, smsemoa, moead or ima.")
@click.option("--crossover", default=defaults.CROSSOVER, help="ahx, ahx+, hbx, de, sbx, sbx-clip, dei, jgbl or frrmab.")
@click.option("--evaluations", "max_evaluations", default=defaults.MAX_EVALUATIONS, help="The budget.")
@click.option("--pop-size", default=defaults.POP_SIZE, help="The population.")
@click.option("--seed", type=int, help="Repeats a run.  [default: drawn and printed]")
@click.option("--out", type=FOLDER, default="results", help="The folder for front.csv and front.png.")
@click.option("--n-var", type=int, help="A benchmark's number of variables.")
@click.option("--n-obj", type=int, help="A benchmark's number of objectives.")
@click.option("--normalize/--no-normalize", default=True, help="Measure objectives by their ranges.")
@click.option("--initial", type=FILE, help="Designs to start from, such as an earlier front.csv.")
@click.option("--unique", is_flag=True, help="Never evaluate a design twice.")
@click.option("--workers", type=int, help="Processes that evaluate; -1 for every core.")
@click.option("--batch-size", type=int, help="Children evaluated together.")
@click.option("--on-error", default="raise", help="raise, or fail to count the design as failed.")
@click.option("--retries", default=0, help="Further attempts after an error.")
@click.option("--timeout", type=float, help="Seconds that one evaluation may take.")
@click.option("--checkpoint", type=FILE, help="Saved after each generation, and resumed from if it exists.")
def run(problem: str, out: Path, checkpoint: Path | None, **options: Any) -> None:
    """Optimise PROBLEM: a benchmark such as zdt1, or model.py:problem."""
    with second_core.painter() as paint:
        from deap_ahx.engine.evaluation import Policy
        from deap_ahx.engine.optimize import finish, prepare
        from deap_ahx.problems.loading import load_problem, one_line

        policy = Policy(*(options.pop(key) for key in ("workers", "on_error", "retries", "timeout")))
        loaded = load_problem(problem, n_var=options.pop("n_var"), n_obj=options.pop("n_obj"))
        optimizer = prepare(loaded, policy, checkpoint, **options)
        out.mkdir(parents=True, exist_ok=True)
        if optimizer.evaluations:
            click.echo(f"resuming {checkpoint} at {optimizer.evaluations:,} evaluations", err=True)
        started, stop = time.monotonic(), None
        try:
            with (
                second_core.compiler(options["algorithm"], options["crossover"]),
                progress_bar("evaluations", options["max_evaluations"], lambda: optimizer.evaluations),
            ):
                finish(optimizer, policy, checkpoint)
        except (Exception, KeyboardInterrupt) as error:
            stop = error

        result, kept = optimizer.result(), ""
        if len(result.x):
            result.to_csv(out / "front.csv")
            kept = f"; the front so far is in {out / 'front.csv'}"
        if stop is None or isinstance(stop, KeyboardInterrupt):
            if len(result.x):
                with paint(result.f, out / "front.png", **result._plot_options()):
                    _summarise(result, time.monotonic() - started)
                show("saved", f"{out / 'front.csv'}, {out / 'front.png'}")
            else:
                _summarise(result, time.monotonic() - started)
        if isinstance(stop, KeyboardInterrupt):
            raise click.Abort
        if stop is not None:
            raise ValueError(f"stopped after {result.evaluations:,} evaluations by {one_line(stop)}{kept}")
        if not len(result.x):
            raise ValueError("no evaluation succeeded, so there is no front")


def _summarise(result: "Result", seconds: float) -> None:
    from deap_ahx.problems.benchmark import Benchmark

    click.echo(repr(result))
    if isinstance(result.problem, Benchmark) and len(result.f):
        show_scores(result.f, result.problem.front(), result.problem.hv_reference, result.problem.maximize)
    show("time", f"{seconds:.2f} s")
