"""The options that say where a result goes."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import NewFile, stacked
from crlib.files import check_netcdf_name

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print only JSON on standard output."
)
table_option = click.option(
    "--table",
    type=NewFile(".tex", ".md", ".csv"),
    help="Write the tables of tau and the effects to this .tex, .md or .csv file.",
)
output_options = stacked(
    json_option,
    click.option(
        "--out",
        type=NewFile(check=check_netcdf_name),
        help="Save the result as netCDF, for crlib.load.",
    ),
    click.option(
        "--plot",
        type=NewFile(".png", ".pdf", ".svg", ".jpg", ".eps"),
        help="Draw the result to this .png, .pdf or .svg file.",
    ),
)


def check_distinct(*files: Path | None) -> None:
    paths = [path.resolve() for path in files if path]
    if len(set(paths)) < len(paths):
        raise click.UsageError(
            "The files to read and write must differ, or one would be overwritten."
        )


def print_json(plain: Any) -> None:
    click.echo(json.dumps(plain, indent=2))


def draw(name: str, result: Any, path: Path | None) -> None:
    """With the function of `crlib.plots` that has this name."""
    if path:
        import matplotlib

        matplotlib.use("agg")
        plot: Callable[..., Any] = getattr(crlib.plots, name)
        plot(result).savefig(path, dpi=150)
