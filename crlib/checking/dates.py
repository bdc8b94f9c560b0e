"""Dates in any spelling become times on one clock. Nothing is guessed."""

import re

import numpy as np
import pandas as pd

from crlib.checking.columns import refuse
from crlib.checking.spelling import MISSING

#: Day and month in either order, the year, and any time of day.
LOCAL_DATE = re.compile(r"^(\d{1,2})[/.-] ?(\d{1,2})[/.-] ?(\d{2,4})(?!\d)(.*)$")
YEAR_AND_MORE = re.compile(r"^\d{8}|^\d{4}[/.-]\d|[^\W\d]{3}.*\d{4}|\d{4}.*[^\W\d]{3}")
#: 201503, 2015m3, 03/2015 and 2015Q1, each with the first day of its month or quarter.
PERIODS = {
    r"^(\d{4})(?:[mM]|(?=\d\d$))(\d\d?)$": r"\1-\2-01",
    r"^(\d\d?)[/-](\d{4})$": r"\2-\1-01",
    r"^(\d{4})[ -]?[qQ]([1-4])$": lambda x: f"{x[1]}-{3 * int(x[2]) - 2}-01",
}
ZONE = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")
#: What databases write for a spell that has not ended: the year 9999, or the end of 2099 or 2999.
OPEN_END = re.compile(r"9999|2[09]99\D?12\D?31|(?:12\D31|31\D12)\D2[09]99")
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


def as_dates(
    columns: list[pd.Series], date_format: str | None, notes: list[str]
) -> list[pd.Series]:
    """With no time zone. A placeholder for an open end becomes a missing value."""
    texts, found, zones = list(map(_texts, columns)), [], {}
    day_first = bool(columns) and not date_format and _day_first(texts)
    for column, text in zip(columns, texts):
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.to_timestamp()
        if column.dtype.kind != "M":
            column, zones[column.name] = _converted(column, text, date_format, day_first)
        else:
            column = pd.to_datetime(column)
            zones[column.name] = {column.dt.tz is not None}
        last_day = (column.dt.month == 12) & (column.dt.day == 31)
        found.append(
            column.mask((column.dt.year == 9999) | (column.dt.year.isin([2099, 2999]) & last_day))
        )
    zone = next((x.dt.tz for x in found if x.dt.tz is not None), None)
    if zone is None:
        return found
    if plain := [name for name, has_zone in zones.items() if False in has_zone]:
        notes.append(
            f"Some times have a time zone, but some in {' and '.join(map(repr, plain))} have none. "
            f"They are read as {zone}. If that is wrong, give every time its zone."
        )
    found = [_in_zone(column, zone) for column in found]
    # Midnights are dates, between which a change to summer time must not take an hour away.
    dates = all((x.dropna() == x.dropna().dt.normalize()).all() for x in found)
    return [x.dt.tz_localize(None) if dates else x.dt.tz_convert(None) for x in found]


def _in_zone(column: pd.Series, zone: object) -> pd.Series:
    if column.dt.tz is not None:
        return column
    return column.dt.tz_localize(zone, np.zeros(len(column), bool), "shift_forward")


def _texts(column: pd.Series) -> pd.Series:
    """The distinct dates that are written as text, each at its first row."""
    if column.dtype.kind == "M":
        return column.iloc[:0].astype(object)
    distinct = column.dropna().drop_duplicates().astype(object)
    spelt = distinct.map(lambda x: f"{x:.15g}" if isinstance(x, int | float) else x).astype(object)
    return spelt[np.array([isinstance(x, str) for x in spelt], bool)].str.strip()


def _converted(
    column: pd.Series, text: pd.Series, date_format: str | None, day_first: bool
) -> tuple[pd.Series, set[bool]]:
    """From text or from Python's objects. Also says whether values have a zone, and whether not."""
    distinct = column.dropna().drop_duplicates()
    if len(text):
        mixed = [not isinstance(x, str | int | float) for x in distinct.tolist()]
        remedy = "A spreadsheet may have swapped its day and month. Export it as text."
        refuse(distinct, mixed, "a stored date among dates in text", remedy)
        given = ~(
            text.isin(MISSING)
            | text.str.replace(r"[ T]\d\d?:.*", "", regex=True).str.contains(OPEN_END)
        )
        dates, zoned = (
            _parsed(text.where(given, ""), date_format, day_first),
            text[given].str.contains(ZONE),
        )
        refuse(text, dates.isna() & given, "a value that is not a date", f"Correct it. {REMEDY}")
    else:
        dates = pd.to_datetime(distinct.astype(object), errors="coerce", utc=True)
        known = distinct.map(lambda x: getattr(x, "year", 0) == 9999).astype(bool)
        refuse(distinct, dates.isna() & ~known, "a value that is not a date", "Correct it.")
        zoned = [getattr(x, "tzinfo", None) is not None for x in distinct]
    values = pd.DatetimeIndex(dates if any(zoned) else dates.dt.tz_localize(None))
    values = values.take(pd.factorize(column)[0], allow_fill=True, fill_value=pd.NaT)
    return pd.Series(values, column.index, name=column.name), set(zoned)


def _day_first(texts: list[pd.Series]) -> bool:
    """One order of day and month for all the columns, if their dates prove it."""
    parts = [text.str.extract(LOCAL_DATE).iloc[:, :3] for text in texts]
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
    if date_format:
        return pd.to_datetime(text, format=date_format, errors="coerce", utc=True)
    for pattern, replacement in PERIODS.items():
        text = text.str.replace(pattern, replacement, regex=True)
    text = text.str.replace(LOCAL_DATE, r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4", regex=True)
    # A parser that guesses would read a month above 12 as the day, and fill in a missing year.
    month = text.str.extract(r"^\d{4}[/.-](\d+)")[0].astype(float)
    whole = text.str.contains(YEAR_AND_MORE) & ~(month > 12)
    return pd.to_datetime(text.where(whole), format="mixed", errors="coerce", utc=True)
