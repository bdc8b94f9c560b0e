"""Durations from numbers, from time spans, or from the dates on which spells start and end."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.checking.columns import numbers, refuse
from crlib.checking.roles import Roles
from crlib.copulas import Array
from crlib.errors import CodingWarning, DataError

DAY = pd.Timedelta(days=1)
#: Day and month in either order, the year, and any time of day.
LOCAL_DATE = re.compile(r"^(\d{1,2})[/.-] ?(\d{1,2})[/.-] ?(\d{2,4})(?!\d)(.*)$")
YEAR_AND_MORE = re.compile(r"^\d{8}|^\d{4}[/.-]\d|[^\W\d]{3}.*\d{4}|\d{4}.*[^\W\d]{3}")
SPAN = re.compile(r"-?\d+(\.\d+)? days?\b.*")
REMEDY = "Say how they are written with the option date_format, such as '%d/%m/%Y' or '%m/%d/%Y'."


class Durations(NamedTuple):
    time: Array
    entry: Array | None
    #: None if the table does not say.
    unit: str | None
    #: The rows' starts and ends on one calendar, if they were given so.
    dates: Array | None = None


def _is_span(column: pd.Series) -> bool:
    first = column.iloc[0]
    spelt = isinstance(first, str) and SPAN.fullmatch(first)
    return bool(spelt) or pd.api.types.infer_dtype(column) in ("timedelta", "timedelta64")


def _elapsed(column: pd.Series) -> Array:
    """Numbers as they are, and time spans in days."""
    if _is_span(column):
        spelt = column.map(lambda x: None if isinstance(x, str) and not SPAN.fullmatch(x) else x)
        spans = pd.to_timedelta(spelt if column.dtype.kind != "m" else column, errors="coerce")
        refuse(column, spans.isna(), "a value that is no time span", "Write it as '12 days'.")
        values = (spans / DAY).to_numpy(float)
    else:
        dated = "Give a spell's two dates with the options start and end, in place of time."
        refuse(column, [pd.api.types.infer_dtype(column).startswith("date")], "a date", dated)
        values = numbers(column, "Correct it to a number. Dates belong in start and end.")
    refuse(column, values < 0, "a negative time", "Measure time from the start of the spell.")
    return values


def _is_number(column: pd.Series) -> bool:
    """20200403 is a date."""
    return column.dtype.kind in "iuf" and not column.between(1800_01_01, 2200_12_31).all()


def _texts(column: pd.Series) -> pd.Series:
    """The distinct dates that are written as text, each at its first row."""
    if column.dtype.kind == "M":
        return column.iloc[:0].astype(object)
    distinct = column.drop_duplicates().astype(object)
    spelt = distinct.map(lambda x: f"{x:.15g}" if isinstance(x, int | float) else x)
    return spelt[[isinstance(x, str) for x in spelt]]


def _day_first(texts: list[pd.Series]) -> bool:
    """One order of day and month for all the columns, if their dates prove it."""
    parts = [text.str.strip().str.extract(LOCAL_DATE).iloc[:, :3] for text in texts]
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
    text = text.str.strip()
    if date_format:
        return pd.to_datetime(text, format=date_format, errors="coerce", utc=True)
    text = text.str.replace(LOCAL_DATE, r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4", regex=True)
    # A parser that guesses would read a month above 12 as the day, and fill in a missing year.
    month = text.str.extract(r"^\d{4}[/.-](\d+)")[0].astype(float)
    whole = text.str.contains(YEAR_AND_MORE) & ~(month > 12)
    return pd.to_datetime(text.where(whole), format="mixed", errors="coerce", utc=True)


def _dates(columns: list[pd.Series], date_format: str | None) -> list[pd.Series]:
    """In UTC, which also serves for dates with no time zone."""
    texts, found = [_texts(column) for column in columns], []
    day_first = not date_format and _day_first(texts)
    for column, text in zip(columns, texts):
        if len(text):
            distinct = column.drop_duplicates()
            mixed = [not isinstance(x, str | int | float) for x in distinct.tolist()]
            remedy = "A spreadsheet may have swapped its day and month. Export it as text."
            refuse(distinct, mixed, "a stored date among dates in text", remedy)
            dates = _parsed(text, date_format, day_first)
            refuse(text, dates.isna(), "a value that is not a date", f"Correct it. {REMEDY}")
            column = dates.iloc[pd.factorize(column)[0]].set_axis(column.index)
        found.append(pd.to_datetime(column, utc=True))
    return found


def _between(frame: pd.DataFrame, roles: Roles) -> Durations:
    """An entry before the start means that the spell was watched from its start."""
    start, end = frame[roles.start], frame[roles.end]
    entry = None if roles.entry is None else frame[roles.entry]
    if plain := _is_number(start) and _is_number(end) and not roles.date_format:
        step, points = 1, [pd.Series(numbers(x)) for x in (start, end, entry) if x is not None]
    else:
        dated = entry is not None and not (_is_span(entry) or _is_number(entry))
        step, points = DAY, _dates([start, end, *[entry] * dated], roles.date_format)
    points = [x.reset_index(drop=True) for x in points]
    origin = points[0] if roles.id is None else _origins(points[0], frame, roles, plain)
    begins, time, *late = (((x - origin) / step).to_numpy(float) for x in points)
    refuse(end, time < begins, f"an end before {roles.start!r}", "Correct it or remove the row.")
    if entry is not None:
        remedy = f"With {roles.entry!r} as an episode's start, this is the start of the spell."
        refuse(start, begins > 0, "a value that changes within a subject", remedy)
        begins = np.maximum(late[0] if late else _elapsed(entry), 0)
    dates = np.array([(x - points[0].min()) / step for x in points[:2]], float)
    known = entry is not None or begins.any()
    return Durations(time, begins if known else None, None if plain else "days", dates)


def _origins(starts: pd.Series, frame: pd.DataFrame, roles: Roles, plain: bool) -> pd.Series:
    """A spell starts with its first episode."""
    found = starts.groupby(pd.factorize(frame[roles.id])[0]).transform("min")
    if plain and found.min() == 0 < found.max() and (found == 0).mean() > 0.1:
        warnings.warn(
            f"Each spell's time is counted from its first {roles.start!r}, which is often 0 but "
            f"not always. If {roles.start!r} and {roles.end!r} are already times since the spell "
            "began, give them with the options entry and time.",
            CodingWarning,
            stacklevel=7,
        )
    return found


def durations(frame: pd.DataFrame, roles: Roles) -> Durations:
    if roles.time is None:
        found = _between(frame, roles)
    else:
        spans, entry = _is_span(frame[roles.time]), roles.entry
        if entry and _is_span(frame[entry]) != spans:
            raise DataError(
                f"Only one of {roles.time!r} and {entry!r} is a time span, so their units may "
                "differ. Make both time spans, or both numbers."
            )
        late = _elapsed(frame[entry]) if entry else None
        found = Durations(_elapsed(frame[roles.time]), late, "days" if spans else None)
    if found.entry is not None and roles.id is None:
        exit = roles.time or roles.end
        remedy = f"Entry must come before {exit!r}, with both measured from the same origin."
        too_late = (found.entry >= found.time) & (found.entry > 0)
        refuse(frame[roles.entry], too_late, "an entry at or after the exit", remedy)
    return found
