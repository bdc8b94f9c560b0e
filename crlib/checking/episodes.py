"""Joins the rows that share an id into one spell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.changes import Changes
from crlib.checking.columns import Table, column_keys, columns, place, refuse
from crlib.checking.roles import Roles
from crlib.copulas import Array
from crlib.errors import DataError

#: Two times this close, relative to their size, differ only by arithmetic or by how they print.
NEAR_TIE = 1e-5
#: What R, Stata, lifelines and crlib call the start of an episode.
STARTS = ("tstart", "_t0", "start", "entry")


class Episodes(NamedTuple):
    """A table's rows, by subject and in order of time. Subjects are in order of first mention."""

    ids: pd.Series
    #: Each episode's place in the table, and its subject, counted from 0.
    order: Array
    subject: Array
    start: Array
    stop: Array

    @classmethod
    def of(
        cls, ids: pd.Series, entry: Array | None, time: Array, cause: Array | None = None
    ) -> "Episodes":
        """With no `entry`, an episode starts where the one before it stops."""
        subject, middle = pd.factorize(ids)[0], time if entry is None else time + entry
        steps, order = np.diff(subject), np.arange(len(ids))
        if not np.all((steps > 0) | ((steps == 0) & (np.diff(middle) > 0))):
            order = np.lexsort([0 * middle if cause is None else cause, middle, subject])
        subject, stop = subject[order], time[order]
        later = np.diff(subject, prepend=-1) == 0
        before = np.roll(stop, 1) * later
        found = cls(ids, order, subject, before if entry is None else entry[order], stop)
        gap, slack = (found.start - before) * later, found.slack
        found.refuse(found.start > stop + slack, "an episode that ends before it starts", "")
        found.refuse(
            (gap < -slack) | (later & (stop == before) & (entry is None)),
            "episodes that overlap",
            "Each must start where the one before it ends. A second spell needs an id of its own.",
        )
        found.refuse(
            gap > slack,
            "a gap between two episodes",
            "The covariates and any failure in it are unknown. Add the missing episode, or leave "
            "out those after the gap. If an episode's last day counts in full, add a day to it.",
        )
        return found._replace(start=np.where(later, before, found.start))

    @property
    def first(self) -> Array:
        return np.diff(self.subject, prepend=-1) > 0

    @property
    def last(self) -> Array:
        return np.diff(self.subject, append=-1) != 0

    @property
    def slack(self) -> Array:
        """For near ties. Times count from the earliest start, however far the origin lies."""
        return NEAR_TIE * (self.start - self.start.min()) + 4 * np.spacing(self.start)

    @property
    def empty(self) -> Array:
        return self.stop - self.start <= self.slack

    def refuse(self, bad: Array, problem: str, remedy: str) -> None:
        if bad.any():
            row, others = self.order[np.argmax(bad)], len(np.unique(self.subject[bad])) - 1
            more = f", as have {others:,} more" if others else ""
            raise DataError(
                f"The subject with {self.ids.name} {self.ids.iloc[row]} has {problem} at "
                f"{place(self.ids.index, row)}{more}. {remedy or 'Correct it.'}"
            )

    def constant(self, name: str | None, values: Array) -> Array:
        """Each subject's one value."""
        values, first = values[self.order], self.first
        remedy = "It belongs to the subject, so give it the same value in every episode."
        self.refuse((values != np.roll(values, 1)) & ~first, f"a change in {name!r}", remedy)
        return values[first]

    def spells(self, cause: Array) -> tuple[Array, Array, Array | None]:
        """Each subject's time, cause and entry."""
        cause, last = cause[self.order], self.last
        self.refuse(
            (cause > 0) & ~last,
            "a failure before its last episode",
            "Only a spell's last episode has a cause, and the others have 0. Remove the rows "
            "after the failure, or give a second spell an id of its own.",
        )
        entry, time = self.start[self.first], self.stop[last]
        unwatched = ((entry >= time) & (entry > 0))[self.subject]
        self.refuse(unwatched, "no time at risk after its entry", "Correct it or remove the row.")
        return time, cause[last], entry if entry.any() else None

    def paths(
        self, covariates: dict[str, Array], zero_is_a_period: bool
    ) -> tuple[dict[str, Array], Changes | None]:
        """The values of an episode of no length never hold, unless the subject has no other.

        Where periods are counted from zero, a first episode that stops there has a length.
        """
        values = {name: z[self.order] for name, z in covariates.items()}
        goes_on = np.all([z == np.roll(z, -1) for z in values.values()], axis=0) & ~self.last
        kept = ~self.empty | (goes_on & np.roll(~self.empty, -1))
        kept |= self.first & (self.stop == 0) & zero_is_a_period
        kept |= self.first & (np.bincount(self.subject, kept) == 0)[self.subject]
        values = {name: z[kept] for name, z in values.items()}
        return Changes.of(self.subject[kept], self.start[kept], values)


def check_starts_are_known(table: Table, frame: pd.DataFrame, roles: Roles) -> None:
    """With no entry, an episode starts where the one before it stops, and the first at zero."""
    if not (roles.id and roles.time) or roles.entry or frame[roles.time].dtype.kind == "m":
        return
    stop = frame[roles.time].to_numpy(float)
    episodes, start = Episodes.of(frame[roles.id], None, stop), np.empty(len(frame))
    start[episodes.order] = episodes.start
    unused = [x for x in map(str, column_keys(table)) if x.lower() in STARTS and x not in frame]
    for name, column in columns(table, unused).items():
        given = column.to_numpy(float) if column.dtype.kind in "iuf" else start
        if len(given) == len(stop) and np.all(given <= stop):
            problem = "a start that is neither zero nor the end of the episode before"
            remedy = f"If {name!r} holds the starts, name it with the option entry. Else remove it."
            refuse(column, ~np.isclose(given, start, NEAR_TIE), problem, remedy)
    usual = np.median(lengths := stop - start)
    skipped = (lengths > 1.5 * usual) & (usual > 0) & (np.isclose(lengths, usual).mean() > 0.7)
    remedy = (
        f"Most last {usual:g}, so this subject may have entered late or skipped a period. Give "
        "each episode's start with the option entry."
    )
    refuse(frame[roles.time], skipped, "a longer episode", remedy)
