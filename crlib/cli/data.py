"""The options that say how to read a file and which columns play which role."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import crlib
from crlib.cli.options import EXISTING_FILE, assignments, given, numbers, split, stacked
from crlib.cli.output import OUTPUTS

READING = {
    "sheet": "The Excel sheet, or R's data frame.",
    "encoding": "The text encoding, such as cp1250.",
    "delimiter": "One character, 'tab' or 'space'.",
    "decimal": "The decimal mark, '.' or ','.",
}
SINGLE = {
    "time": "The column of durations.  [default: time]",
    "start": "In place of --time: the column of start dates.",
    "end": "The column of end dates.",
    "date_format": "Such as %d/%m/%Y, for dates that read two ways.",
    "follow_up_end": "The date at which spells with no end are censored.",
    "entry": "The column of delayed entry times.",
    "id": "The column that tells whose episodes the rows are.",
    "weights": "The column of frequency weights.",
    "sampling_weights": "The column of a survey's weights.",
    "cluster": "The column that labels groups of dependent rows.",
}
LISTS = {
    "cause": "The column of causes; or one indicator column each.  [default: cause]",
    "controls": "Covariates that may move every risk.",
    "categorical": "Numeric covariates to read as categories.",
    "by": "The columns of groups that each have their own tau.",
}
EXCLUSIONS = {
    "z1": "What moves only risk 1, or 'none'.  [default: z1]",
    "z2": "What moves only risk 2, or 'none'.  [default: z2]",
    "excluded": "The same for any risk, as in 3=z3,z4 or 3=none.",
}
CAUSES = {
    "censored": "The values of the cause that mean censored.",
    "risk1": "The values that mean risk 1.",
    "risk2": "The values that mean risk 2.",
}


def _texts(helps: dict[str, str], multiple: bool = False) -> Callable[..., Any]:
    names = {f"--{name}".replace("_", "-"): help for name, help in helps.items()}
    return stacked(*(click.option(x, help=help, multiple=multiple) for x, help in names.items()))


reading_options = _texts(READING)
data_options = stacked(
    click.argument("file", type=EXISTING_FILE),
    _texts(EXCLUSIONS | LISTS | CAUSES, multiple=True),
    click.option("--risks", multiple=True, help="The same for any risk, as in 3=moved."),
    _texts(SINGLE),
    click.option(
        "--drop-missing", is_flag=True, help="Drop rows with missing values, and count them."
    ),
    reading_options,
)


def read_file(file: Path, options: dict[str, Any]) -> Any:
    return crlib.read_table(file, **{name: options[name] for name in READING})


def read(options: dict[str, Any], needs_exclusion: bool = True) -> dict[str, Any]:
    """The arguments of `crlib.fit` that a command's parsed options give."""
    from crlib.reading.preparation import find_column

    table = read_file(options["file"], options)
    options = {k: x for k, x in options.items() if k not in ("file", *READING, *OUTPUTS)}
    names = {name.casefold() for name in table.columns}
    roles = {name: options.pop(name) for name in (*SINGLE, "drop_missing")}
    roles |= {name: split(options.pop(name), names) for name in LISTS}
    cause = find_column(table, [*roles["cause"], "cause"][0])
    labels = [*table.attrs.get("value_labels", {}).get(cause, {}).values()]
    labels += [*table[[cause]].iloc[:, 0].unique()] if cause in table else []
    whole = names | {str(x).casefold() for x in labels}
    roles |= {name: split(options.pop(name), whole) for name in CAUSES}
    further = assignments("--risks", "RISK=VALUES", options.pop("risks"))
    roles["risks"] = {risk: split([values], whole) for risk, values in further.items()}
    data = crlib.prepare(table, **given(roles), **_excluded(options, names, needs_exclusion))
    leaks = assignments("--leak", "COLUMN=NUMBER", options.get("leak", ()), last=True)
    options["leak"] = {find_column(table, name): numbers(size) for name, size in leaks.items()}
    options["copula"] = [name.lower() for name in split(options["copula"], set())]
    return data | given(options)


def _excluded(options: dict[str, Any], names: set[str], needed: bool) -> dict[str, Any]:
    """Takes these options out of `options`."""
    from crlib.api.fitting import NO_EXCLUSION

    long = assignments("--excluded", "RISK=COLUMNS", options.pop("excluded"))
    words = {risk: [columns] for risk, columns in long.items()}
    for risk in "12":
        if (short := options.pop(f"z{risk}")) and words.setdefault(risk, short) != short:
            raise click.UsageError(f"--z{risk} and --excluded {risk}=... say the same. Keep one.")
    # An excluded covariate that is neither named nor in the file is absent, if another is there.
    unnamed = {risk: [f"z{risk}"] for risk in "12" if f"z{risk}" in names and risk not in words}
    if needed and not (words or unnamed):
        raise crlib.DataError(
            f"There is no column 'z1'. Name one with --z1 or --z2: {NO_EXCLUSION}"
        )
    words = {risk: list[str]() for risk in "12"} | unnamed | words
    found = {
        risk: [x for x in split(each, names) if x.casefold() != "none" or "none" in names]
        for risk, each in words.items()
    }
    return {"excluded": found} if long else {f"z{k}": found[k] for k in found.keys() - unnamed}
