"""Applies what a file says about its columns: which hold text, and what their codes mean.

`read_table` leaves that in the table's ``attrs``. `prepare`, `fit` and `predict` all read it here.
"""

import re
import warnings
from collections.abc import Collection
from typing import Any

import pandas as pd

from crlib.checking.columns import Table
from crlib.checking.spelling import is_measurement, tidy_values
from crlib.errors import CodingWarning

MISSING_LABEL = re.compile(
    r"\b(missing|refus\w+|declined|unknown|no (answer|response|data)|n\.?/?a|dk|don.?t know|"
    r"do not know|not (applicable|available|asked|answered|known|stated|recorded)|inapplicable)\b",
    re.IGNORECASE,
)


CENSORING = re.compile(r"0|(right.)?cens(ored|oring|or)?|no indicator set", re.IGNORECASE)


def contradicts(code: str, label: str) -> bool:
    """Whether a cause's label says that its code does not have the usual meaning."""
    return code != ("0" if CENSORING.fullmatch(label) else label if label.isdecimal() else code)


def value_labels(table: Table, name: str) -> dict[Any, str]:
    return getattr(table, "attrs", {}).get("value_labels", {}).get(name, {})


def labelled(column: pd.Series, meanings: dict[Any, str]) -> pd.Series | None:
    """The labels as categories in the order of their codes, if every code has one."""
    if column.dtype == "category" or not meanings or not column.dropna().isin(list(meanings)).all():
        return None
    order = list(dict.fromkeys(meanings[code] for code in sorted(meanings)))
    return column.map(meanings).astype(pd.CategoricalDtype(order))


def _among_numbers(column: pd.Series, meanings: dict[Any, str]) -> tuple[pd.Series, list[str]]:
    """A few labelled codes in a column of measurements, such as −99 for "refused"."""
    notes = []
    for code, label in meanings.items():
        if count := int((found := column.isin([code])).sum()):
            missing = MISSING_LABEL.search(label)
            column = column.mask(found) if missing else column
            read = "missing" if missing else "that number; recode it if it is none"
            notes.append(
                f"In column {column.name!r}, {count:,} rows hold the code {code}, labelled "
                f"{label!r}. It is read as {read}."
            )
    return column, notes


def as_declared(
    table: Table,
    frame: pd.DataFrame,
    numeric: Collection[str],
    covariates: Collection[str] = (),
    categorical: Collection[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """The table's columns in `frame` as numbers or categories, and notes for the summary.

    `numeric` columns must be numbers, and `covariates` are whatever the file says they are,
    unless the user calls them `categorical`.
    """
    attrs, frame, notes = getattr(table, "attrs", {}), frame.copy(deep=False), []
    for name in [*numeric, *covariates]:
        column, meanings = frame[name], value_labels(table, name)
        if name in covariates and (categories := labelled(column, meanings)) is not None:
            frame[name] = categories
        elif name in categorical or column.dtype == "category":
            continue
        elif meanings:
            frame[name], found = _among_numbers(column, meanings)
            notes += found
        elif name in attrs.get("text_columns", ()) and column.dtype.kind == "O":
            if name in numeric or is_measurement(column):
                one = column.astype(object).to_frame()
                tidy_values(one, attrs.get("decimal"), set(), ".")
                frame[name] = one[name]
            else:
                frame[name] = column.astype("category")
    for note in notes:
        warnings.warn(note, CodingWarning, stacklevel=4)
    return frame, notes
