"""`crlib sweep`."""

from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import EXISTING_FILE


@click.command()
@click.argument("file", type=EXISTING_FILE)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True,
              help="The folder for results.nc and the executed notebooks.")  # fmt: skip
@click.option("--notebook", type=EXISTING_FILE, help="Run your own notebook in each cell.")
@click.option("--workers", type=int, help="Cores to use here; all by default.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the cells on this Dask cluster.")
@click.option("--timeout", type=float, metavar="SECONDS", help="The most that a cell may take.")
@click.option("--dry-run", is_flag=True, help="List the cells and run nothing.")
@click.option("--progress/--no-progress", default=True, help="Show a progress bar.")
def sweep(file: Path, out: Path, **options: Any) -> None:
    """Run a notebook for each cell of the grid in FILE.

    Finished cells in the folder are reused, so the same command resumes a stopped sweep.
    """
    from crlib.sweeping.folder import marker

    completed = marker(crlib.sweep(file, out, **options), "completed")
    where = "" if options["dry_run"] else f" Results: {out / 'results.nc'}"
    click.echo(f"{int(completed.sum())} of {completed.size} cells are done.{where}")
