"""`deap-ahx score`."""

from pathlib import Path

import click

from deap_ahx.cli.display import FILE, show, show_scores
from deap_ahx.cli.reading import column_options, read_objectives, table_in


@click.command()
@click.argument("file", type=FILE)
@column_options
@click.option("--n-obj", type=int, help="A benchmark's number of objectives.")
@click.option("--front", type=FILE, help="A reference front for IGD, in place of the benchmark's.")
@click.option("--reference", help="The hypervolume's reference point, such as 2,2.")
@click.option("--runs", is_flag=True, help="Score each of the file's runs, which blank or # lines part.")
def score(
    file: Path,
    problem: str | None,
    n_obj: int | None,
    front: Path | None,
    reference: str | None,
    runs: bool,
    **choice: str,
) -> None:
    """Measure the non-dominated points in FILE, a table of objective values from any tool."""
    import numpy as np

    from deap_ahx.common import checks
    from deap_ahx.pareto.indicators import non_dominated
    from deap_ahx.tables import read_table
    from deap_ahx.tables.columns import likely_objectives, points

    model = None
    if problem:
        from deap_ahx.engine.loading import load_problem

        model = load_problem(problem, n_obj=n_obj)
    table, front_table = table_in(file, model, choice["columns"]), read_table(front) if front else None
    corner = None if reference is None else checks.floats("--reference", reference.split(","))
    count = len(corner) if corner is not None else len(likely_objectives(front_table)) if front_table else None
    _, names, maximize, f, violation = read_objectives(table, model, count, **choice)
    truth = model.front() if model and hasattr(model, "front") else None
    if front_table:
        numbered = model.objective_names if model else [f"f{k + 1}" for k in range(len(names))]
        truth = points(front_table, names if front_table.places(names) else numbered, "objectives")
    corner = getattr(model, "hv_reference", None) if corner is None else corner
    if truth is None and corner is None:
        raise ValueError("there is nothing to measure against; give a benchmark as --problem, --front or --reference")
    if corner is not None:
        corner = checks.one_each("--reference", corner, len(names), "objective")

    show("columns", ", ".join(name + " (maximised)" * bool(more) for name, more in zip(names, maximize, strict=True)))
    if len(table.runs) > 1 and not runs:
        show("runs", f"{len(table.runs):,} runs are merged here; --runs scores each")
    for number, rows in enumerate(table.runs if runs else [slice(None)], 1):
        if runs:
            show("\nrun", number)
        best = f[rows][violation[rows] == 0]
        best = best[non_dominated(np.where(maximize, -best, best))]
        show("points", f"{len(best)} feasible and non-dominated, of {len(f[rows])}")
        show_scores(best, truth, corner, maximize)
