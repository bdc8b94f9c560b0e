"""Dates in any spelling become times on one clock. Nothing is guessed."""

import re

import numpy as np
import pandas as pd

from crlib.checking.columns import labels, refuse
from crlib.checking.spelling import MISSING

#: Day and month in either order, the year, and any time of day.
LOCAL_DATE = re.compile(r"^(\d{1,2})[/.-] ?(\d{1,2})[/.-] ?(\d{2,4})(?!\d)(.*)$")
#: 201503 and 2015m3, which pandas does not take for months.
MONTH = re.compile(r"^(\d{4})(?:[mM]|(?=\d\d$))(\d\d?)$")
#: pandas would fill in a missing year, and read a month above 12 as the day.
WHOLE = re.compile(
    r"^\d{8}|^\d{4}[ /.-]?[qQ]\d|^\d{4}[/.-](?:0?\d|1[012])\b|^\d\d?[/-]\d{4}$|"
    r"[^\W\d]{3}.*\d{4}|\d{4}.*[^\W\d]{3}"
)
ZONE = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")
#: What databases write for a spell that has not ended: the year 9999, or the end of 2099 or 2999.
OPEN_END = re.compile(r"^[^:]*(?:9999|2[09]99\D?12\D?31|(?:12\D31|31\D12)\D2[09]99)")
REMEDY = "Say how they are written with the option date_format, such as '%d/%m/%Y' or '%m/%d/%Y'."


def holds_dates(column: pd.Series, date_format: str | None) -> bool:
    """20200403 and 202004 are dates, and other numbers are not."""
    if column.dtype.kind not in "iuf":
        return True
    x = column.dropna().to_numpy(float)
    x = x[~np.isin(x, [9999_12_31, 9999_99_99, 9999_12, 9999_99])]
    days, months = (x >= 1800_01_01) & (x <= 2200_12_31), (x >= 1800_01) & (x <= 2200_12)
    written = days.all() or (months & (x % 100 >= 1) & (x % 100 <= 12) & (x % 1 == 0)).all()
    return bool(written or (date_format and len(x) and x.min() >= 1000))


def as_dates(columns: list[pd.Series], date_format: str | None) -> list[pd.Series]:
    """With no time zone. A placeholder for an open end becomes a missing value."""
    columns = [x.dt.to_timestamp() if isinstance(x.dtype, pd.PeriodDtype) else x for x in columns]
    texts = {x.name: _texts(x) for x in columns if x.dtype.kind != "M"}
    day_first = bool(texts) and not date_format and _day_first(list(texts.values()))
    zoned = any(getattr(x.dtype, "tz", None) for x in columns)
    zoned |= any(text.str.contains(ZONE).any() for text in texts.values())
    found = []
    for column in columns:
        if (text := texts.get(column.name)) is None:
            shown, naive = column, column.notna() & (column.dt.tz is None)
            year, last_day = column.dt.year, column.dt.is_year_end
            dates = column.mask((year == 9999) | (year.isin([2099, 2999]) & last_day))
        else:
            shown, naive = text, text.notna() & ~text.str.contains(ZONE, na=False)
            spelt = date_format if pd.api.types.infer_dtype(column)[:4] != "date" else None
            distinct = _parsed(text, spelt, day_first).array
            values = distinct.take(pd.factorize(column)[0], allow_fill=True)
            dates = pd.Series(values, column.index, name=column.name)
        remedy = "Other times have one. Give every time its zone, or none."
        refuse(shown, naive & zoned, "a time with no time zone", remedy)
        found.append(dates)
    # Midnights are dates, between which a change to summer time must not take an hour away.
    days = not zoned or all((x.dropna() == x.dropna().dt.normalize()).all() for x in found)
    return [x.dt.tz_localize(None) if days or not x.dt.tz else x.dt.tz_convert(None) for x in found]


def _texts(column: pd.Series) -> pd.Series:
    """The distinct dates as text, each at its first row."""
    distinct = column.dropna().drop_duplicates()
    stored = np.array([not isinstance(x, str | int | float) for x in distinct.tolist()], bool)
    remedy = "A spreadsheet may have swapped its day and month. Export it as text."
    refuse(distinct, stored & ~stored.all(), "a stored date among dates in text", remedy)
    text = labels(distinct).str.strip()
    return text.mask(text.isin(MISSING) | text.str.contains(OPEN_END)).astype(object)


def _day_first(texts: list[pd.Series]) -> bool:
    """One order of day and month for all the columns, if their dates prove it."""
    parts = [text.fillna("").str.extract(LOCAL_DATE).iloc[:, :3] for text in texts]
    above = (pd.concat(parts)[[0, 1]].astype(float) > 12).any().to_numpy()
    for text, part in zip(texts, parts):
        first, second = part[0].astype(float), part[1].astype(float)
        refuse(text, part[2].str.len() < 4, "a year without its century", REMEDY)
        if above.all():
            remedy = "Others have the day first. Write all dates in one way."
            refuse(text, second > 12, "a date with the month first", remedy)
        elif not above.any():
            remedy = f"No day is above 12, so day and month cannot be told apart. {REMEDY}"
            refuse(text, (first - second).abs() > 0, "a date that reads two ways", remedy)
    return bool(above[0])


def _parsed(text: pd.Series, date_format: str | None, day_first: bool) -> pd.Series:
    spelt = text
    if not date_format:
        year_first = r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4"
        spelt = text.replace({MONTH: r"\1-\2", " ?[qQ]": "Q", LOCAL_DATE: year_first}, regex=True)
        spelt = spelt.where(spelt.fillna("").str.contains(WHOLE))
    dates = pd.to_datetime(spelt, format=date_format or "mixed", errors="coerce", utc=True)
    refuse(text, dates.isna() & text.notna(), "a value that is not a date", f"Correct it. {REMEDY}")
    return dates
