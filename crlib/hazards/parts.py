"""Deals the rows into folds, and the folds into parts that are worked on one at a time.

The deal looks random but is a function of each row's content. So it does not depend on the order
of the rows or on their units, and to change one row leaves the others where they were.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from joblib import cpu_count
from scipy.sparse import csc_array
from scipy.stats import binom

from crlib.copulas import Array
from crlib.hazards.bins import Spells
from crlib.hazards.features import Features
from crlib.sample import Sample

#: Five is the least odd number that leaves two whole folds on each side of any one.
FOLDS = 5
#: Rows to a part, at most. This bounds the working memory, whatever the sample's size.
PART_ROWS = 25_000
#: Variances are sums of squares over this many *units*, each a signed sum of subjects or
#: clusters. That is unbiased, costs a standard error 1.6% of noise, and stays small in memory.
UNITS = 2_000
#: On parts smaller than this, threads would only wait for each other.
THREADED_ROWS = 10_000
Result = TypeVar("Result")


class AtRisk(NamedTuple):
    """The rows of a part that have not left before one bin. Sums must use `weights`."""

    weights: Array
    #: The share of the bin that comes after each row's entry, and the share that it lived.
    open: Array
    exposure: Array
    #: The rows that fail in the bin, and their causes, counted from 0.
    failed: Array
    cause: Array
    #: For those rows, the hazard over the span in which the failure is known to lie.
    spanned: Array


@dataclass(frozen=True, eq=False)
class Part:
    """Rows of one fold, from the last to leave to the first. Those at risk are then a prefix."""

    fold: int
    #: Places among the sample's episodes, and among its subjects.
    rows: Array
    subjects: Array
    spells: Spells
    weights: Array
    #: The number of identical subjects that a row holds, and at least one.
    copies: Array
    #: Each row's unit, and the signed weight with which it enters that unit's sum.
    unit: Array
    unit_weights: Array
    units: int
    #: (1, feature, row)
    columns: Array
    #: For each bin: the number of rows that reach it, and the weight that the bin has.
    present: Array
    trust: Array
    #: Of a bin's log hazard.
    limits: tuple[float, float]

    BY_ROW: ClassVar[tuple[str, ...]] = (
        "rows",
        "subjects",
        "weights",
        "copies",
        "unit",
        "unit_weights",
    )

    @cached_property
    def windows(self) -> list[slice]:
        """For each bin, its rows."""
        return [slice(0, count) for count in self.present]

    def hazards(self, table: Array, m: int, columns: Array | None = None) -> Array:
        """Each cause's hazard over bin m, (risk, row), from coefficients (risk, bin, column)."""
        own = (self.columns if columns is None else columns)[0, :, self.windows[m]]
        found, (low, high) = table[:, m] @ own, self.limits
        return np.exp(np.minimum(np.maximum(found, low, out=found), high, out=found), out=found)

    def begin(self, m: int) -> Array | float:
        """The position from which each row of bin m has its covariates."""
        return float(m)

    def lived(self, m: int) -> Array | float:
        """The share of bin m that each row adds to its subject's cumulative hazard."""
        return 1.0

    @cached_property
    def _last_entry(self) -> float:
        return float(self.spells.entry.max(initial=0))

    def at_risk(self, m: int, hazard: Array) -> AtRisk:
        """`hazard` is each row's total in bin m. It says when a rounded failure is expected."""
        count, spells = self.present[m], self.spells
        first = self.present[m + 1] if m + 1 < len(self.present) else 0  # the rest leave in it
        open_ = np.ones(count, np.float32)
        if m < self._last_entry:
            open_ = np.minimum(np.maximum(m + 1 - spells.entry[:count], 0), open_)
        failed = first + spells.cause[first:count].nonzero()[0]
        exposure = open_.copy()
        exposure[first:] -= m + 1 - spells.low[first:count]
        more, spanned = exposure_to_failure(
            spells.high[failed] - spells.low[failed], hazard[failed]
        )
        exposure[failed] += more
        weights = self.weights[:count] * self.trust[m]
        return AtRisk(weights, open_, exposure, failed, spells.cause[failed] - 1, spanned)

    def expected_failures(self, rows: AtRisk, hazard: Array) -> Array:
        """From the start of the bin, since the actual exposure would tell who fails."""
        return -np.expm1(-hazard * rows.open)

    def running(self, *shape: int) -> Array:
        """Zeros with a last axis for the subjects, for `gathered`."""
        return np.zeros((*shape, len(self.rows)), np.float32)

    def gathered(self, m: int, totals: Array, amounts: Array, backwards: bool = False) -> Array:
        """Add the `amounts` of bin m's rows to their subjects' `totals`, in order of time.

        Returns the total that each row has then reached, which the next call may overwrite.
        """
        totals[..., self.windows[m]] += amounts
        return totals[..., self.windows[m]]

    def unseen(self, hazards: list[Array], lines: Array) -> Array:
        """For each row: the hazard before its entry, alone and times each line's first value.

        `lines` are those of covariates that change, and `hazards` has each bin's rows' totals.
        """
        return lines

    def by_unit(self, values: Array, factor: Array | float = 1.0) -> Array:
        """Each unit's sum of `values` (row, anything) × `factor`."""
        entries = self.unit_weights * factor, self.unit, np.arange(len(values) + 1, dtype=np.int32)
        return csc_array(entries, (self.units, len(values))) @ values

    def where(self, chosen: Array) -> Self:
        """The rows of some subjects, in the same units."""
        return replace(
            self,
            **{name: getattr(self, name)[chosen] for name in self.BY_ROW},
            spells=Spells(*(x[chosen] for x in self.spells)),
            columns=np.ascontiguousarray(self.columns[..., chosen]),
            present=np.array([np.count_nonzero(chosen[x]) for x in self.windows]),
        )

    def coarse(self, width: int) -> "Part":
        """With runs of `width` bins as one."""
        entry, low, high = (x / width for x in self.spells[:3])
        spells = Spells(entry, low, high, self.spells.cause)
        return replace(
            self, spells=spells, present=self.present[::width], trust=self.trust[::width]
        )


def exposure_to_failure(span: Array, hazard: Array) -> tuple[Array, Array]:
    """The expected time to a failure that lies somewhere in `span`, and `AtRisk.spanned`."""
    x = np.maximum(span * hazard, 1e-6, dtype=float)
    return (1 / x - 1 / np.expm1(x)) * span, x


def rounding_term(spanned: Array) -> Array:
    """The log of a failure's probability over its value for an exact time, the expected one."""
    return np.log(-np.expm1(-spanned) / spanned) + 1 - spanned / np.expm1(spanned)


def each(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """In the parts' order, so that sums do not depend on the number of cores."""
    if len(parts[0].rows) < THREADED_ROWS:
        return list(map(work, parts))
    with ThreadPoolExecutor(cpu_count()) as pool:
        return list(pool.map(work, parts))


def other_folds(fold: int) -> list[int]:
    return [k for k in range(FOLDS) if k != fold]


def deal(sample: Sample, spells: Spells, trust: Array, features: Features) -> list[Part]:
    """A cluster stays whole. A row that counts several subjects is shared among the folds."""
    last_bin = np.clip(np.ceil(spells.high) - 1, 0, len(trust) - 1).astype(np.int16)
    copies = sample.counts if sample.copies is None else sample.copies
    if sample.cluster is None:
        rows, lots, shares = _subjects(_lots(sample, last_bin), copies)
        unit_weights = sample.counts[rows] * np.sqrt(shares / copies[rows])
    else:
        codes, clusters = pd.factorize(sample.cluster)
        rows, shares, unit_weights = np.arange(len(sample)), np.ones(1), sample.counts
        lots = np.argsort(_scrambled(np.arange(len(clusters))))[codes]
    weights, copies = sample.counts[rows] * shares, np.maximum(copies[rows] * shares, 1)
    count = FOLDS * ceil(len(sample) / FOLDS / PART_ROWS)
    units, (lots, number) = ceil(UNITS / count), np.divmod(lots, count)
    order = np.lexsort([-last_bin[rows], number.astype(np.int16)])
    parts = []
    for k, chosen in enumerate(np.split(order, np.cumsum(np.bincount(number))[:-1])):
        if not len(own := rows[chosen].astype(np.int32)):
            continue
        turn, unit = np.divmod(lots[chosen], units)
        values = {name: x[own] for name, x in sample.covariates.items()}
        entry, low, high = (x[own].astype(np.float32) for x in spells[:3])
        parts.append(
            Part(
                fold=k % FOLDS,
                rows=own,
                subjects=own,
                spells=Spells(entry, low, high, spells.cause[own].astype(np.int16)),
                weights=weights[chosen].astype(np.float32),
                copies=copies[chosen].astype(np.float32),
                unit=unit.astype(np.int32),
                unit_weights=(unit_weights[chosen] * (1 - 2 * (turn % 2))).astype(np.float32),
                units=int(unit.max()) + 1,
                columns=features.columns(features.blocks(values)),
                present=np.cumsum(np.bincount(last_bin[own], minlength=len(trust))[::-1])[::-1],
                trust=trust.astype(np.float32),
                limits=features.limits,
            )
        )
    return parts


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
