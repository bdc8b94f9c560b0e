"""Covariates that take new values during a spell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crlib.copulas import Array


def runs(starts: Array, lengths: Array) -> Array:
    """The whole numbers from each start, as many as its length, one run after another."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def steady_runs(subject: Array, start: Array, stop: Array, z: Array) -> tuple[Array, Array, Array]:
    """From episodes in order: the subject, start and stop of each run in which `z` stays put."""
    first = np.append(True, (np.diff(subject) != 0) | (np.diff(z) != 0))
    return subject[first], start[first], stop[np.roll(first, -1)]


@dataclass(frozen=True)
class Changes:
    """The moments at which some covariate changes, subject by subject and in order of time."""

    #: For each subject.
    count: Array
    #: For each change: its time, and the values just after it of all covariates that ever change.
    time: Array
    values: dict[str, Array]

    @classmethod
    def of(
        cls, subject: Array, start: Array, covariates: dict[str, Array]
    ) -> tuple[dict[str, Array], "Changes | None"]:
        """From episodes in order: each subject's first values, and what changes, if anything.

        An episode that changes nothing leaves no trace, so it does not matter how spells were cut.
        """
        first = np.diff(subject, prepend=-1) > 0
        differs = {k: (z != np.roll(z, 1)) & ~first for k, z in covariates.items()}
        changing = [name for name, own in differs.items() if own.any()]
        initial = {name: z[first] for name, z in covariates.items()}
        if not changing:
            return initial, None
        rows = np.any([differs[name] for name in changing], axis=0)
        count = np.bincount(subject[rows], minlength=np.count_nonzero(first))
        return initial, cls(count, start[rows], {k: covariates[k][rows] for k in changing})

    @cached_property
    def subject(self) -> Array:
        """Of each change."""
        return np.repeat(np.arange(len(self.count)), self.count)

    @cached_property
    def earlier(self) -> Array:
        """For each subject, the number of changes that those before it have."""
        return np.cumsum(self.count) - self.count

    def take(self, subjects: Array | slice) -> "Changes":
        own = runs(self.earlier[subjects], count := self.count[subjects])
        return Changes(count, self.time[own], {name: z[own] for name, z in self.values.items()})

    def in_episodes(self, initial: Array, later: Array) -> Array:
        """One value for each subject and one for each change become one for each episode."""
        return np.insert(later.astype(float), self.earlier, initial)

    def after(self, t: Array, initial: dict[str, Array]) -> dict[str, Array]:
        """All covariates. Those that change have their values just after `t`, (time, subject)."""
        subjects = np.arange(len(self.count))  # complex numbers sort by subject, and then by time
        episode = (self.subject + 1j * self.time).searchsorted(
            subjects + 1j * t, "right"
        ) + subjects
        paths = {k: self.in_episodes(initial[k], z)[episode] for k, z in self.values.items()}
        return initial | paths

    def signature(self) -> Array:
        """A number for each subject, which tells different paths apart."""
        mixed = sum(np.sqrt(k + 2) * z for k, z in enumerate(self.values.values()))
        return np.bincount(self.subject, self.time * (np.pi + mixed), len(self.count))
