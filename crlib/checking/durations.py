"""Durations from numbers, from time spans, or from the dates on which spells start and end."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.checking.columns import refuse
from crlib.checking.roles import Roles
from crlib.checking.values import typed
from crlib.copulas import Array
from crlib.errors import CodingWarning, DataError

DAY, DAYS_IN_MONTH = pd.Timedelta(days=1), 365.25 / 12


class Durations(NamedTuple):
    time: Array
    entry: Array | None
    #: None if the table does not say.
    unit: str | None
    #: The rows' starts and ends on one calendar, if they were given so.
    dates: Array | None = None
    #: Whether the dates are known only to the month.
    monthly: bool = False


def with_running_spells_ended(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """A spell with no end and no failure is still running. It is censored when follow-up ends."""
    if roles.end is None or roles.cause is None:
        return frame
    end, cause = frame[roles.end], frame[roles.cause]
    running = end.isna() & (cause.isna() | cause.isin([0, "0"]))
    if roles.follow_up_end is None:
        remedy = (
            "Such spells are still running, so they are censored and must not be dropped. Say when "
            "follow-up ended with the option follow_up_end."
        )
        refuse(end, running, "a blank, or a placeholder such as 9999-12-31,", remedy)
        return frame
    value = roles.follow_up_end
    given = {
        "follow_up_end": [value] if end.dtype.kind == "M" else pd.to_numeric([value], "coerce")
    }
    spelt = None if str(roles.follow_up_end)[4:5] == "-" else roles.date_format
    last = typed(given, {"follow_up_end": "moment"}, spelt)[0].iloc[0, 0]
    if pd.isna(last) or isinstance(last, pd.Timestamp) != (end.dtype.kind == "M"):
        raise DataError(
            f"The option follow_up_end must be of the same kind as {roles.end!r}, a date such as "
            f"'2020-12-31' or a plain number, not {roles.follow_up_end!r}."
        )
    remedy = "Check the option follow_up_end, or censor the spell there."
    refuse(end, end > last, "an end after follow-up ended", remedy)
    cause = cause.astype(object).mask(running, 0).infer_objects() if cause.hasnans else cause
    return frame.assign(**{roles.end: end.mask(running, last), roles.cause: cause})


def before_last_episode(frame: pd.DataFrame, roles: Roles) -> Array:
    """Stata leaves the cause of these rows blank. They end in no failure."""
    stop = frame[roles.time or roles.end].reset_index(drop=True)
    by_subject = pd.factorize(frame[roles.id])[0]
    running = stop.isna().groupby(by_subject).transform("any") & bool(roles.end)
    return ((stop < stop.groupby(by_subject).transform("max")) | running).to_numpy(bool)


def _elapsed(column: pd.Series) -> Array:
    """Numbers as they are, and time spans in days."""
    values = (column / DAY if column.dtype.kind == "m" else column).to_numpy(float)
    refuse(column, values < 0, "a negative time", "Measure time from the start of the spell.")
    return values


def _within_month(dates: pd.Series) -> Array:
    """The share of its month that has passed. The last days all stand for the month's end."""
    day = ((dates - dates.dt.normalize()) / DAY + dates.dt.day).to_numpy(float)
    return np.where(day >= 28, np.ceil(day) - day + 1, (day - 1) / DAYS_IN_MONTH)


def _days(dates: list[pd.Series], failed: Array) -> tuple[list[Array], bool]:
    """Since the first start. If dates are known only to the month, all months are equally long."""
    start, ends = dates[0], dates[1][failed]
    monthly = ends.nunique() > 3 and all(np.ptp(_within_month(x)) == 0 for x in (start, ends))
    if not monthly:
        return [((x - start.min()) / DAY).to_numpy(float) for x in dates], False
    months = [(12 * x.dt.year + x.dt.month).to_numpy(float) for x in dates]
    shares = [_within_month(x) - _within_month(start[:1]) for x in dates]
    return [(x - months[0].min() + y) * DAYS_IN_MONTH for x, y in zip(months, shares)], True


def _between(frame: pd.DataFrame, roles: Roles, failed: Array) -> Durations:
    """An entry before the start means that the spell was watched from its start."""
    start, end = frame[roles.start], frame[roles.end]
    entry = None if roles.entry is None else frame[roles.entry]
    dated, monthly = start.dtype.kind == "M", False
    on_calendar = entry is not None and (entry.dtype.kind == "M" or not dated)
    moments: list[pd.Series] = [start, end, entry] if on_calendar else [start, end]
    if len({x.dtype.kind if x.dtype.kind in "mM" else "" for x in moments}) > 1:
        raise DataError(
            f"The columns {[x.name for x in moments]} must be all dates, or all plain numbers."
        )
    if dated:
        points, monthly = _days(moments, failed)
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
    if not dated and found.min() == 0 < found.max() and (found == 0).mean() > 0.1:
        warnings.warn(
            f"Each spell's time is counted from its first {roles.start!r}, which is often 0 but "
            f"not always. If {roles.start!r} and {roles.end!r} are already times since the spell "
            "began, give them with the options entry and time.",
            CodingWarning,
            stacklevel=7,
        )
    return found


def durations(frame: pd.DataFrame, roles: Roles, failed: Array | None = None) -> Durations:
    """`frame` is typed and complete."""
    if roles.time is None:
        found = _between(frame, roles, np.ones(len(frame), bool) if failed is None else failed)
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
    return found
