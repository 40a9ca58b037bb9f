"""`deap-ahx score`."""

from pathlib import Path

import click

from deap_ahx.cli.display import FILE, show, show_scores


@click.command()
@click.argument("file", type=FILE)
@click.option("--problem", help="A benchmark, or model.py:problem for its objectives' names and directions.")
@click.option("--n-obj", type=int, help="A benchmark's number of objectives.")
@click.option("--front", type=FILE, help="A reference front for IGD, in place of the benchmark's.")
@click.option("--reference", help="The hypervolume's reference point, such as 2,2.")
def score(file: Path, problem: str | None, n_obj: int | None, front: Path | None, reference: str | None) -> None:
    """Measure the non-dominated points in FILE, a table of objective values from any tool."""
    import numpy as np

    from deap_ahx import checks
    from deap_ahx.indicators import non_dominated
    from deap_ahx.problems.problem import Problem
    from deap_ahx.tables import read_table

    table = read_table(file)
    corner = None if reference is None else checks.floats("--reference", reference.split(","))
    front_table = read_table(front) if front else None
    if problem:
        from deap_ahx.problems.loading import load_problem

        model = load_problem(problem, n_obj=n_obj)
    else:
        width = len(corner) if corner is not None else (front_table or table).objective_count
        model = Problem(None, [0], [0], n_obj=width)
    truth = front_table.columns(model.objective_names, "objectives") if front_table else None
    truth = model.front() if truth is None and hasattr(model, "front") else truth
    corner = getattr(model, "hv_reference", None) if corner is None else corner
    if truth is None and corner is None:
        raise ValueError("there is nothing to measure against; give a benchmark as --problem, --front or --reference")
    if corner is not None:
        corner = checks.one_each("--reference", corner, model.n_obj, "objective")

    f = table.columns(model.objective_names, "objectives")
    if "violation" in table.header:
        f = f[table.columns(["violation"], "violation")[:, 0] <= 0]
    f = f[non_dominated(np.where(model.maximize, -f, f))]
    show("points", f"{len(f)} feasible and non-dominated, of {len(table.rows)}")
    show_scores(f, truth, corner, model.maximize)
