"""`crlib sensitivity`."""

from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.data import data_options, read
from crlib.cli.options import Numbers
from crlib.cli.output import check_distinct, draw, output_options, print_json, table_option


@click.command()
@data_options
@click.option("--copula", multiple=True, help="One family or several.  [default: clayton]")
@click.option(
    "--tau",
    type=Numbers("numbers"),
    help="The values to assume, with commas between.  [default: tenths from -0.4 to 0.8]",
)
@output_options
@table_option
def sensitivity(file: Path, as_json: bool, **options: Any) -> None:
    """Show how the effects in FILE move with an assumed tau. No covariate need be excluded."""
    from crlib.reporting import plain

    out, plot, table = (options.pop(name) for name in ("out", "plot", "table"))
    check_distinct(file, out, plot, table)
    result = crlib.tau_sensitivity(**read(file, options | {"leak": ()}, needs_exclusion=False))
    if out:
        crlib.save(result, out)
    if as_json:
        print_json(plain.by_family(result, "assumed_tau", "risk", "term", "t"))
    else:
        click.echo(crlib.summary(result))
    if table:
        crlib.export(result, table)
    draw("tau_sensitivity", result, plot)
