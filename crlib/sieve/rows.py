"""Chooses the reference rows, and says how long each is at risk in each bin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crlib.changes import Changes
from crlib.copulas import Array
from crlib.hazards.bins import Bins
from crlib.hazards.observed import Observed
from crlib.sample import Sample, scattered
from crlib.sieve.twins import LARGEST_HAZARD

#: At least this many rows, and this many for each column. No outcome enters, so few will do.
ROWS, ROWS_PER_COLUMN = 500, 4
#: And this many for each group. Where covariates change, few of the rows reach any one bin.
ROWS_PER_GROUP, CHANGING_ROWS = 200, 2_000
#: The weight of the rows that are added with no changes. It only has to beat a ridge.
STEADY_SHARE = 0.02


class Chosen(NamedTuple):
    rows: Sample
    #: Those that change have a value for each bin.
    covariates: dict[str, Array]
    #: The first rows' actual shares of each bin, (bin, row). A path is not known beyond them.
    watched: Array

    def exposure(self, total: Array) -> Array:
        """From the total hazards (bin, row). For the other rows it is what those imply."""
        before, count = np.cumsum(total, axis=0) - total, self.watched.shape[1]
        found = np.exp(-np.minimum(before, 600)) * -np.expm1(-total) / total
        own, known = total[:, :count], (before + total < LARGEST_HAZARD)[:, :count]
        found[:, :count] = -np.expm1(-own * self.watched) / own * known  # nobody fails twice
        return found


def choose(observed: Observed) -> Chosen:
    sample, bins = observed.sample, observed.bins
    if sample.changes:
        return _with_paths(sample, sample.changes, bins)
    count = max(
        ROWS, ROWS_PER_COLUMN * observed.table.shape[-1], ROWS_PER_GROUP * len(sample.groups)
    )
    rows = _evenly(sample, count)
    return Chosen(rows, rows.covariates, np.empty((len(bins), 0)))


def _evenly(sample: Sample, count: int) -> Sample:
    """Rows that stand for all, and a few of each level that they would all but miss."""
    if len(sample) <= count:
        return sample
    chosen = [sample.spread(count)]
    for name, z in sample.covariates.items():
        for level in sample.few_values(name):
            if np.count_nonzero(z[chosen[0]] == level) < ROWS_PER_COLUMN:
                own = np.flatnonzero(z == level)
                chosen.append(own[:: max(len(own) // ROWS_PER_COLUMN, 1)])
    return sample.drawn(np.concatenate(chosen))


def _with_paths(sample: Sample, changes: Changes, bins: Bins) -> Chosen:
    """In each bin a row has the values of one moment of its time there.

    Long spells are chosen more often, and weigh less, so that every bin has its share. A quarter
    come again, faintly, as if they had always had their last values. So where no subject has some
    value, as early in a spell for a reform, step 3 takes over step 1's guess with its wide error.
    """
    rates = 1 / np.maximum(np.arange(len(sample), 0, -1), ROWS)
    rates *= CHANGING_ROWS / rates.sum()
    chosen = np.cumsum(rates).searchsorted(np.arange(CHANGING_ROWS) + 0.5)
    rows, again = sample.take(chosen), chosen[::4]
    entry = np.zeros(len(rows)) if rows.entry is None else rows.entry
    first, last = (
        np.clip(t, bins.edges[:-1, None], bins.edges[1:, None]) for t in (entry, rows.time)
    )
    moments = first + (last - first) * scattered(len(rows))
    paths = changes.take(chosen).after(moments, rows.covariates)
    left, entered = (bins.passed(np.minimum(t, bins.edges[-1])) for t in (rows.time, entry))

    steady = sample.episodes.take(np.cumsum(changes.count + 1)[again] - 1).covariates
    covariates = {
        name: np.hstack([z, np.broadcast_to(steady[name], (*z.shape[:-1], len(again)))])
        for name, z in paths.items()
    }
    weights = (sample.counts / rates)[chosen]
    weights = np.append(weights, np.full(len(again), STEADY_SHARE * weights.sum() / len(again)))
    both = replace(sample.take(np.append(chosen, again)), weights=weights)
    return Chosen(both, covariates, (left - entered).mean(axis=0).T)
