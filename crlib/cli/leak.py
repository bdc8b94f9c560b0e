"""`crlib leak`."""

from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.data import data_options, read
from crlib.cli.output import check_distinct, draw, output_options, print_json


@click.command()
@data_options
@click.option("--copula", multiple=True, help="One family or several.  [default: free]")
@click.option(
    "--leak",
    multiple=True,
    metavar="COLUMN=NUMBERS",
    help="The leaks to try, with commas between.  [default: scaled to each covariate's effect]",
)
@output_options
def leak(file: Path, as_json: bool, out: Path | None, plot: Path | None, **options: Any) -> None:
    """Show how tau moves if an excluded covariate in FILE also moves the other risk."""
    from crlib.reporting import plain

    check_distinct(file, out, plot)
    result = crlib.leak_sensitivity(**read(file, options))
    if out:
        crlib.save(result, out)
    if as_json:
        print_json(plain.of_leaks(result))
    else:
        click.echo(crlib.summary(result))
    draw("leak_sensitivity", result, plot)
