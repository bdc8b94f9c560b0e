"""The subjects for whom a fit is asked to predict: their covariates, coded as the fit's were."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crlib.changes import steady_runs
from crlib.checking import arguments
from crlib.checking.columns import (
    Table,
    check_complete,
    column_keys,
    columns,
    labels,
    level_codes,
)
from crlib.checking.declared import labelled, value_labels
from crlib.checking.durations import durations
from crlib.checking.episodes import NEAR_TIE, Episodes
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
    names, keys = settings["columns"], set(map(str, column_keys(table)))
    entry = x if (x := names.get("entry") or "entry") in keys else None
    dated = {x: names.get(x) for x in ("start", "end", "date_format")}
    timing = dated if dated["end"] in keys else {"time": "time" if dated["end"] else names["time"]}
    own = names.get("id") if id is None else str(id)
    if id is None and own not in keys:
        timed = [x for x in (entry, *timing.values()) if x in keys]
        if own and timed and (entry or settings.get("changing")):
            raise DataError(
                f"The table has {timed[0]!r} but no {own!r}. For a path, add that column. For "
                f"covariates that never change, leave out {' and '.join(map(repr, timed))}."
            )
        return None
    untimed = id is None and timing.get("time", dated["end"]) not in keys
    if untimed and columns(table, [str(own)])[own].is_unique:
        return None
    return Roles.of(None, None, cause=None, id=own, entry=entry, **timing)


def _plain(labels: pd.Index) -> Array:
    """As netCDF can store them."""
    simple = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufM"
    return labels.to_numpy() if simple else np.array(list(map(str, labels)), dtype=object)


def _coded(settings: dict[str, Any], table: Table, frame: pd.DataFrame) -> dict[str, Array]:
    levels = settings["levels"]
    z = {k: frame[k].to_numpy(float) for k in covariate_ranges(settings) if k not in levels}
    for name, known in levels.items():
        remembered = dict(settings["value_labels"].get(name, ()))
        column = frame[name]
        readings = labelled(column, value_labels(table, name)), column, labelled(column, remembered)
        fitting = (x for x in readings if x is not None and labels(x).isin(known).all())
        z[name] = level_codes(next(fitting, column if readings[0] is None else readings[0]), known)
    return z


def subjects_in(settings: dict[str, Any], table: Table, t: Any, id: Name | None) -> Asked:
    last = settings["ranges"][settings["columns"]["time"]][1]
    unit = settings["time_unit"]
    t = arguments.even_grid(last, 50) if t is None else arguments.times(t, unit)
    roles, kinds = path_roles(settings, table, id), dict[str, Kind]()
    for name in covariate_ranges(settings):
        kinds[name] = "label" if name in settings["levels"] else "number"
    date_format = roles.date_format if roles else None
    frame, _ = typed(table, kinds | (roles.kinds if roles else {}), date_format)
    if frame.empty and roles:
        raise DataError("The table has no episodes.")
    check_complete(frame)
    z = _coded(settings, table, frame)
    if not roles:
        subjects = Subjects(z, None, _watched_until(settings, z))
        until = _known_until(settings, subjects, rows := np.arange(len(frame)), 0.0 * rows, z)
        return Asked(subjects, _plain(frame.index), False, t, t > until[:, None])
    time, entry, *_ = durations(frame, roles)
    episodes = Episodes.of(frame[roles.id], entry, time)
    if by := settings["columns"].get("by"):
        episodes.constant(by, z[by])
    in_order = {name: values[episodes.order] for name, values in z.items()}
    first, changes = episodes.paths(z)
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
