"""The options that say how to read a file and which columns play which role."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import EXISTING_FILE, Numbers, assignments, given, split, stacked

READING = ("sheet", "encoding", "delimiter", "decimal")
SINGLE = (
    *("time", "entry", "weights", "sampling_weights", "cluster"),
    *("start", "end", "date_format", "follow_up_end", "id", "by"),
)
LISTS = ("cause", "controls", "categorical")
CAUSES = ("risk1", "risk2", "censored")
reading_options = stacked(
    click.option("--sheet", help="The Excel sheet, or R's data frame."),
    click.option("--encoding", help="The text encoding, such as cp1250."),
    click.option("--delimiter", help="One character, 'tab' or 'space'."),
    click.option("--decimal", help="The decimal mark, '.' or ','."),
)
data_options: Callable[..., Any] = stacked(
    click.argument("file", type=EXISTING_FILE),
    click.option("--time", default="time", help="The column of durations."),
    click.option("--start", help="In place of --time: the column of start dates."),
    click.option("--end", help="The column of end dates."),
    click.option("--date-format", help="Such as %d/%m/%Y, for dates that read two ways."),
    click.option("--follow-up-end", help="The date at which spells with no end are censored."),
    click.option(
        "--cause",
        multiple=True,
        default=["cause"],
        help="The column of causes; or repeat it for one indicator column each.",
    ),
    click.option("--z1", multiple=True, help="What moves only risk 1, or 'none'.  [default: z1]"),
    click.option("--z2", multiple=True, help="What moves only risk 2, or 'none'.  [default: z2]"),
    click.option(
        "--excluded",
        multiple=True,
        metavar="RISK=COLUMNS",
        help="The same for any risk, as in 3=z3,z4 or 3=none.",
    ),
    click.option("--controls", multiple=True, help="Covariates that may move every risk."),
    click.option("--categorical", multiple=True, help="Numeric covariates to read as categories."),
    click.option("--entry", help="The column of delayed entry times."),
    click.option("--id", help="The column that tells whose episodes the rows are."),
    click.option("--by", help="The column of groups that each have their own tau."),
    click.option("--weights", help="The column of frequency weights."),
    click.option("--sampling-weights", help="The column of a survey's weights."),
    click.option("--cluster", help="The column that labels groups of dependent rows."),
    click.option("--risk1", multiple=True, help="The values of the cause that mean risk 1."),
    click.option("--risk2", multiple=True, help="The values that mean risk 2."),
    click.option(
        "--risks",
        multiple=True,
        metavar="RISK=VALUES",
        help="The same for any risk, as in 3=moved.",
    ),
    click.option("--censored", multiple=True, help="The values that mean censored."),
    click.option(
        "--drop-missing", is_flag=True, help="Drop rows with missing values, and count them."
    ),
    reading_options,
    click.option("--level", default=0.95, help="The confidence level."),
    click.option("--form", help="Sieve: controls act in a 'smooth' or a 'proportional' way."),
    click.option("--ties", help="Sieve: auto, exact, up, nearest, down or periods."),
    click.option("--workers", type=int, help="Sieve: the cores to use.  [default: all]"),
)


def read_file(file: Path, options: dict[str, Any]) -> Any:
    """Takes the reading options out of `options`."""
    return crlib.read_table(file, **{name: options.pop(name) for name in READING})


def read(file: Path, options: dict[str, Any], needs_exclusion: bool = True) -> dict[str, Any]:
    """The arguments of `crlib.fit` that the file and these options give."""
    from crlib.reading.preparation import find_column

    options = dict(options)
    table = read_file(file, options)
    data = crlib.prepare(table, **_data_options(table, options, needs_exclusion))
    options["copula"] = [name.lower() for name in split(options["copula"], set())] or None
    leaks = assignments("--leak", "COLUMN=NUMBER", options["leak"], last=True)
    found = {find_column(table, k): Numbers().convert(v, None, None) for k, v in leaks.items()}
    return data | given(options | {"leak": found or None})


def _data_options(table: Any, options: dict[str, Any], needs_exclusion: bool) -> dict[str, Any]:
    """Takes the options of `prepare` out of `options`."""
    from crlib.reading.preparation import find_column

    found = {name: options.pop(name) for name in (*SINGLE, "drop_missing")}
    names = {name.casefold() for name in table.columns}
    found |= {name: split(options.pop(name), names) for name in LISTS}
    cause = find_column(table, found["cause"][0])
    texts = [*table.attrs.get("value_labels", {}).get(cause, {}).values()]
    texts += [*table[[cause]].iloc[:, 0].unique()] if cause in table else []
    whole = names | {str(x).casefold() for x in texts}
    found |= {name: split(options.pop(name), whole) or None for name in CAUSES}
    further = assignments("--risks", "RISK=VALUES", options.pop("risks"))
    found["risks"] = {risk: split([values], whole) for risk, values in further.items()} or None
    return found | _excluded(options, names, needs_exclusion)


def _excluded(options: dict[str, Any], names: set[str], needed: bool) -> dict[str, Any]:
    from crlib.api.fitting import NO_EXCLUSION

    long = assignments("--excluded", "RISK=COLUMNS", options.pop("excluded"))
    words = {risk: [columns] for risk, columns in long.items()}
    for risk in "12":
        if (short := options.pop(f"z{risk}")) and words.setdefault(risk, short) != short:
            raise click.UsageError(f"--z{risk} and --excluded {risk}=... say the same. Keep one.")
    # An excluded covariate that is neither named nor in the file is absent, if another is there.
    words = {risk: [f"z{risk}"] for risk in "12" if f"z{risk}" in names} | words
    if needed and not words:
        raise crlib.DataError(
            f"There is no column 'z1'. Name one with --z1 or --z2: {NO_EXCLUSION}"
        )
    words = {risk: ["none"] for risk in "12"} | words
    found = {
        risk: [x for x in split(each, names) if x.casefold() != "none" or "none" in names]
        for risk, each in words.items()
    }
    return {"excluded": found} if long else {"z1": found["1"], "z2": found["2"]}
