"""`crlib simulate` and `crlib sweep`."""

import filecmp
import shutil
import uuid
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.api.options import Rows, SampleOptions, SweepOptions
from crlib.cli.options import EXISTING_FILE, UsersPath, flags, given
from crlib.cli.output import NewFile
from crlib.files import TABLES, table_kind, write_table


@click.command()
@click.option("--out", type=NewFile(check=table_kind), required=True, help=", ".join(TABLES))
@flags(n=Rows, **SampleOptions.__annotations__)
def simulate(out: Path, **options: Any) -> None:
    """Write a simulated sample to try `crlib fit` on.

    Other data that are already at --out are kept beside it, under a name that starts "earlier-".
    """
    sample = crlib.simulate(**given(options))
    earlier = out.with_name(f"earlier-{uuid.uuid4().hex[:8]}-{out.name}")
    if out.exists():
        shutil.copy2(out, earlier)
    write_table(sample.to_pandas(), out)
    if earlier.exists() and filecmp.cmp(earlier, out, shallow=False):
        earlier.unlink()
    elif earlier.exists():
        click.echo(f"{out} held other data. They are kept in {earlier}.", err=True)
    facts = sample.attrs
    click.echo(
        f"Wrote {facts['n']:,} rows to {out}: {facts['copula']}, theta = {facts['theta']:.4g}, "
        f"tau = {facts['tau']:.4g}, seed {options['seed'] or facts['seed']}."
    )


@click.command()
@click.argument("file", type=EXISTING_FILE)
@click.option(
    "--out",
    type=UsersPath(file_okay=False, path_type=Path),
    required=True,
    help="The folder for results.nc and the executed notebooks.",
)
@click.option("--notebook", type=EXISTING_FILE, help="Run your own notebook in each cell.")
@flags(**SweepOptions.__annotations__)
def sweep(file: Path, out: Path, **options: Any) -> None:
    """Run a notebook for each cell of the grid in FILE.

    Finished cells in the folder are reused, so the same command resumes a stopped sweep.
    """
    from crlib.sweeping.folder import marker

    completed = marker(crlib.sweep(file, out, **given(options)), "completed")
    where = "" if options["dry_run"] else f" Results: {out / 'results.nc'}"
    click.echo(f"{int(completed.sum())} of {completed.size} cells are done.{where}")
