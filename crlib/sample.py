"""Checked data, as the estimators receive it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crlib.changes import Changes, steady_runs
from crlib.copulas import Array
from crlib.errors import DataError

#: For each risk, the covariates that move it alone.
Excluded = tuple[tuple[str, ...], ...]
BY_ROW = ("time", "cause", "entry", "weights", "copies", "cluster")
#: Quantiles and means of covariates are taken on this many rows.
TYPICAL_ROWS = 20_000
#: An excluded covariate is relevant if a test of no effect rejects at this level.
RELEVANCE_LEVEL = 0.01
#: A risk's columns, squared and summed over the risks. At this size a fit takes about 2 GB.
MOST_SIZE = 2 * 1_000**2


def is_relevant(p_values: Array) -> bool:
    """Given one p-value for each risk that has an excluded covariate, with Bonferroni's rule."""
    return bool(np.any(p_values < RELEVANCE_LEVEL / len(p_values)))


def weighted_quantiles(values: Array, weights: Array, shares: ArrayLike) -> Array:
    """Each is one of the values."""
    return np.quantile(values, np.asarray(shares), weights=weights, method="inverted_cdf")


def term_labels(names: Iterable[str], levels: Mapping[str, list[str]]) -> list[str]:
    """A number is one term. A category has one for each level but the first."""
    each = ([f"{x}={level}" for level in levels[x][1:]] if x in levels else [x] for x in names)
    return [term for terms in each for term in terms]


def scattered(count: int) -> Array:
    """Evenly spread shares that have no period: multiples of the golden ratio, modulo 1."""
    return (1 + 5**0.5) / 2 * np.arange(count) % 1


@dataclass(frozen=True)
class Sample:
    """One row for each spell. `covariates` holds the excluded covariates, and then the controls.

    If they change, these are their first values. A categorical covariate is stored as codes 0, 1,
    ..., and `levels` holds its labels.
    """

    time: Array
    cause: Array
    covariates: dict[str, Array]
    excluded: Excluded = (("z1",), ("z2",))
    levels: dict[str, list[str]] = field(default_factory=dict)
    entry: Array | None = None
    #: Each row's weight in every sum.
    weights: Array | None = None
    #: With clusters or sampling weights, `weights` no longer counts subjects, and this does.
    copies: Array | None = None
    #: Codes 0, 1, ...
    cluster: Array | None = None
    #: Of time, if the table says.
    unit: str | None = None
    #: Whether the times came from dates that are known only to the month.
    monthly: bool = False
    changes: Changes | None = None
    #: The categorical control whose levels each have their own copula.
    by: str | None = None
    #: If the table held episodes: its rows, and those among them that had no length.
    joined: tuple[int, int] | None = None
    #: On how the table was read.
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    @property
    def risks(self) -> range:
        """The codes of the causes."""
        return range(1, len(self.excluded) + 1)

    @property
    def risk_of(self) -> dict[str, int]:
        """Each excluded covariate, with the code of the one risk that it moves."""
        return {name: risk for risk, names in zip(self.risks, self.excluded) for name in names}

    @property
    def controls(self) -> list[str]:
        return [name for name in self.covariates if name not in self.risk_of]

    @property
    def most_columns(self) -> int:
        """That each risk's hazard may have."""
        return int(np.sqrt(MOST_SIZE / len(self.risks)))

    def check_size(self, columns: int) -> None:
        if columns > self.most_columns:
            raise DataError(
                f"The covariates need at least {columns:,} columns, and with {len(self.risks)} "
                f"risks at most {self.most_columns:,} fit in memory. A measurement takes three, "
                "and a category one for each level. Merge levels, or use fewer controls."
            )

    def excluded_from(self, risk: int) -> list[str]:
        """The covariates that may not move a risk, which is counted from 0."""
        return [name for name, own in self.risk_of.items() if own != risk + 1]

    @property
    def changing(self) -> list[str]:
        return list(self.changes.values) if self.changes else []

    @property
    def groups(self) -> list[str]:
        return self.levels[self.by] if self.by else []

    @cached_property
    def episodes(self) -> "Sample":
        """One row for each stretch of a spell in which nothing changes."""
        if not (changes := self.changes):
            return self
        found = replace(self, changes=None).take(np.repeat(np.arange(len(self)), changes.count + 1))
        entry = changes.in_episodes(
            0 * self.time if self.entry is None else self.entry, changes.time
        )
        last = changes.in_episodes(changes.count == 0, np.diff(changes.subject, append=-1) != 0) > 0
        paths = {k: changes.in_episodes(self.covariates[k], z) for k, z in changes.values.items()}
        time, covariates = np.where(last, found.time, np.roll(entry, -1)), found.covariates | paths
        return replace(
            found, time=time, cause=found.cause * last, entry=entry, covariates=covariates
        )

    def steady_runs(self, name: str) -> tuple[Array, Array, Array]:
        """The subject, start and stop of each run in which a covariate keeps its value."""
        rows, lengths = self.episodes, self.changes.count + 1 if self.changes else 1
        subject = np.repeat(np.arange(len(self)), lengths)
        start = 0 * rows.time if rows.entry is None else rows.entry
        return steady_runs(subject, start, rows.time, rows.covariates[name])

    def later_ranges(self, name: str, t: Array) -> Array:
        """The lowest and the highest value that a covariate has after each time."""
        order = np.argsort(self.episodes.time)[::-1]
        z, later = (
            self.episodes.covariates[name][order],
            (-self.episodes.time[order]).searchsorted(-t),
        )
        return np.array(
            [f.accumulate(z)[np.maximum(later - 1, 0)] for f in (np.minimum, np.maximum)]
        )

    def few_values(self, name: str) -> Array:
        """A category's codes, or a number's two values. Empty for any other covariate."""
        if name in self.levels:
            return np.arange(len(self.levels[name]))
        z = self.episodes.covariates[name]
        ends = np.array([z.min(), z.max()])
        return ends if np.all((z == ends[0]) | (z == ends[1])) else np.empty(0)

    @property
    def counts(self) -> Array:
        """`weights`, or ones."""
        return np.broadcast_to(1.0, len(self)) if self.weights is None else self.weights

    @property
    def needs_sandwich(self) -> bool:
        return self.copies is not None

    def events(self) -> Array:
        """The weight of the censored rows, then of those who failed from each cause."""
        return np.bincount(self.cause, self.weights, minlength=len(self.excluded) + 1)

    def observed_events(self) -> Array:
        """The same in subjects, whatever their sampling weights."""
        return (replace(self, weights=self.copies) if self.needs_sandwich else self).events()

    def typical(self) -> dict[str, float | str]:
        """Each covariate's median, or its most common level."""
        part = self.thinned(TYPICAL_ROWS)
        return {
            name: self.levels[name][np.argmax(np.bincount(z.astype(int), part.counts))]
            if name in self.levels
            else float(weighted_quantiles(z, part.counts, 0.5))
            for name, z in part.covariates.items()
        }

    def surveyed(self, sampling_weights: Array | None, cluster: Array | None) -> "Sample":
        """With these, if any. The weights are scaled to sum to Kish's effective sample size."""
        if sampling_weights is None and cluster is None:
            return self
        relative = 1.0 if sampling_weights is None else sampling_weights / sampling_weights.max()
        weights = self.counts * relative
        weights *= weights.sum() / np.sum(weights * relative)
        return replace(self, weights=weights, copies=self.counts, cluster=cluster)

    def take(self, rows: Array | slice) -> "Sample":
        taken = {name: x[rows] for name in BY_ROW if (x := getattr(self, name)) is not None}
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        changes = self.changes and self.changes.take(rows)
        return replace(self, covariates=covariates, changes=changes, **taken)

    def thinned(self, most: int) -> "Sample":
        """Weighted rows that stand for all, for averages that need not be exact."""
        return self if len(self) <= most else self.drawn(self.spread(most))

    def spread(self, count: int) -> Array:
        """The places of one row from each of `count` stretches of equal weight.

        A table of counts repeats itself, so even steps through it might meet only one group.
        """
        reached, stretch = np.cumsum(self.counts), np.arange(count)
        return reached.searchsorted((stretch + scattered(count)) * (reached[-1] / count), "right")

    def drawn(self, rows: Array) -> "Sample":
        """These rows, each weighted by how often it is named."""
        distinct, times = np.unique(rows, return_counts=True)
        return replace(self.take(distinct), weights=times.astype(float))

    def sorted(self) -> "Sample":
        """The rows by time, in an order that does not depend on the order they came in."""
        order = np.argsort(self.time)
        if np.any(np.diff(self.time[order]) == 0):
            extras = [x for x in (self.cluster, self.weights, self.entry) if x is not None]
            extras += [self.changes.signature()] if self.changes else []
            order = np.lexsort([*extras, *self.covariates.values(), self.cause, self.time])
        return self.take(order)

    def merged(self) -> "Sample":
        """Of a sorted sample: identical rows become one, with a frequency weight."""
        if self.needs_sandwich or self.changes:
            return self
        same = np.diff(self.time) == 0
        for x in (self.cause, self.entry, *self.covariates.values()):
            same &= x is None or np.diff(x) == 0
        if not same.any():
            return self
        firsts = np.flatnonzero(np.append(True, ~same))
        return replace(self.take(firsts), weights=np.add.reduceat(self.counts, firsts))
