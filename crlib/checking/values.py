"""The one step that turns a column into numbers, categories, dates or time spans.

Every file and every kind of table comes through it, and the checks see only what it returns. A
missing value stays missing. Any other value that does not fit is refused here, with its row.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from crlib.checking.columns import Table, columns, labels, refuse
from crlib.checking.dates import as_dates, holds_dates
from crlib.checking.declared import labelled, value_labels, without_missing_codes
from crlib.checking.spelling import is_measurement, look_like_codes, tidy_values
from crlib.errors import CodingWarning

#: A *covariate* is a number or a category. A *duration* is a number or a time span, and a *moment*
#: may also be a date. A *label* only tells rows apart, so it is left as it is.
Kind = Literal["number", "category", "covariate", "duration", "moment", "label"]
SPAN = re.compile(r"-?\d+(\.\d+)? days?\b.*")


def typed(
    table: Table, kinds: Mapping[str, Kind], date_format: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """These columns, and notes on any reading that the user should know of."""
    frame, notes = columns(table, list(kinds)).copy(deep=False), list[str]()
    attrs, dated = getattr(table, "attrs", {}), []
    for name, kind in kinds.items():
        column, meanings = frame[name], value_labels(table, name)
        if kind in ("category", "covariate") and (named := labelled(column, meanings)) is not None:
            frame[name] = named
        elif kind == "label":
            frame[name] = _label(column, notes)
        elif kind == "category" or (kind == "covariate" and _is_category(column, attrs)):
            frame[name] = _category(column)
        elif kind in ("duration", "moment") and _holds_spans(column):
            frame[name] = _spans(column)
        elif kind == "moment" and holds_dates(column, date_format):
            dated.append(name)
        else:
            if kind == "covariate" and pd.api.types.infer_dtype(column) == "string":
                notes.append(
                    f"Column {name!r} is stored as text, and is read as a measurement. If its "
                    "values are codes, name it in the option categorical."
                )
            column = without_missing_codes(column, meanings, notes)
            frame[name] = _numbers(column, kind, attrs.get("decimal"))
    for column in as_dates([frame[name] for name in dated], date_format, notes):
        frame[column.name] = column
    for note in notes:
        warnings.warn(note, CodingWarning, stacklevel=4)
    return frame, notes


def _is_category(column: pd.Series, attrs: Mapping[str, Any]) -> bool:
    """What a file stores as text is a category, unless it is plainly measured."""
    if column.dtype.kind != "O" or column.dtype == "category":
        return bool(column.dtype == "category")
    if column.name in attrs.get("text_columns", ()):
        return not is_measurement(column)
    cells = column.dropna()
    numeric = pd.to_numeric(cells.astype(object), errors="coerce").notna().mean() > 0.5
    return not numeric or look_like_codes(cells.unique(), len(column))


def _category(column: pd.Series) -> pd.Series:
    """Categories and numbers keep their order, since the first level is the reference."""
    if column.dtype == "category":
        return column
    levels = column.dropna().drop_duplicates()
    levels = levels.sort_values(key=labels if column.dtype == object else None)
    return column.astype(pd.CategoricalDtype(levels.tolist()))


def _label(column: pd.Series, notes: list[str]) -> pd.Series:
    if column.dtype.kind == "f" and column.abs().max() > 2.0 ** (
        np.finfo(column.dtype.type).nmant + 1
    ):
        notes.append(
            f"Column {column.name!r} holds long numbers as floats, which drop their last digits. "
            "Different labels may have become one. Store them as text or as integers."
        )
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
    spans = pd.to_timedelta(spelt, errors="coerce")
    refuse(
        column,
        spans.isna() & column.notna(),
        "a value that is no time span",
        "Write it as '12 days'.",
    )
    return spans


def _numbers(column: pd.Series, kind: Kind, decimal: str | None) -> pd.Series:
    remedy = {
        "covariate": "Correct it, or declare the column categorical.",
        "duration": "Correct it to a number. Give dates with the options start and end.",
    }.get(kind, "Correct it to a number.")
    if column.dtype.kind in "mMc" or pd.api.types.infer_dtype(column).startswith(
        ("date", "period")
    ):
        refuse(column, column.notna(), "a date, a time span or a complex number", remedy)
    if column.dtype.kind not in "biuf":
        one = column.astype(object).to_frame()
        tidy_values(one, decimal, set(), ".")
        tidied = one.iloc[:, 0]
        found = pd.to_numeric(tidied.astype(object), errors="coerce")
        refuse(column, found.isna() & tidied.notna(), "a value that is not a number", remedy)
        column = found
    if column.dtype.kind == "f":
        infinite = np.isinf(column.to_numpy(float, na_value=np.nan))
        refuse(column, infinite, "an infinite value", "Correct it or remove the row.")
    return column
