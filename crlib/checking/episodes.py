"""Joins the rows that share an id into one spell, and notices episodes that have no id."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from crlib.changes import Changes
from crlib.checking.columns import place
from crlib.copulas import Array
from crlib.errors import CodingWarning, DataError

#: Two times this close, relative to their size, differ only by arithmetic or by single precision.
NEAR_TIE = 1e-6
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
    def of(cls, ids: pd.Series, entry: Array | None, time: Array) -> "Episodes":
        """With no `entry`, an episode starts where the one before it stops."""
        subject, middle = pd.factorize(ids)[0], time if entry is None else time + entry
        steps, order = np.diff(subject), np.arange(len(ids))
        if not np.all((steps > 0) | ((steps == 0) & (np.diff(middle) > 0))):
            order = np.lexsort([middle, subject])
        subject, stop = subject[order], time[order]
        later = np.diff(subject, prepend=-1) == 0
        before = np.roll(stop, 1) * later
        found = cls(ids, order, subject, before if entry is None else entry[order], stop)
        gap, slack = (found.start - before) * later, NEAR_TIE * stop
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
            "out those after the gap.",
        )
        return found._replace(start=np.where(later, before, found.start))

    @property
    def first(self) -> Array:
        return np.diff(self.subject, prepend=-1) > 0

    @property
    def last(self) -> Array:
        return np.diff(self.subject, append=-1) != 0

    @property
    def empty(self) -> Array:
        return self.stop - self.start <= NEAR_TIE * self.stop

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
        """The values of an episode of no length never hold, unless the subject has no other."""
        kept = ~self.empty
        kept |= self.first & (np.bincount(self.subject, kept) == 0)[self.subject]
        values = {name: z[self.order[kept]] for name, z in covariates.items()}
        return Changes.of(self.subject[kept], self.start[kept], values)


def warn_of_episodes(time: Array, entry: Array | None, cause: Array, dates: Array | None) -> None:
    """For a table with no id. `dates` are the rows' starts and ends on one calendar, if given."""
    censored = cause == 0
    if entry is not None:
        starts, counts = np.unique(entry[entry > 0].astype(np.float32), return_counts=True)
        ends = np.sort(time[censored].astype(np.float32))
        there = ends.searchsorted(starts, "right") - ends.searchsorted(starts)
        links = np.minimum(counts, there).sum()
        # On a grid of times rows also match by chance, so more is asked of them.
        neighbours = np.count_nonzero(np.isclose(entry[1:], time[:-1]) & censored[:-1])
        telling = 2 * len(starts) > links or 2 * neighbours > links or links > 0.8 * len(ends)
        suspect = telling and links >= LINKED_SHARE * counts.sum()
    else:  # only neighbouring rows can tell
        steps = np.diff(time)
        step = np.min(steps, where=steps > 0, initial=np.inf)
        follows = np.isclose(steps, step) if dates is None else dates[0, 1:] == dates[1, :-1]
        links = np.count_nonzero(follows & censored[:-1])
        suspect = links > max(censored.sum() / 2, LINKED_SHARE * follows.sum())
    if suspect and links >= FEWEST_LINKS:
        warnings.warn(
            f"{links:,} rows start where a censored row ends, so they look like episodes or "
            "person-periods: pieces of one spell. Read as separate subjects, they give a wrong "
            "tau. Name the column that tells whose they are with the option id.",
            CodingWarning,
            stacklevel=5,
        )
