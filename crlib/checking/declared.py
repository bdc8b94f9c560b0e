"""What the codes of a column mean. `read_table` leaves a file's value labels in ``attrs``."""

import re
from typing import Any

import pandas as pd

from crlib.checking.columns import Table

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


def without_missing_codes(
    column: pd.Series, meanings: dict[Any, str], notes: list[str]
) -> pd.Series:
    """A few labelled codes in a column of measurements, such as −99 for "refused"."""
    for code, label in meanings.items():
        if count := int((found := column.isin([code])).sum()):
            missing = MISSING_LABEL.search(label)
            column = column.mask(found) if missing else column
            read = "missing" if missing else "that number; recode it if it is none"
            notes.append(
                f"In column {column.name!r}, {count:,} rows hold the code {code}, labelled "
                f"{label!r}. It is read as {read}."
            )
    return column
