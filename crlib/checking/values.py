"""The one step that turns a column into numbers, categories, dates or time spans.

Every file and every kind of table comes through it, and the checks see only what it returns. A
missing value stays missing. Any other value that does not fit is refused here, with its row.
"""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from crlib.checking.columns import Table, columns, find_column, labels, refuse
from crlib.checking.dates import as_dates, holds_dates
from crlib.checking.levels import category, labelled, value_labels
from crlib.checking.spelling import is_measurement, tidy_values

#: A *covariate* is a number or a category. A *duration* is a number or a time span, and a *moment*
#: may also be a date. A *label* only tells rows apart, so it is left as it is. A *group* is a
#: category that the user did not declare as one.
Kind = Literal["number", "category", "group", "covariate", "duration", "moment", "label"]
#: "sex × town" names the category of those two columns' combinations.
CROSS = " × "
SPAN = re.compile(r"-?\d+(\.\d+)? days?\b.*")
MISSING_LABEL = re.compile(
    r"\b(missing|refus\w+|declined|unknown|no (answer|response|data)|n\.?/?a|dk|don.?t know|"
    r"do not know|not (applicable|available|asked|answered|known|stated|recorded)|inapplicable)\b",
    re.IGNORECASE,
)


def sources(table: Table, name: str) -> list[str]:
    """The columns that a name stands for."""
    return [name] if find_column(table, name) else name.split(CROSS)


def typed(
    table: Table, kinds: Mapping[str, Kind], date_format: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """These columns, and notes on any reading that the user should know of."""
    crossed = {name: parts for name in kinds if len(parts := sources(table, name)) > 1}
    own: dict[str, Kind] = {part: "group" for parts in crossed.values() for part in parts}
    own |= {name: kind for name, kind in kinds.items() if name not in crossed}
    frame, notes, dated = columns(table, own), list[str](), []
    for name, kind in own.items():
        column, meanings = frame[name], value_labels(table, name)
        is_level = kind in ("category", "group")
        if (is_level or kind == "covariate") and (named := labelled(column, meanings)) is not None:
            frame[name] = category(named, True, notes)
        elif kind == "label":
            frame[name] = _label(column)
        elif is_level or (kind == "covariate" and _is_category(column, table)):
            frame[name] = category(column, "category" in (kind, column.dtype.name), notes)
        elif kind in ("duration", "moment") and _holds_spans(column):
            frame[name] = _spans(column)
        elif kind == "moment" and holds_dates(column, date_format):
            dated.append(column)
        else:
            column = _without_missing_codes(column, meanings, notes)
            frame[name] = _numbers(column, kind, getattr(table, "attrs", {}).get("decimal"))
    for column in as_dates(dated, date_format):
        frame[column.name] = column
    for name, parts in crossed.items():
        first, *others = (labels(frame[part]) for part in parts)
        frame[name] = first.str.cat([x.to_numpy() for x in others], CROSS).astype("category")
    return frame[list(kinds)], notes


def _is_category(column: pd.Series, table: Table) -> bool:
    """Text is a category, unless its numbers are too many to be levels, and unlike codes."""
    if column.dtype.kind != "O" or column.dtype == "category":
        return bool(column.dtype == "category")
    cells, texts = column.dropna().astype(object), getattr(table, "attrs", {}).get("text_columns")
    numbers = pd.to_numeric(cells, errors="coerce")
    if pd.api.types.infer_dtype(cells) != "string" and column.name not in (texts or ()):
        return bool(numbers.isna().mean() >= 0.5)
    repeated_whole = (numbers % 1 == 0).all() and 2 * numbers.nunique() < len(numbers)
    return repeated_whole or not is_measurement(column)


def _label(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        long = column.abs().fillna(0) > 2.0 ** (np.finfo(column.dtype.type).nmant + 1)
        remedy = "Different labels may have become one. Store them as text or as integers."
        refuse(column, long, "a number too long for a float to keep its digits", remedy)
    if column.dtype.kind != "O":
        return column
    blanks = [x for x in column.dropna().unique() if isinstance(x, str) and not x.strip()]
    return column.mask(column.isin(blanks)) if blanks else column


def _holds_spans(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return bool(column.dtype.kind == "m")
    first = next(iter(column.dropna()), None)
    spelt = isinstance(first, str) and SPAN.fullmatch(first)
    return bool(spelt) or pd.api.types.infer_dtype(column).startswith("timedelta")


def _spans(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "m":
        return column
    spelt = column.map(lambda x: None if isinstance(x, str) and not SPAN.fullmatch(x) else x)
    spans, remedy = pd.to_timedelta(spelt, errors="coerce"), "Write it as '12 days'."
    refuse(column, spans.isna() & column.notna(), "a value that is no time span", remedy)
    return spans


def _without_missing_codes(
    column: pd.Series, meanings: dict[Any, str], notes: list[str]
) -> pd.Series:
    """A few labelled codes in a column of measurements, such as −99 for "refused"."""
    for code, label in meanings.items():
        if count := int((found := column.isin([code])).sum()):
            missing = MISSING_LABEL.search(label)
            column = column.mask(found) if missing else column
            notes.append(
                f"In column {column.name!r}, {count:,} rows hold the code {code}, labelled "
                f"{label!r}. It is read as {'missing' if missing else 'that number'}."
            )
    return column


def _numbers(column: pd.Series, kind: Kind, decimal: str | None) -> pd.Series:
    remedy = {
        "covariate": "Correct it, or declare the column categorical.",
        "duration": "Correct it to a number. Give dates with the options start and end.",
    }.get(kind, "Correct it to a number.")
    if pd.api.types.infer_dtype(column).startswith(("date", "period", "timedelta", "complex")):
        refuse(column, column.notna(), "a date, a time span or a complex number", remedy)
    if column.dtype.kind not in "biuf":
        one = column.astype(object).to_frame()
        tidy_values(one, decimal, set(), ".")
        tidied = one.iloc[:, 0]
        found = pd.to_numeric(tidied.astype(object), errors="coerce")
        refuse(column, found.isna() & tidied.notna(), "a value that is not a number", remedy)
        column = found
    infinite = np.isinf(column.to_numpy(float, na_value=np.nan))
    refuse(column, infinite, "an infinite value", "Correct it or remove the row.")
    return column
