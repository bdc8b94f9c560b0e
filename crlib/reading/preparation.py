"""`prepare`: from a table as it was read to the arguments of `fit`."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import pandas as pd

from crlib.api.table import Names, as_names, check_complete, columns
from crlib.errors import DataError
from crlib.reading.causes import ROLES, code_causes
from crlib.reading.header import cell_text


def find_column(table: pd.DataFrame, name: str) -> str:
    """The column that differs from `name` at most in letter case and spacing; else `name`."""

    def plain(text: object) -> str:
        return unicodedata.normalize("NFKC", cell_text(text)).casefold()

    matches = [column for column in table.columns if plain(column) == plain(name)]
    if name not in matches and len(set(matches)) > 1:
        raise DataError(f"{name!r} could be any of the columns {matches}. Spell it exactly.")
    return name if name in matches or not matches else matches[0]


def prepare(
    table: pd.DataFrame,
    *,
    time: str = "time",
    cause: str | Sequence[str] = "cause",
    z1: str | None = "z1",
    z2: str | None = "z2",
    controls: Names = None,
    categorical: Names = None,
    entry: str | None = None,
    weights: str | None = None,
    risk1: Any = None,
    risk2: Any = None,
    censored: Any = None,
    drop_missing: bool = False,
) -> dict[str, Any]:
    """Match column names in any letter case, code the causes and deal with missing values.

    Columns are named as in `fit`, and causes as in `code_causes`. A covariate whose values all
    have labels (Stata, SPSS) becomes categorical. Missing values are an error unless
    `drop_missing` is set. The mapping and the number of dropped rows appear in the fit's summary.

    Returns
    -------
    dict
        Arguments for `fit`, as in ``crlib.fit(**crlib.prepare(table, time="days"))``.
    """
    single = {"time": time, "z1": z1, "z2": z2, "entry": entry, "weights": weights}
    roles: dict[str, Any] = {k: v and find_column(table, v) for k, v in single.items()}
    causes, roles["controls"], declared = (
        [find_column(table, name) for name in as_names(names)]
        for names in (cause, controls, categorical)
    )
    covariates = [name for name in (roles["z1"], roles["z2"], *roles["controls"]) if name]
    others = [name for name in (roles["time"], roles["entry"], roles["weights"]) if name]
    for name in set(causes) & {*others, *covariates}:
        raise DataError(f"Column {name!r} is the cause, so it cannot have a second role.")
    frame, notes = columns(table, [*others, *causes, *covariates]), []
    if not drop_missing:
        check_complete(frame, "Fill them in, or drop those rows with the option drop_missing.")
    elif (incomplete := frame.isna().any(axis=1)).all():
        check_complete(frame, "No row is complete; leave out the emptiest column.")
    else:
        counts = ", ".join(f"{name}: {n:,}" for name, n in frame.isna().sum().items() if n)
        dropped = f"Dropped {incomplete.sum():,} of {len(frame):,} rows for missing values"
        notes.append(f"{dropped} ({counts})." if counts else f"{dropped}.")
        frame = frame[~incomplete]
    codes = code_causes(frame, causes, risk1=risk1, risk2=risk2, censored=censored)
    meanings = codes.attrs["causes"]
    mapping = "; ".join(f"{ROLES[i]} = {meanings[str(i)] or 'none'}" for i in (1, 2, 0))
    roles["cause"] = "/".join(causes)
    frame = frame.drop(columns=causes).assign(**{roles["cause"]: codes})
    for name in covariates:
        labelled = table.attrs.get("value_labels", {}).get(name, {})
        if labelled and frame[name].isin(list(labelled)).all():
            frame[name] = frame[name].map(labelled).astype("category")
    frame.attrs = {"notes": [f"Causes in {roles['cause']}: {mapping}.", *notes], "causes": meanings}
    return {"table": frame, "categorical": declared, **roles}
