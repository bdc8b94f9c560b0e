"""The subjects for whom a fit is asked to predict: their covariates, coded as the fit's were."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crlib.changes import Changes
from crlib.checking import arguments
from crlib.checking.columns import (
    Table,
    check_complete,
    column_keys,
    columns,
    labels,
    level_codes,
    numbers,
)
from crlib.checking.declared import as_declared, labelled, value_labels
from crlib.checking.durations import durations
from crlib.checking.episodes import Episodes
from crlib.checking.roles import Name, Roles
from crlib.copulas import Array
from crlib.errors import DataError

#: Rows × times evaluated at once, and the most times of change among them. They bound the memory.
CHUNK, CHUNK_CHANGES = 100_000, 64


class Subjects(NamedTuple):
    #: The first values, if they change.
    covariates: dict[str, Array]
    changes: Changes | None
    ids: Array | None
    t: Array
    #: (subject, time)
    extrapolated: Array

    def chunks(self, times: int) -> Iterator[tuple[slice, dict[str, Array], Changes | None]]:
        step, count, changes = (
            CHUNK // max(times, len(self.t)),
            len(self.extrapolated),
            self.changes,
        )
        if changes and len(np.unique(changes.time)) > CHUNK_CHANGES:
            step = min(step, CHUNK_CHANGES * count // len(changes.time))
        for start in range(0, count, step := max(step, 1)):
            rows = slice(start, start + step)
            covariates = {name: z[rows] for name, z in self.covariates.items()}
            yield rows, covariates, changes and changes.take(rows)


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
        if own and entry:
            raise DataError(
                f"The table has {entry!r} but no {own!r}. For a path, add that column. For "
                f"covariates that never change, leave out {entry!r}."
            )
        return None
    untimed = id is None and timing.get("time", dated["end"]) not in keys
    if untimed and columns(table, [str(own)])[own].is_unique:
        return None
    return Roles.of(None, None, cause=None, id=own, entry=entry, **timing)


def _coded(settings: dict[str, Any], table: Table) -> dict[str, Array]:
    names, levels = list(covariate_ranges(settings)), settings["levels"]
    numeric = [name for name in names if name not in levels]
    frame, _ = as_declared(table, columns(table, names), numeric)
    check_complete(frame)
    z = {name: numbers(frame[name]) for name in numeric}
    for name, known in levels.items():
        remembered = dict(settings.get("value_labels", {}).get(name, ()))
        column = frame[name]
        readings = labelled(column, value_labels(table, name)), column, labelled(column, remembered)
        fitting = (x for x in readings if x is not None and labels(x).isin(known).all())
        z[name] = level_codes(next(fitting, column if readings[0] is None else readings[0]), known)
    return z


def subjects_in(settings: dict[str, Any], table: Table, t: Any, id: Name | None) -> Subjects:
    last = settings["ranges"][settings["columns"]["time"]][1]
    unit = settings.get("time_unit")
    t = arguments.even_grid(last, 50) if t is None else arguments.times(t, unit)
    z, ranges = _coded(settings, table), covariate_ranges(settings)
    outside = np.any([(z[k] < low) | (z[k] > high) for k, (low, high) in ranges.items()], axis=0)
    if not (roles := path_roles(settings, table, id)):
        return Subjects(z, None, None, t, outside[:, None] | (t > last))
    frame = columns(table, roles.used)
    check_complete(frame)
    time, entry, *_ = durations(frame, roles)
    episodes = Episodes.of(frame[roles.id], entry, time)
    if by := settings["columns"].get("by"):
        episodes.constant(by, z[by])
    outside = outside[episodes.order]
    for name in set(z) - set(settings.get("changing", ())):  # the fit never saw these change
        outside |= (np.diff(z[name][episodes.order], prepend=0) != 0) & ~episodes.first
    since = np.where(outside, np.where(episodes.first, -1, episodes.start), last)
    since = np.minimum.reduceat(np.minimum(since, last), np.flatnonzero(episodes.first))
    ids = pd.Series(frame[roles.id].unique()).to_numpy()
    ids = ids if ids.dtype.kind in "iuf" else ids.astype(str).astype(object)
    return Subjects(*episodes.paths(z), ids, t, t > since[:, None])
