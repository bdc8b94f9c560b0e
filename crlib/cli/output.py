"""The options that say where a result goes."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import UsersPath
from crlib.files import check_netcdf_name, write_atomically

OUTPUTS = ("as_json", "out", "plot", "table")


class NewFile(UsersPath):
    """Checked before the work starts, so that no result is lost to a mistyped folder."""

    def __init__(self, *suffixes: str, check: Callable[[Path], object] = str) -> None:
        super().__init__(dir_okay=False, writable=True, path_type=Path)
        self.suffixes, self.check = suffixes, check

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = super().convert(value, param, ctx)
        try:
            self.check(path)
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if not path.parent.is_dir():
            self.fail(f"There is no folder {str(path.parent)!r}.", param, ctx)
        if self.suffixes and path.suffix.lower() not in self.suffixes:
            self.fail(f"It needs a file name that ends in {', '.join(self.suffixes)}.", param, ctx)
        return path


class Writer(click.Command):
    """A command that refuses to write over another of its files, under whatever name."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        paths = {name: x.resolve() for name, x in ctx.params.items() if isinstance(x, Path)}
        files = {
            name: (x.stat().st_dev, x.stat().st_ino) if x.exists() else x
            for name, x in paths.items()
        }
        if any(list(files.values()).count(files[name]) > 1 for name in files.keys() & OUTPUTS):
            ctx.fail("The files to read and write must differ, or one would be overwritten.")
        return rest


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print only JSON on standard output."
)
out_option = click.option(
    "--out", type=NewFile(check=check_netcdf_name), help="Save the result as netCDF."
)
plot_option = click.option(
    "--plot",
    type=NewFile(".png", ".pdf", ".svg", ".jpg", ".eps"),
    help="Draw the result to this .png, .pdf or .svg file.",
)
table_option = click.option(
    "--table",
    type=NewFile(".tex", ".md", ".csv"),
    help="Write the tables of tau and the effects to this .tex, .md or .csv file.",
)


def print_json(result: Any) -> None:
    from crlib.reporting import plain

    special = {"fit": plain.of_fit, "effects": plain.of_effects, "leak sensitivity": plain.of_leaks}
    dims = [x for x in ("assumed_tau", "risk", "term", "obs", "t") if x in result.dims]
    convert = special.get(result.attrs["kind"], lambda x: plain.by_family(x, *dims))
    click.echo(json.dumps(convert(result), indent=2))


def report(result: Any, options: dict[str, Any]) -> None:
    """Saved first, so that nothing is lost if the printing fails."""
    if options["out"]:
        crlib.save(result, options["out"])
    if options["as_json"]:
        print_json(result)
    else:
        click.echo(crlib.summary(result))


def draw(name: str, result: Any, path: Path | None) -> None:
    """With the function of `crlib.plots` that has this name."""
    if path:
        import matplotlib

        matplotlib.use("agg")
        figure = getattr(crlib.plots, name)(result)
        write_atomically(path, lambda x: figure.savefig(x, dpi=150, format=path.suffix[1:]))
