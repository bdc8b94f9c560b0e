"""Durations from numbers, from time spans, or from the dates on which spells start and end."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.checking.columns import refuse
from crlib.checking.roles import Roles
from crlib.checking.values import typed
from crlib.copulas import Array
from crlib.errors import DataError

DAY, DAYS_IN_MONTH = pd.Timedelta(days=1), 365.25 / 12


class Durations(NamedTuple):
    time: Array
    entry: Array | None
    #: None if the table does not say.
    unit: str | None
    #: The rows' starts and ends, on the calendar unless the table has entries.
    spans: Array | None = None
    #: Whether the dates are known only to the month.
    monthly: bool = False


def missing_values(
    frame: pd.DataFrame, roles: Roles, causes: list[str], failed: Array
) -> pd.DataFrame:
    """A running spell needs no end. Neither it nor any episode but the last needs a cause."""
    missing = frame.isna()
    goes_on = missing[roles.end].to_numpy() & ~failed if roles.end and causes else False
    if roles.end:
        missing[roles.end] &= np.logical_not(goes_on)
    if roles.id and missing[causes].any(axis=None):
        ranks = frame[roles.time or roles.end].rank(na_option="bottom" if roles.end else "keep")
        last = ranks.groupby(pd.factorize(frame[roles.id])[0]).transform("max")
        goes_on = goes_on | (ranks < last).to_numpy(bool, na_value=False)
    for name in causes:
        missing[name] &= np.logical_not(goes_on)
    return missing


def with_running_spells_ended(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """They are censored when follow-up ends."""
    if roles.end is None:
        return frame
    end, value = frame[roles.end], roles.follow_up_end
    if value is None:
        remedy = (
            "Such spells are still running, so they are censored and must not be dropped. Say when "
            "follow-up ended with the option follow_up_end."
        )
        refuse(end, end.isna(), "a blank, or a placeholder such as 9999-12-31,", remedy)
        return frame
    given = [value] if end.dtype.kind == "M" else pd.to_numeric([value], "coerce")
    spelt = None if str(value)[4:5] == "-" else roles.date_format
    last = typed({"follow_up_end": given}, {"follow_up_end": "moment"}, spelt)[0].iloc[0, 0]
    if pd.isna(last) or isinstance(last, pd.Timestamp) != (end.dtype.kind == "M"):
        raise DataError(
            f"The option follow_up_end must be of the same kind as {roles.end!r}, a date such as "
            f"'2020-12-31' or a plain number, not {value!r}."
        )
    remedy = "Check the option follow_up_end, or censor the spell there."
    refuse(end, end.fillna(last) > last, "an end after follow-up ended", remedy)
    return frame.assign(**{roles.end: end.fillna(last)})


def _elapsed(column: pd.Series) -> Array:
    """Numbers as they are, and time spans in days."""
    values = (column / DAY if column.dtype.kind == "m" else column).to_numpy(float)
    refuse(column, values < 0, "a negative time", "Measure time from the start of the spell.")
    return values


def _within_month(dates: pd.Series) -> Array:
    """The share of its month that has passed. The last days all stand for the month's end."""
    day = ((dates - dates.dt.normalize()) / DAY + dates.dt.day).to_numpy(float)
    return np.where(day >= 28, np.ceil(day) - day + 1, (day - 1) / DAYS_IN_MONTH)


def _is_monthly(start: pd.Series, ends: pd.Series) -> bool:
    return ends.nunique() > 3 and all(np.ptp(_within_month(x)) == 0 for x in (start, ends))


def _days(dates: list[pd.Series], monthly: bool) -> list[Array]:
    """Since the first start. If dates are known only to the month, all months are equally long."""
    start = dates[0]
    if not monthly:
        return [((x - start.min()) / DAY).to_numpy(float) for x in dates]
    months = [(12 * x.dt.year + x.dt.month).to_numpy(float) for x in dates]
    shares = [_within_month(x) - _within_month(start[:1]) for x in dates]
    return [(x - months[0].min() + y) * DAYS_IN_MONTH for x, y in zip(months, shares)]


def _between(frame: pd.DataFrame, roles: Roles, failed: Array, monthly: bool) -> Durations:
    """An entry before the start means that the spell was watched from its start."""
    start, end = frame[roles.start], frame[roles.end]
    entry = None if roles.entry is None else frame[roles.entry]
    dated = start.dtype.kind == "M"
    on_calendar = entry is not None and (entry.dtype.kind == "M" or not dated)
    moments: list[pd.Series] = [start, end, entry] if on_calendar else [start, end]
    if len({x.dtype.kind if x.dtype.kind in "mM" else "" for x in moments}) > 1:
        raise DataError(
            f"The columns {[x.name for x in moments]} must be all dates, or all plain numbers."
        )
    if dated:
        points = _days(moments, monthly := monthly or _is_monthly(start, end[failed]))
    else:
        points = [(x / DAY if x.dtype.kind == "m" else x).to_numpy(float) for x in moments]
    origin = points[0] if roles.id is None else _origins(points[0], frame, roles, dated)
    # Without the rounding, equal durations would differ in their last bits.
    begins, time, *late = (np.round(x - origin, 9) if dated else x - origin for x in points)
    refuse(end, time < begins, f"an end before {roles.start!r}", "Correct it or remove the row.")
    if entry is not None:
        remedy = f"With {roles.entry!r} as an episode's start, this is the start of the spell."
        refuse(start, begins > 0, "a value that changes within a subject", remedy)
        begins = np.maximum(late[0] if late else _elapsed(entry), 0)
    known, unit = entry is not None or begins.any(), "days" if start.dtype.kind in "mM" else None
    return Durations(time, begins if known else None, unit, np.array(points[:2]), monthly)


def _origins(starts: Array, frame: pd.DataFrame, roles: Roles, dated: bool) -> Array:
    """A spell starts with its first episode."""
    found = pd.Series(starts).groupby(pd.factorize(frame[roles.id])[0]).transform("min").to_numpy()
    remedy = (
        f"If {roles.start!r} and {roles.end!r} are times since the spell began, give them with the "
        "options entry and time. If they are on a calendar, add 1 to both."
    )
    late = (starts == found) & (found > 0) & (not dated and (found == 0).mean() > 0.1)
    refuse(frame[roles.start], late, "a late first episode, while many start at 0,", remedy)
    return found


def durations(frame: pd.DataFrame, roles: Roles, failed: Array, monthly: bool = False) -> Durations:
    """`frame` is typed and complete. Its dates are `monthly` if so told, or if they show it."""
    if roles.time is None:
        found = _between(frame, roles, failed, monthly)
    else:
        spans, entry = frame[roles.time].dtype.kind == "m", roles.entry
        if entry and (frame[entry].dtype.kind == "m") != spans:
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
        return found._replace(spans=np.array([found.entry, found.time]))
    return found
