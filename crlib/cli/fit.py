"""`crlib fit`."""

import warnings
from typing import Any

import click

import crlib
from crlib.cli.data import data_options, read
from crlib.cli.options import Numbers
from crlib.cli.output import check_distinct, draw, output_options, print_json, table_option

FILES = ("file", "out", "plot", "table")
TRIM = Numbers(
    "auto|bootstrap|none|start,end", {word: word for word in ("auto", "bootstrap", "none")}
)


@click.command()
@data_options
@click.option(
    "--copula",
    multiple=True,
    help="Families to assume, such as clayton.  [default: free; clayton with --tau or a kernel]",
)
@click.option("--tau", type=float, help="Sieve: assume this tau; then nothing need be excluded.")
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
@output_options
@table_option
def fit(as_json: bool, **options: Any) -> None:
    """Estimate the dependence between competing risks from the table in FILE.

    FILE is delimited text, Excel, Stata, SPSS, SAS, R or Parquet. Options that take several values
    can be repeated, or given a list with commas.
    """
    from crlib.doubts import doubts
    from crlib.reporting import plain

    arguments = fit_arguments(options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", crlib.StatisticalWarning)
        result = crlib.fit(**arguments)
    if options["out"]:
        crlib.save(result, options["out"])
    in_summary = set() if as_json else {message for _, message in doubts(result)}
    for warning in caught:
        if str(warning.message) not in in_summary:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    if as_json:
        print_json(plain.of_fit(result))
    else:
        click.echo(crlib.summary(result))
    if not result["converged"].any():
        raise click.ClickException("No family's fit converged.")
    if options["table"]:
        crlib.export(result, options["table"])
    draw("overview", result, options["plot"])


def fit_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `crlib.fit` that the command's parsed options give."""
    check_distinct(*(options[name] for name in FILES))
    if options["plot"] and options["method"] != "sieve":
        raise click.UsageError("--plot draws a sieve fit. Leave out --method or --plot.")
    estimated = options["tau"] is None
    found = read(options["file"], {k: v for k, v in options.items() if k not in FILES}, estimated)
    return found | ({"trim": None} if found.get("trim") == "none" else {})


def notebook_arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    """The same from a notebook's parameters, which are named after the options.

    A list repeats an option and a dict gives its NAME=VALUE words. z1=None means 'none'.
    """
    words = []
    for name, value in ((x.name, parameters.get(x.name or "")) for x in fit.params):
        flag = f"--{name}".replace("_", "-")
        if (name, value) in (("form", "smooth"), ("ties", "auto")):
            value = None
        if name in ("z1", "z2") and value in (None, name):
            value = None if value or parameters.get("excluded") else "none"
        if isinstance(value, dict):
            value = [f"{key}={_with_commas(each)}" for key, each in value.items()]
        elif name in ("bandwidth", "at", "trim") and value is not None:
            value = _with_commas(value)
        if name == "drop_missing":
            words += [flag] * bool(value)
        elif name != "file" and value is not None:
            words += [
                f"{flag}={x}" for x in (value if isinstance(value, list | tuple) else [value])
            ]
    options = fit.make_context("fit", [*words, "--", str(parameters["file"])]).params
    return fit_arguments({name: value for name, value in options.items() if name != "as_json"})


def _with_commas(value: Any) -> str:
    several = isinstance(value, list | tuple)
    return (
        ",".join(map(_with_commas, value)) if several else "none" if value is None else str(value)
    )
