"""Joins the rows that share an id into one spell, and notices episodes that have no id."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.changes import Changes
from crlib.checking.columns import place
from crlib.copulas import Array
from crlib.errors import CodingWarning, DataError

#: Two times this close, relative to their size, differ only by arithmetic or by how they print.
NEAR_TIE = 1e-5
#: Rows look like episodes if this many of them, and this share, start where a censored row ends.
FEWEST_LINKS, LINKED_SHARE = 10, 0.9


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
        if entry is None:
            _warn_of_skipped_periods(stop - before, ids.name)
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

    def paths(self, covariates: dict[str, Array]) -> tuple[dict[str, Array], Changes | None]:
        """The values of an episode of no length never hold, unless the subject has no other.

        A first one at time zero stays, since periods may be counted from zero.
        """
        values = {name: z[self.order] for name, z in covariates.items()}
        goes_on = np.all([z == np.roll(z, -1) for z in values.values()], axis=0) & ~self.last
        kept = ~self.empty | (goes_on & np.roll(~self.empty, -1)) | (self.first & (self.stop == 0))
        kept |= self.first & (np.bincount(self.subject, kept) == 0)[self.subject]
        values = {name: z[kept] for name, z in values.items()}
        return Changes.of(self.subject[kept], self.start[kept], values)


def _warn_of_skipped_periods(lengths: Array, id: object) -> None:
    usual = np.median(lengths)
    if (longer := np.count_nonzero(lengths > 1.5 * usual)) > 0 and np.isclose(
        lengths, usual
    ).mean() > 0.7:
        warnings.warn(
            f"Most episodes last {usual:g}, but {longer:,} start more than that after the one "
            f"before, or after time zero. With no entry, each {id} is taken to be at risk all that "
            "time. If some enter late or skip a period, give the starts with the option entry.",
            CodingWarning,
            stacklevel=6,
        )


def _matches(starts: Array, ends: Array) -> int:
    """How many of the starts can be paired with an equal end."""
    values, counts = np.unique(starts.astype(np.float32), return_counts=True)
    ends = np.sort(ends.astype(np.float32))
    return int(
        np.minimum(counts, ends.searchsorted(values, "right") - ends.searchsorted(values)).sum()
    )


def warn_of_episodes(time: Array, entry: Array | None, cause: Array, dates: Array | None) -> None:
    """For a table with no id. `dates` are the rows' starts and ends on one calendar, if given."""
    censored = cause == 0
    if entry is None and dates is None:  # only neighbouring rows, one period apart, can tell
        steps = np.diff(time)
        follows = np.isclose(steps, np.min(steps, where=steps > 0, initial=np.inf))
        links = int(np.count_nonzero(follows & censored[:-1]))
        suspect = links > max(censored.sum() / 2, LINKED_SHARE * follows.sum())
    else:
        starts, ends = np.array([entry, time] if entry is not None else dates)
        links, chance = (_matches(starts[starts > 0], ends[x]) for x in (censored, ~censored))
        # On a grid of times, starts also match ends by chance, and those of failures as often.
        beyond_chance = links > 5 * (chance + 1) * max(
            censored.sum() / max(np.sum(~censored), 1), 1
        )
        neighbours = np.count_nonzero((starts[1:] == ends[:-1]) & censored[:-1] & (starts[1:] > 0))
        nearly_all = entry is not None and links > LINKED_SHARE * max(
            np.sum(starts > 0), 0.9 * censored.sum()
        )
        suspect = (
            beyond_chance
            or nearly_all
            or (2 * neighbours > links and 4 * neighbours > censored.sum())
        )
    if suspect and links >= FEWEST_LINKS:
        warnings.warn(
            f"{links:,} rows start where a censored row ends, so they look like episodes or "
            "person-periods: pieces of one spell. Read as separate subjects, they give a wrong "
            "tau. Name the column that tells whose they are with the option id.",
            CodingWarning,
            stacklevel=5,
        )
