"""`crlib fit`, `crlib leak` and `crlib sensitivity`, which work from a table."""

import warnings
from typing import Any

import click

import crlib
from crlib.api.options import FitOptions
from crlib.checking.validation import valid
from crlib.cli.data import data_options, read
from crlib.cli.options import flags, numbers
from crlib.cli.output import (
    Writer,
    draw,
    json_option,
    out_option,
    plot_option,
    report,
    table_option,
)

DECLARED = FitOptions.__annotations__
sieve_options = flags(**{name: DECLARED[name] for name in ("level", "form", "ties", "workers")})


@click.command(cls=Writer)
@data_options
@click.option(
    "--copula",
    multiple=True,
    help="Families to assume, such as clayton.  [default: free; clayton with --tau or a kernel]",
)
@click.option(
    "--leak",
    multiple=True,
    metavar="COLUMN=NUMBER",
    help="Sieve: an excluded covariate's direct effect on the other risk.",
)
@flags(**DECLARED)
@json_option
@out_option
@plot_option
@table_option
def fit(**options: Any) -> None:
    """Estimate the dependence between competing risks from the table in FILE.

    FILE is delimited text, Excel, Stata, SPSS, SAS, R or Parquet. Options that take several values
    can be repeated, or given a list with commas.
    """
    arguments = fit_arguments(options)
    with warnings.catch_warnings():
        if not options["as_json"]:  # the summary has them
            warnings.simplefilter("ignore", crlib.StatisticalWarning)
        result = crlib.fit(**arguments)
    report(result, options)
    if not result["converged"].any():
        raise click.ClickException("No family's fit converged.")
    if options["table"]:
        crlib.export(result, options["table"])
    draw("overview", result, options["plot"])


@click.command(cls=Writer)
@data_options
@click.option("--copula", multiple=True, help="One family or several.  [default: free]")
@click.option(
    "--leak",
    multiple=True,
    metavar="COLUMN=NUMBERS",
    help="The leaks to try, with commas between.  [default: scaled to each covariate's effect]",
)
@sieve_options
@json_option
@out_option
@plot_option
def leak(**options: Any) -> None:
    """Show how tau moves if an excluded covariate in FILE also moves the other risk."""
    report(result := crlib.leak_sensitivity(**read(options)), options)
    draw("leak_sensitivity", result, options["plot"])


@click.command(cls=Writer)
@data_options
@click.option("--copula", multiple=True, help="One family or several.  [default: clayton]")
@click.option(
    "--tau",
    type=numbers,
    help="The values to assume, with commas between.  [default: tenths from -0.4 to 0.8]",
)
@sieve_options
@json_option
@out_option
@plot_option
@table_option
def sensitivity(**options: Any) -> None:
    """Show how the effects in FILE move with an assumed tau. No covariate need be excluded."""
    report(result := crlib.tau_sensitivity(**read(options, needs_exclusion=False)), options)
    if options["table"]:
        crlib.export(result, options["table"])
    draw("tau_sensitivity", result, options["plot"])


def fit_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `crlib.fit` that the command's parsed options give."""
    if options["plot"] and options["method"] not in (None, "sieve"):
        raise click.UsageError("--plot draws a sieve fit. Leave out --method or --plot.")
    found = read(options, needs_exclusion=options["tau"] is None)
    return found | ({"trim": None} if found.get("trim") == "none" else {})


def notebook_arguments(parameters: dict[str, Any]) -> dict[str, Any]:
    """The same from a notebook's parameters, which are named after the options.

    A list repeats an option and a dict gives its NAME=VALUE words. z1=None means 'none'.
    """
    words, defaults = [], valid("", FitOptions, {})
    for name, value in ((x.name, parameters.get(x.name or "")) for x in fit.params):
        flag = f"--{name}".replace("_", "-")
        value = None if value == defaults.get(name) else value
        if name in ("z1", "z2") and value is None and not parameters.get("excluded"):
            value = "none"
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
    return fit_arguments(fit.make_context("fit", [*words, "--", str(parameters["file"])]).params)


def _with_commas(value: Any) -> str:
    several = isinstance(value, list | tuple)
    return (
        ",".join(map(_with_commas, value)) if several else "none" if value is None else str(value)
    )
