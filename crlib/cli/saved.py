"""`crlib effects`, `crlib contrast` and `crlib predict`, which work from a saved fit."""

from pathlib import Path
from typing import Any

import click

import crlib
from crlib.api.options import LaterLevel
from crlib.cli.data import read_file, reading_options
from crlib.cli.options import EXISTING_FILE, assignments, flags, numbers, stacked
from crlib.cli.output import (
    NewFile,
    Writer,
    draw,
    json_option,
    out_option,
    plot_option,
    print_json,
    report,
    table_option,
)
from crlib.files import PACKINGS, TABLES, TYPED, check_netcdf_name, table_kind, write_table


def _is_table(path: Path) -> bool:
    """Otherwise it is netCDF. A name that promises anything else is refused."""
    found = path.suffix.lower() in (*TABLES, *PACKINGS)
    (table_kind if found else check_netcdf_name)(path)
    return found


fit_options = stacked(
    click.argument("saved", metavar="FIT", type=EXISTING_FILE),
    click.option("--copula", help="One of the fit's families.  [default: all, or the first]"),
    flags(level=LaterLevel),
)
curve_options = stacked(
    click.option("--t", type=numbers, help="Times, with commas.  [default: 50 even steps]"),
    click.option(
        "--id", help="The column that tells whose episodes rows are.  [default: the fit's]"
    ),
    json_option,
    click.option(
        "--out", type=NewFile(check=_is_table), help="Write a table such as .csv, or netCDF."
    ),
    plot_option,
    reading_options,
)


def _opened(saved: Path, copula: str | None) -> Any:
    from crlib.api.prediction import sieve_fit
    from crlib.results import one_copula

    fit = sieve_fit(saved, "This command")
    return one_copula(fit, copula) if copula else fit


def _table(fit: Any, file: Path, options: dict[str, Any]) -> Any:
    """With its columns spelt as the fit's, and as --id."""
    from crlib.api.subjects import covariate_ranges
    from crlib.reading.preparation import find_column
    from crlib.results import settings_of

    table, settings = read_file(file, options), settings_of(fit)
    timing = [settings["columns"].get(x) for x in ("id", "entry", "time", "start", "end")]
    names = filter(None, [*covariate_ranges(settings), *timing, options["id"]])
    return table.rename(columns={find_column(table, name): name for name in names})


def _deliver(result: Any, as_json: bool, out: Path | None, plot: Path | None, **_: Any) -> None:
    """Curves as JSON, as CSV with one row for each point, or as a file."""
    from crlib.reporting.tables import CSV, as_csv, inert_text
    from crlib.results import BOUNDS

    def rows() -> Any:
        wide = result.drop_dims("bound").drop_vars(["aic", "label"], errors="ignore")
        for name in [name for name in result if "bound" in result[name].dims]:
            for end in BOUNDS:
                wide[f"{name.removesuffix('_ci')}_{end}"] = result[name].sel(bound=end, drop=True)
        order = [name for name in ("copula", "risk", "obs", "t") if name in wide.dims]
        return wide.to_dataframe(order).reset_index()

    if out and _is_table(out):
        write_table(rows() if table_kind(out)[0] in TYPED else inert_text(rows()), out, **CSV)
    elif out:
        crlib.save(result, out)
    if as_json:
        print_json(result)
    elif not out:
        click.echo(as_csv(rows()), nl=False)
    draw("curves", result, plot)


@click.command(cls=Writer)
@fit_options
@click.option("--reference", multiple=True, metavar="COLUMN=LEVEL", help="A reference level.")
@json_option
@out_option
@plot_option
@table_option
def effects(
    saved: Path, copula: str | None, level: float | None, reference: list[str], **output: Any
) -> None:
    """Show the covariates' effects in FIT, a file saved by `crlib fit --out`."""
    if level and output["table"]:
        raise click.UsageError("--table has the fit's own level. Leave out --level, or refit.")
    fit, levels = _opened(saved, copula), assignments("--reference", "COLUMN=LEVEL", reference)
    report(result := crlib.effects(fit, reference=levels, level=level), output)
    if output["table"]:
        crlib.export(fit, output["table"], reference=levels)
    draw("effects", result, output["plot"])


@click.command(cls=Writer)
@fit_options
@click.option("--before", multiple=True, metavar="COLUMN=VALUE", help="One setting.")
@click.option("--after", multiple=True, metavar="COLUMN=VALUE", help="The other.")
@click.option("--before-file", type=EXISTING_FILE, help="In place of --before: rows, or episodes.")
@click.option("--after-file", type=EXISTING_FILE, help="In place of --after.")
@curve_options
def contrast(saved: Path, copula: str | None, **options: Any) -> None:
    """Compare latent survival, mean time and incidence between two settings, and print CSV.

    Covariates that are not set stay at their medians or most common levels.
    """
    fit, both = _opened(saved, copula), []
    for name in ("before", "after"):
        words, file = options[name], options[f"{name}_file"]
        if bool(words) == bool(file):
            raise click.UsageError(f"Give either --{name} or --{name}-file.")
        both.append(
            _table(fit, file, options) if file else assignments("A setting", "COLUMN=VALUE", words)
        )
    result = crlib.contrast(
        fit, both[0], both[1], options["t"], level=options["level"], id=options["id"]
    )
    _deliver(result, **options)


@click.command(cls=Writer)
@fit_options
@click.argument("file", type=EXISTING_FILE)
@curve_options
def predict(saved: Path, file: Path, copula: str | None, **options: Any) -> None:
    """Predict latent survival and incidence from FIT for each row of FILE, and print CSV.

    The column `obs` is the row's line in FILE. For episodes it is the subject's id.
    """
    fit = _opened(saved, copula)
    table = _table(fit, file, options)
    result = crlib.predict(fit, table, options["t"], level=options["level"], id=options["id"])
    if "obs" not in result.coords:
        result = result.assign_coords(obs=table.index.values)
    _deliver(result, **options)
