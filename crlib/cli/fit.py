"""`crlib fit`."""

import json
import warnings
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import EXISTING_FILE, NewFile, Numbers, given

READING = ("sheet", "encoding", "delimiter", "decimal")
COLUMNS = ("time", "cause", "z1", "z2", "controls", "categorical", "entry", "weights")
CAUSES = ("risk1", "risk2", "censored")
TRIM = Numbers(
    "auto|bootstrap|none|start,end", {word: word for word in ("auto", "bootstrap", "none")}
)


@click.command()
@click.argument("file", type=EXISTING_FILE)
@click.option("--time", default="time", help="The column of durations.")
@click.option("--cause", multiple=True, default=["cause"],
              help="The column of causes; or repeat it for one indicator column each.")  # fmt: skip
@click.option("--z1", help="The covariate that moves only risk 1, or 'none'.  [default: z1]")
@click.option("--z2", help="The covariate that moves only risk 2, or 'none'.  [default: z2]")
@click.option("--controls", multiple=True, help="Covariates that may move both risks.")
@click.option("--categorical", multiple=True, help="Numeric covariates to read as categories.")
@click.option("--entry", help="The column of delayed entry times.")
@click.option("--weights", help="The column of frequency weights.")
@click.option("--risk1", multiple=True, help="The values of the cause that mean risk 1.")
@click.option("--risk2", multiple=True, help="The values that mean risk 2.")
@click.option("--censored", multiple=True, help="The values that mean censored.")
@click.option("--drop-missing", is_flag=True, help="Drop rows with missing values, and count them.")
@click.option("--sheet", help="The Excel sheet.")
@click.option("--encoding", help="The text encoding, such as cp1250.")
@click.option("--delimiter", help="One character, 'tab' or 'space'.")
@click.option("--decimal", help="The decimal mark, '.' or ','.")
@click.option("--copula", multiple=True, help="clayton, gumbel, frank, joe, amh.  [default: all]")
@click.option("--method", default="sieve", help="sieve, kernel or pooled.")
@click.option("--level", default=0.95, help="The confidence level.")
@click.option("--basis", type=Numbers("time,covariate"), help="Sieve: fixed basis sizes.")
@click.option("--form", help="Sieve: controls act in a 'smooth' or a 'proportional' way.")
@click.option("--ties", help="Sieve: auto, exact, up, nearest, down or periods.")
@click.option("--bandwidth", type=Numbers(), help="Kernel methods: in the covariates' units.")
@click.option("--kernel", help="Kernel methods: epanechnikov, biweight or triweight.")
@click.option("--bootstrap", type=int, help="Kernel methods: the number of draws.")
@click.option("--seed", type=int, help="Kernel methods: the bootstrap's seed.")
@click.option("--at", type=Numbers("z1,z2"), help="Kernel: the point of evaluation.")
@click.option("--trim", type=TRIM, help="Kernel: the times to average over.")
@click.option("--average", help="Kernel: over the 'grid' or the 'observed' times.")
@click.option("--json", "as_json", is_flag=True, help="Print only JSON on standard output.")
@click.option("--out", type=NewFile(), help="Save the fit as netCDF, for crlib.load.")
@click.option("--plot", type=NewFile(), help="Draw the fit to this .png, .pdf or .svg file.")
def fit(file: Path, as_json: bool, out: Path | None, plot: Path | None, **options: Any) -> None:
    """Estimate the dependence between two risks from the table in FILE.

    FILE is delimited text, Excel, Stata, SPSS, SAS or Parquet. Options that take several values
    can be repeated, or given a list with commas.
    """
    from crlib.api.doubts import doubts
    from crlib.api.report import as_dict
    from crlib.copulas import FAMILIES

    _check_outputs(file, out, plot, options["method"])
    table = crlib.read_table(file, **{name: options.pop(name) for name in READING})
    data = crlib.prepare(table, **_data_options(table, options))
    copulas = _split(options.pop("copula"), set())
    options = given(options)
    if options.get("trim") == "none":
        options["trim"] = None
    if isinstance(basis := options.get("basis"), list) and len(basis) == 4:
        options["basis"] = [basis[:2], basis[2:]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", crlib.StatisticalWarning)
        result = crlib.fit(**data, copula=[c.lower() for c in copulas] or list(FAMILIES), **options)
    in_summary = set() if as_json else {message for _, message in doubts(result)}
    for warning in caught:
        if str(warning.message) not in in_summary:
            click.echo(f"Warning: {warning.message}", err=True)
    click.echo(json.dumps(as_dict(result), indent=2) if as_json else crlib.summary(result))
    if out:
        crlib.save(result, out)
    if not result["converged"].any():
        raise click.ClickException("No family's fit converged.")
    if plot:
        import matplotlib

        matplotlib.use("agg")
        crlib.plots.overview(result).savefig(plot, dpi=150)


def _check_outputs(file: Path, out: Path | None, plot: Path | None, method: str) -> None:
    paths = [path.resolve() for path in (file, out, plot) if path]
    if len(set(paths)) < len(paths):
        raise click.UsageError("FILE, --out and --plot must differ, or one would be overwritten.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".eps"):
        raise click.UsageError("--plot needs a file name that ends in .png, .pdf or .svg.")
    if plot and method != "sieve":
        raise click.UsageError("--plot draws a sieve fit. Leave out --method or --plot.")


def _split(values: tuple[str, ...], whole: set[str]) -> list[str]:
    """Split lists at commas, except a name or label that itself holds one."""
    parts = ([value] if value.casefold() in whole else value.split(",") for value in values)
    return [part.strip() for each in parts for part in each]


def _data_options(table: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Takes the options of `prepare` out of `options`."""
    from crlib.reading.preparation import find_column

    found = {name: options.pop(name) for name in (*COLUMNS, *CAUSES, "drop_missing")}
    names = {name.casefold() for name in table.columns}
    for name in ("cause", "controls", "categorical"):
        found[name] = _split(found[name], names)
    cause = find_column(table, found["cause"][0])
    texts = [*table.attrs.get("value_labels", {}).get(cause, {}).values()]
    texts += [*table[[cause]].iloc[:, 0].unique()] if cause in table else []
    for name in CAUSES:
        found[name] = _split(found[name], names | {str(x).casefold() for x in texts}) or None
    # An excluded covariate that is neither named nor in the file is absent, if the other is there.
    absent = [name for name in ("z1", "z2") if found[name] is None and name not in names]
    for name in ("z1", "z2"):
        none = (found[name] or "").casefold() == "none" and "none" not in names
        found[name] = None if none or absent == [name] else found[name] or name
    return found
