"""The options that say how to read a file and which columns play which role."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import EXISTING_FILE, Numbers, given

READING = ("sheet", "encoding", "delimiter", "decimal")
COLUMNS = ("time", "cause", "z1", "z2", "controls", "categorical", "entry", "weights")
CAUSES = ("risk1", "risk2", "censored")
SHARED = [
    click.argument("file", type=EXISTING_FILE),
    click.option("--time", default="time", help="The column of durations."),
    click.option(
        "--cause",
        multiple=True,
        default=["cause"],
        help="The column of causes; or repeat it for one indicator column each.",
    ),
    click.option("--z1", help="The covariate that moves only risk 1, or 'none'.  [default: z1]"),
    click.option("--z2", help="The covariate that moves only risk 2, or 'none'.  [default: z2]"),
    click.option("--controls", multiple=True, help="Covariates that may move both risks."),
    click.option("--categorical", multiple=True, help="Numeric covariates to read as categories."),
    click.option("--entry", help="The column of delayed entry times."),
    click.option("--weights", help="The column of frequency weights."),
    click.option("--risk1", multiple=True, help="The values of the cause that mean risk 1."),
    click.option("--risk2", multiple=True, help="The values that mean risk 2."),
    click.option("--censored", multiple=True, help="The values that mean censored."),
    click.option(
        "--drop-missing", is_flag=True, help="Drop rows with missing values, and count them."
    ),
    click.option("--sheet", help="The Excel sheet."),
    click.option("--encoding", help="The text encoding, such as cp1250."),
    click.option("--delimiter", help="One character, 'tab' or 'space'."),
    click.option("--decimal", help="The decimal mark, '.' or ','."),
    click.option("--level", default=0.95, help="The confidence level."),
    click.option("--basis", type=Numbers("time,covariate"), help="Sieve: fixed basis sizes."),
    click.option("--form", help="Sieve: controls act in a 'smooth' or a 'proportional' way."),
    click.option("--ties", help="Sieve: auto, exact, up, nearest, down or periods."),
]


def data_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(SHARED):
        command = option(command)
    return command


def read(file: Path, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `crlib.fit` that the file and these options give."""
    table = crlib.read_table(file, **{name: options.pop(name) for name in READING})
    data = crlib.prepare(table, **_data_options(table, options))
    if isinstance(basis := options["basis"], list) and len(basis) == 4:
        options["basis"] = [basis[:2], basis[2:]]
    options["copula"] = [name.lower() for name in split(options["copula"], set())] or None
    options["leak"] = _leaks(table, options["leak"]) or None
    return data | given(options)


def _leaks(table: Any, words: tuple[str, ...]) -> dict[str, Any]:
    from crlib.reading.preparation import find_column

    found = {}
    for word in words:
        name, _, values = word.rpartition("=")
        if not name or (name := find_column(table, name)) in found:
            raise click.UsageError(f"--leak takes COLUMN=NUMBER, once for a column, not {word!r}.")
        found[name] = Numbers().convert(values, None, None)
    return found


def check_outputs(file: Path, out: Path | None, plot: Path | None) -> None:
    paths = [path.resolve() for path in (file, out, plot) if path]
    if len(set(paths)) < len(paths):
        raise click.UsageError("FILE, --out and --plot must differ, or one would be overwritten.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".eps"):
        raise click.UsageError("--plot needs a file name that ends in .png, .pdf or .svg.")


def split(values: tuple[str, ...], whole: set[str]) -> list[str]:
    """Split lists at commas, except a name or label that itself holds one."""
    parts = ([value] if value.casefold() in whole else value.split(",") for value in values)
    return [part.strip() for each in parts for part in each]


def _data_options(table: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Takes the options of `prepare` out of `options`."""
    from crlib.reading.preparation import find_column

    found = {name: options.pop(name) for name in (*COLUMNS, *CAUSES, "drop_missing")}
    names = {name.casefold() for name in table.columns}
    for name in ("cause", "controls", "categorical"):
        found[name] = split(found[name], names)
    cause = find_column(table, found["cause"][0])
    texts = [*table.attrs.get("value_labels", {}).get(cause, {}).values()]
    texts += [*table[[cause]].iloc[:, 0].unique()] if cause in table else []
    for name in CAUSES:
        found[name] = split(found[name], names | {str(x).casefold() for x in texts}) or None
    # An excluded covariate that is neither named nor in the file is absent, if the other is there.
    absent = [name for name in ("z1", "z2") if found[name] is None and name not in names]
    for name in ("z1", "z2"):
        none = (found[name] or "").casefold() == "none" and "none" not in names
        found[name] = None if none or absent == [name] else found[name] or name
    return found
