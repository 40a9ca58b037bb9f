"""`deap-ahx fronts`."""

from pathlib import Path

import click

from deap_ahx.cli.display import FOLDER


@click.command()
@click.option("--out", type=FOLDER, default="reference_fronts", help="A folder.")
def fronts(out: Path) -> None:
    """Write the benchmarks' Pareto fronts as CSV."""
    from deap_ahx.benchmarks.catalogue import PROBLEMS, write_fronts

    write_fronts(out)
    click.echo(f"wrote {len(PROBLEMS)} fronts to {out}")
