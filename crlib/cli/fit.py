"""`crlib fit`."""

import json
import warnings
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.data import check_outputs, data_options, read
from crlib.cli.options import NewFile, Numbers

TRIM = Numbers(
    "auto|bootstrap|none|start,end", {word: word for word in ("auto", "bootstrap", "none")}
)


@click.command()
@data_options
@click.option("--copula", multiple=True, help="Families, such as clayton or free.  [default: all]")
@click.option("--method", default="sieve", help="sieve, kernel or pooled.")
@click.option(
    "--leak",
    multiple=True,
    metavar="COLUMN=NUMBER",
    help="Sieve: an excluded covariate's direct effect on the other risk.",
)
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

    check_outputs(file, out, plot)
    if plot and options["method"] != "sieve":
        raise click.UsageError("--plot draws a sieve fit. Leave out --method or --plot.")
    usable = [k for k, each in FAMILIES.items() if each.parametric or options["method"] == "sieve"]
    options = {"copula": usable} | read(file, options)
    if options.get("trim") == "none":
        options["trim"] = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", crlib.StatisticalWarning)
        result = crlib.fit(**options)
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
