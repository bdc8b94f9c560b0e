"""The subjects for whom a fit is asked to predict: their covariates, coded as the fit's were."""

from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crlib.changes import steady_runs
from crlib.checking import arguments
from crlib.checking.columns import Table, check_missing, column_keys, columns, find_column, refuse
from crlib.checking.durations import durations
from crlib.checking.episodes import NEAR_TIE, STARTS, Episodes
from crlib.checking.levels import labelled, level_codes, value_labels
from crlib.checking.roles import Name, Roles
from crlib.checking.values import Kind, typed
from crlib.copulas import Array
from crlib.errors import DataError
from crlib.sieve.curves import Subjects

#: Episodes × times evaluated at once, which bounds the memory.
CHUNK = 20_000


class Asked(NamedTuple):
    subjects: Subjects
    #: Those of the rows, or the subjects' ids.
    labels: Array
    by_id: bool
    t: Array
    #: (subject, time)
    extrapolated: Array

    def chunks(self, times: int) -> Iterator[tuple[slice, Subjects]]:
        count, changes = len(self.labels), self.subjects.changes
        episodes = 1 + (len(changes.time) // count if changes else 0)
        for start in range(0, count, step := max(CHUNK // (times * episodes), 1)):
            yield (rows := slice(start, start + step)), self.subjects.take(rows)


def covariate_ranges(settings: dict[str, Any]) -> dict[str, list[float]]:
    return {k: v for k, v in settings["ranges"].items() if k != settings["columns"]["time"]}


def path_roles(settings: dict[str, Any], table: Table, id: Name | None) -> Roles | None:
    """The columns that make a table's rows episodes, named as in the fit. None if they are not."""
    names = settings["columns"]
    entry = x if find_column(table, x := names.get("entry") or "entry") else None
    stop = next(
        (x for x in (names.get("end"), names["time"], "time") if find_column(table, x)), None
    )
    own = names.get("id") if id is None else str(id)
    if id is None and not (own and find_column(table, own)):
        timed = (
            [entry, stop, *_timing_columns(settings, table)]
            if settings.get("changing")
            else [entry]
        )
        if own and (found := next(filter(None, timed), None)):
            raise DataError(
                f"The table has {found!r} but no {own!r}. For a path, name its id and its times as "
                "in the fit. For covariates that never change, leave out the times."
            )
        return None
    if id is None and not stop and columns(table, [str(own)])[own].is_unique:
        return None
    if (
        names.get("entry")
        and not entry
        and stop != names.get("end")
        and (unread := _timing_columns(settings, table))
    ):
        raise DataError(f"If {unread[0]!r} holds the starts, call it {x!r}. Else leave it out.")
    dated = {x: names.get(x) for x in ("start", "end", "date_format")}
    timing = dated if stop and stop == dated["end"] else {"time": stop or names["time"]}
    return Roles.of(None, None, cause=None, id=own, entry=entry, **timing)


def _timing_columns(settings: dict[str, Any], table: Table) -> list[str]:
    """Those that look like the starts of episodes, by their name or by another column's ends."""
    others = [x for x in map(str, column_keys(table)) if x not in covariate_ranges(settings)]
    rows = {x: columns(table, [x])[x].head(100) for x in others if others.count(x) == 1}
    usable = {x: v for x, v in rows.items() if v.dtype.kind in "iufmM" or v.dtype == "str"}
    return [x for x in others if x.lower() in STARTS] + [
        name
        for (name, start), (_, stop) in permutations(usable.items(), 2)
        if _are_linked(start, stop)
    ]


def _are_linked(start: pd.Series, stop: pd.Series) -> bool:
    """Whether all but the earliest starts are stops too, and each comes before its own."""
    later = start[start != start.min()].dropna()
    return len(later) > 0 and later.isin(stop).all() and bool((start < stop).all())


def _plain(labels: pd.Index) -> Array:
    """As netCDF can store them."""
    simple = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufM"
    return labels.to_numpy() if simple else np.array(list(map(str, labels)), dtype=object)


def _coded(column: pd.Series, settings: dict[str, Any], table: Table) -> Array:
    """A category may come as the fit's levels, or as codes with the table's or the fit's labels."""
    if (known := settings["levels"].get(column.name)) is None:
        return column.to_numpy(float)
    own, remembered = (
        value_labels(table, column.name),
        settings["value_labels"].get(column.name, ()),
    )
    readings = labelled(column, own), column, labelled(column, dict(remembered))
    found = [level_codes(x, known) for x in readings if x is not None]
    codes = next((x for x in found if np.all(x >= 0)), found[0])
    refuse(column, codes < 0, "a level that the fit never saw", f"Use one of {known}.")
    return codes


def subjects_in(
    settings: dict[str, Any], table: Table, t: Any, id: Name | None, held: Mapping[str, Any]
) -> Asked:
    """The covariates that are `held` have those values, and are not in the table."""
    last = settings["ranges"][settings["columns"]["time"]][1]
    unit = settings["time_unit"]
    t = arguments.even_grid(last, 50) if t is None else arguments.times(t, unit)
    roles, kinds = path_roles(settings, table, id), dict[str, Kind]()
    for name in (x for x in covariate_ranges(settings) if x not in held):
        kinds[name] = "label" if name in settings["levels"] else "number"
    date_format = roles.date_format if roles else None
    frame, _ = typed(table, kinds | (roles.kinds if roles else {}), date_format)
    if frame.empty and roles:
        raise DataError("The table has no episodes.")
    if roles and roles.end:  # the last values hold on, so an open end may be any later moment
        start, end = frame[roles.start], frame[roles.end]
        step = pd.Timedelta(days=31) if start.dtype.kind in "mM" else 1
        latest = frame[roles.entry] if roles.entry else start
        frame[roles.end] = end.fillna(
            (latest if latest.dtype.kind == start.dtype.kind else start) + step
        )
    check_missing(frame.isna())
    frame = frame.assign(**held)
    z = {name: _coded(frame[name], settings, table) for name in covariate_ranges(settings)}
    if not roles:
        subjects = Subjects(z, None, _watched_until(settings, z))
        until = _known_until(settings, subjects, rows := np.arange(len(frame)), 0.0 * rows, z)
        return Asked(subjects, _plain(frame.index), False, t, t > until[:, None])
    time, entry, *_ = durations(
        frame, roles, np.zeros(len(frame), bool), settings.get("monthly", False)
    )
    episodes = Episodes.of(frame[roles.id], entry, time)
    if by := settings["columns"].get("by"):
        episodes.constant(by, z[by])
    in_order = {name: values[episodes.order] for name, values in z.items()}
    first, changes = episodes.paths(z, zero_is_a_period=entry is None)
    subjects = Subjects(first, changes, _watched_until(settings, first))
    start = np.where(episodes.first, settings.get("first_entry") or 0, episodes.start)
    until = _known_until(settings, subjects, episodes.subject, start, in_order)
    ids = _plain(pd.Index(frame[roles.id].unique().tolist()))
    return Asked(subjects, ids, True, t, t > until[:, None])


def _watched_until(settings: dict[str, Any], z: dict[str, Array]) -> Array:
    """For each subject, the time at which the follow-up of one of its groups ends."""
    last = settings["ranges"][settings["columns"]["time"]][1]
    until = np.full(len(next(iter(z.values()))), float(last))
    for name, groups in settings["follow_up"].items():
        for value, time in groups:
            until = np.where(z[name] == value, np.minimum(until, time), until)
    return until


def _known_until(
    settings: dict[str, Any], subjects: Subjects, subject: Array, start: Array, z: dict[str, Array]
) -> Array:
    """For each subject, the time up to which the fit's data hold something like its episodes."""
    first, longest = np.diff(subject, prepend=-1) > 0, settings.get("longest_unchanged", {})
    until, stop = subjects.until.copy(), np.where(np.roll(first, -1), np.inf, np.roll(start, -1))
    for name, (low, high) in covariate_ranges(settings).items():
        outside = (z[name] < low) | (z[name] > high)
        np.minimum.at(until, subject[outside], np.where(first, -1, start)[outside])
        whose, begins, ends = steady_runs(subject, start, stop, z[name])
        if name in longest:
            for t, low, high in zip(*settings["later_ranges"][name]):
                gone = ((z[name] < low) | (z[name] > high)) & (stop > t)
                np.minimum.at(until, subject[gone], np.maximum(start[gone], t))
            limit = begins + longest[name] * (1 + NEAR_TIE)
            ends = np.where(ends > limit, limit, np.inf)
        np.minimum.at(until, whose, ends)  # if the fit never saw it change, its first change
    return until
