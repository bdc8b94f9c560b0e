"""Deals the rows into folds, and the folds into blocks that are worked on one at a time.

The deal looks random but is a function of each row's content. So it does not depend on the order
of the rows or on their units, and to change one row leaves the others where they were.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.stats import binom

from crlib.changes import runs
from crlib.copulas import Array
from crlib.hazards.bins import Spells
from crlib.hazards.paths import Paths
from crlib.sample import Sample

#: Five is the least odd number that leaves two whole folds on each side of any one.
FOLDS = 5
#: Subjects to a block, at most. This bounds the working memory, whatever the sample's size.
BLOCK_ROWS = 10_000
#: Every iteration first runs on blocks that hold about this many, and only then on all.
PILOT_ROWS = 20_000


class AtRisk(NamedTuple):
    """The rows of a block that reach one bin. Times are shares of the bin."""

    rows: slice | Array
    weights: Array
    #: The time for which a row's covariates hold, and the end of it that comes after entry. Both
    #: are known beforehand, which the exposure is not.
    held: Array | float
    open: Array | float
    #: The exposure, without that in the span in which a failure is known to lie.
    exposure: Array
    #: Those that fail, their causes from 0, and that span.
    failed: Array
    cause: Array
    span: Array

    def lived(self, hazard: Array) -> Array:
        """The whole exposure that is expected, given the total `hazard` of those that fail."""
        found, x = self.exposure.copy(), np.maximum(self.span * hazard, 1e-4)
        found[self.failed] += (1 / x - 1 / np.expm1(x)) * self.span
        return found


@dataclass(frozen=True, eq=False)
class Block(Paths):
    """Subjects of one fold, from the last to leave to the first. Each row is an episode."""

    fold: int
    covariates: dict[str, Array]
    #: As in `Spells`.
    entry: Array
    low: Array
    high: Array
    cause: Array
    weights: Array
    #: The number of identical subjects that a row holds, and at least one.
    copies: Array
    #: Codes of the clusters, if there are any.
    cluster: Array | None
    #: The weight of each bin.
    trust: Array

    def bins(self) -> list[AtRisk]:
        """Up to the last that any row reaches. Without changes, each holds the first few rows."""
        found, last = [], np.maximum(np.ceil(self.high) - 1, 0)
        late = self.entry.max()
        for m, trust in enumerate(self.trust[: int(last.max()) + 1]):
            rows: slice | Array = slice(np.count_nonzero(last >= m))
            held: Array | float = 1.0
            if self.later:
                rows = np.flatnonzero((last >= m) & (self.start < m + 1) & (self.stop > m))
                held = np.minimum(self.stop[rows] - m, 1) - np.maximum(self.start[rows] - m, 0)
            waiting = (self.entry[rows] - m).clip(0, 1) if m < late else 0.0
            end = np.minimum(self.stop[rows] - m, 1) if self.later else 1.0
            exposure = np.maximum(np.minimum(self.low[rows] - m, 1) - waiting, 0)
            failed = np.flatnonzero((last[rows] == m) & (self.cause[rows] > 0))
            span = self.high[rows][failed] - self.low[rows][failed]
            failures = failed, self.cause[rows][failed] - 1, span
            weights, open_ = self.weights[rows] * trust, np.maximum(end - waiting, 0)
            found.append(AtRisk(rows, weights, held, open_, exposure, *failures))
        return found

    def before(
        self, bins: list[AtRisk], amount: Callable[[int], Array], backwards: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """For each bin: the sum of its rows' subjects' earlier amounts, and its own `amount`."""
        order, sums = range(len(bins))[:: -1 if backwards else 1], np.empty(0)
        for counting in (True, False) if self.later else (False,):
            for m in order:
                own = amount(m)
                sums = sums if sums.size else np.zeros((*own.shape[:-1], len(self.first)))
                if not counting:
                    yield sums[..., bins[m].rows].copy(), own
                sums[..., bins[m].rows] += own
            sums = self.carried(sums, backwards)

    @cached_property
    def _units(self) -> csr_array:
        codes = np.cumsum(self.first) - 1 if self.cluster is None else pd.factorize(self.cluster)[0]
        scale = self.weights / (np.sqrt(self.copies) if self.cluster is None else 1)
        return csr_array((scale, (codes, np.arange(len(codes)))))

    def by_unit(self, values: Array) -> Array:
        """From (any, row) to (any, unit). The units' squares sum to the weighted sum's variance."""
        if self.cluster is None and not self.later:
            return values * (self.weights / np.sqrt(self.copies))
        return (self._units @ values.T).T

    def where(self, chosen: Array) -> "Block":
        """Some subjects' rows."""
        names = ("first", "start", "entry", "low", "high", "cause", "weights", "copies", "cluster")
        taken = {name: x[chosen] for name in names if (x := getattr(self, name)) is not None}
        return replace(self, covariates={k: x[chosen] for k, x in self.covariates.items()}, **taken)


def pilot(blocks: list[Block]) -> list[Block]:
    subjects = np.cumsum([np.count_nonzero(block.first) for block in blocks[: 2 * FOLDS]])
    return blocks[: 1 + subjects.searchsorted(0.9 * PILOT_ROWS)]


def deal(sample: Sample, spells: Spells, trust: Array) -> list[Block]:
    """A cluster stays whole. A row that counts several subjects is shared among the folds."""
    last_bin = np.clip(np.ceil(spells.high) - 1, 0, len(trust) - 1).astype(np.int16)
    if sample.cluster is None:
        copies = sample.counts if sample.copies is None else sample.copies
        rows, lots, shares = _subjects(_lots(sample, last_bin), copies)
    else:
        codes, clusters = pd.factorize(sample.cluster)
        rows, shares = np.arange(len(sample)), np.broadcast_to(1.0, len(sample))
        lots = np.argsort(_scrambled(np.arange(len(clusters))))[codes]
    number = (lots % (FOLDS * ceil(len(sample) / FOLDS / BLOCK_ROWS))).astype(np.int16)
    order = np.lexsort([-last_bin[rows], number])
    each = enumerate(np.split(order, np.cumsum(np.bincount(number))[:-1]))
    return [_block(sample, spells, trust, k % FOLDS, rows[x], shares[x]) for k, x in each if len(x)]


def _block(
    sample: Sample, spells: Spells, trust: Array, fold: int, subjects: Array, shares: Array
) -> Block:
    rows, first, start = subjects, np.full(len(subjects), True), np.zeros(len(subjects))
    if changes := sample.changes:
        lengths = changes.count[subjects] + 1
        rows = runs(changes.earlier[subjects] + subjects, lengths)
        first = runs(0 * lengths, lengths) == 0
        subjects, shares = subjects.repeat(lengths), shares.repeat(lengths)
        start = np.where(first, 0, spells.changes[np.maximum(rows - subjects - 1, 0)])
        seen = first | (start < spells.high[subjects])
        rows, first, start, subjects, shares = (
            x[seen] for x in (rows, first, start, subjects, shares)
        )
    stop = Paths(first, start).stop
    entry, low, high, cause = (x[subjects] for x in spells[:4])
    copies = (sample.counts if sample.copies is None else sample.copies)[subjects]
    return Block(
        *(first, start, fold, {k: x[rows] for k, x in sample.episodes.covariates.items()}),
        *(np.maximum(entry, start), low.clip(start, stop), np.minimum(high, stop)),
        cause=cause * np.isinf(stop),
        weights=sample.counts[subjects] * shares,
        copies=np.maximum(copies * shares, 1),
        cluster=None if sample.cluster is None else sample.cluster[subjects],
        trust=trust,
    )


def _scrambled(x: Array) -> Array:
    """A hash of whole numbers that is not negative."""
    return (pd.util.hash_array(x.astype(np.int64) + 1) >> np.uint64(1)).astype(np.int64)


def _lots(sample: Sample, last_bin: Array) -> Array:
    """A pseudo-random number for each row, from its bin, its numbers and its rank among equals."""
    key = _scrambled(last_bin)
    for name, x in sample.covariates.items():
        if name not in sample.levels:
            # The distance from mid-range has no units. π keeps whole values off the cuts.
            distance = np.abs((x - x.min()) / (np.ptp(x) or 1) - 0.5)
            key += _scrambled(-np.floor(distance * 10_000 * np.pi) - 2)
    return _scrambled(key + pd.Series(key).groupby(key, sort=False).cumcount().to_numpy())


def _subjects(lots: Array, copies: Array) -> tuple[Array, Array, Array]:
    """Rows, their lots, and their shares of a row: a multinomial draw for each row of several."""
    several, single = np.flatnonzero(copies > 1), np.flatnonzero(copies <= 1)
    found, whole = [(single, lots[single], np.ones(len(single)))], np.ceil(copies[several])
    left = whole.copy()
    for fold in range(FOLDS):
        own = _scrambled(lots[several] + fold) // FOLDS * FOLDS + fold
        taken = binom.ppf((own + 0.5) / 2.0**63, left, 1 / (FOLDS - fold)) * (left > 0)
        left -= taken
        found.append((several[taken > 0], own[taken > 0], (taken / whole)[taken > 0]))
    rows, lots, shares = map(np.concatenate, zip(*found))
    return rows, lots, shares
