"""`crlib leak`."""

import json
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.data import check_outputs, data_options, read
from crlib.cli.options import NewFile


@click.command()
@data_options
@click.option("--copula", multiple=True, help="One family or several.  [default: clayton]")
@click.option(
    "--leak",
    multiple=True,
    metavar="COLUMN=NUMBERS",
    help="The leaks to try, with commas between.  [default: scaled to each covariate's effect]",
)
@click.option("--json", "as_json", is_flag=True, help="Print only JSON on standard output.")
@click.option("--out", type=NewFile(), help="Save the result as netCDF, for crlib.load.")
@click.option("--plot", type=NewFile(), help="Draw the result to this .png, .pdf or .svg file.")
def leak(file: Path, as_json: bool, out: Path | None, plot: Path | None, **options: Any) -> None:
    """Show how tau moves if an excluded covariate in FILE also moves the other risk."""
    from crlib.api.leak_report import as_dict

    check_outputs(file, out, plot)
    result = crlib.leak_sensitivity(**read(file, options))
    click.echo(json.dumps(as_dict(result), indent=2) if as_json else crlib.summary(result))
    if out:
        crlib.save(result, out)
    if plot:
        import matplotlib

        matplotlib.use("agg")
        crlib.plots.leak_sensitivity(result).savefig(plot, dpi=150)
