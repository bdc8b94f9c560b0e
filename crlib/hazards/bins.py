"""Cuts time into bins, and finds where each row enters and leaves them.

A *position* counts bins: bin m runs from m to m + 1. Within a bin it advances with the sample's
own cumulative hazard and not with the calendar, so a peak that all rows share costs nothing, and
no estimate of τ depends on the scale of time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.errors import DataError
from crlib.hazards.grid import Grid
from crlib.sample import Sample

#: Binning biases τ as 1/bins², so with failures^(1/3) bins the bias shrinks faster than the noise.
BINS_PER_CUBE_ROOT = 0.6
#: Beyond this the moments' term for timing does the rest, and the work is linear in the rows.
MOST_BINS = 18
#: So many periods stay apart, since any one may hold a spike.
MOST_PERIODS = 48
#: Late bins are split until each holds at most this cumulative hazard ÷ the number of bins.
HAZARD_RANGE = 4.0
#: A bin has this many failures, and this many rows outlast the last: a hazard to within 20%.
FEWEST_FAILURES = 25
#: In a large sample that number is this share of an ordinary bin's failures.
LEAST_SHARE = 1 / 16
#: The first bin is cut again at these shares. Under upper-tail dependence (Gumbel, Joe) the
#: observed hazards change fastest just after the start. A cut is left out if, at its overall share,
#: the rarest risk would have fewer than FEWEST_FAILURES before it.
FIRST_CUTS = (1 / 4, 1 / 2)
#: If this share of those at risk are censored or enter at one time, a bin ends there. If they
#: fail at one time, that time is a bin.
SUDDEN_SHARE = 0.05
#: A fit keeps this many times for each bin, between which its curves are interpolated.
TIMES_PER_BIN = 8


class Spells(NamedTuple):
    """Positions. A failure lies between `low` and `high`; for a censored row the two are equal."""

    entry: Array
    low: Array
    high: Array
    #: Zero also for a failure after the last bin.
    cause: Array
    #: Those of the sample's changes.
    changes: Array


@dataclass(frozen=True)
class Bins:
    #: The times at which bins start and end.
    edges: Array
    #: The cumulative hazard of all causes in each bin, with no regard to covariates.
    hazard: Array
    #: The weight of each bin's rows. It is below one where a time may mean "this or more".
    trust: Array
    #: (risk, bin)
    failures: Array
    #: Times, and the positions that each risk's own cumulative hazard gives them (risk, time).
    times: Array
    positions: Array

    def __len__(self) -> int:
        return len(self.hazard)

    def position(self, t: Array) -> Array:
        """On each risk's own clock, (risk, time). The last bin never ends."""
        beyond = np.maximum(t - self.edges[-1], 0) / (self.edges[-1] - self.edges[-2])
        return np.array([np.interp(t, self.times, x) for x in self.positions]) + beyond


def cut(sample: Sample, grid: Grid) -> tuple[Bins, Spells]:
    """Bins are runs of *steps*: the intervals of the grid, or the gaps between exact failures."""
    failed, weights, step = sample.cause > 0, sample.counts, grid.interval(sample.time)
    entry = np.zeros(1) if sample.entry is None else grid.after(sample.entry) * (sample.entry > 0)
    ends = np.append(min(entry.min(), np.nextafter(grid.end[0], 0)), grid.end)
    leaves = grid.leaving_times(sample.time, step, ends[0])

    def by_step(steps: Array, amounts: Array) -> Array:
        return np.bincount(steps, amounts, len(ends))[:-1]

    failures = np.array([by_step(step, weights * (sample.cause == j)) for j in sample.risks])
    total, exits = failures.sum(axis=0), by_step(step, weights)
    remaining = weights.sum() - np.cumsum(exits) + exits
    waiting = np.zeros(len(total))
    if sample.entry is not None:
        waiting = weights.sum() - np.cumsum(by_step(grid.end.searchsorted(entry, "right"), weights))
    # One failure among the first few to enter must not move the clock far.
    at_risk = np.maximum(remaining - waiting, np.maximum(total, waiting.clip(0, FEWEST_FAILURES)))
    hazard = total / (at_risk - total / 2)

    # By step: those censored in it, and those who enter before the next.
    turnover = exits - total - np.diff(waiting, append=waiting[-1])
    many = np.maximum(SUDDEN_SHARE * at_risk, FEWEST_FAILURES)
    edges = _edges(
        failures, hazard, remaining - total, turnover * (turnover >= many) / at_risk, grid
    )
    heaps = np.flatnonzero((total >= many)[: edges[-1]])
    edges = np.union1d(edges, [heaps, heaps + 1])
    last, clock = edges[-1], np.append(0, np.cumsum(hazard))
    places = np.interp(clock, clock[edges], np.arange(len(edges)))
    start = np.broadcast_to(np.interp(entry, ends, places), len(sample))
    censored_at = np.interp(leaves, ends, places)
    low = np.maximum(np.where(failed, places[step], censored_at), start)
    high = np.maximum(np.where(failed, places[step + 1], censored_at), start)

    shown = np.union1d(
        edges, places[:last].searchsorted(np.arange(0, len(edges) - 1, 1 / TIMES_PER_BIN))
    )
    # One failure's worth of the common hazard keeps a risk's clock going where it never strikes.
    own = np.cumsum(hazard * (failures / total + 1 / FEWEST_FAILURES**2), axis=1)
    own = np.pad(own, [(0, 0), (1, 0)])
    bins = Bins(
        edges=ends[edges],
        hazard=np.diff(clock[edges]),
        trust=np.where(edges[:-1] >= grid.cap, grid.trust, 1.0),
        failures=np.add.reduceat(failures[:, :last], edges[:-1], axis=1),
        times=ends[shown],
        positions=np.array([np.interp(x[shown], x[edges], np.arange(len(edges))) for x in own]),
    )
    changes = np.interp(grid.after(sample.changes.time) if sample.changes else [], ends, places)
    return bins, Spells(start, low, high, sample.cause * (step < last), changes)


def _edges(by_risk: Array, hazard: Array, survivors: Array, sudden: Array, grid: Grid) -> Array:
    """The steps at which bins start, and the step after the last bin."""
    failures = by_risk.sum(axis=0)
    count = min(BINS_PER_CUBE_ROOT * failures.sum() ** (1 / 3), MOST_BINS)
    fewest = max(min(FEWEST_FAILURES, failures.sum() / 8), LEAST_SHARE * failures.sum() / count)
    last = int(np.count_nonzero(survivors >= fewest))
    last = last if grid.trust else min(last, grid.cap)
    if not last:
        raise DataError(
            "Nearly all rows end at the first failure time, so there is no hazard to follow. "
            "Check that the time column holds durations."
        )
    share = count * np.maximum(failures / failures.sum(), hazard / HAZARD_RANGE)
    if last <= MOST_PERIODS:
        share = np.ones_like(share)
    filled = np.cumsum(np.minimum(np.minimum(share, failures / fewest), 1)[:last])
    inner = 1 + filled.searchsorted(np.arange(1, round(filled[-1])) - 1e-6)
    inner = _moved(np.array([0, *inner, last]), sudden)
    early = np.minimum(1 + filled.searchsorted(np.array(FIRST_CUTS)), last)
    rarest = by_risk.sum(axis=1).min() / failures.sum()
    early = early[rarest * np.cumsum(failures)[early - 1] >= FEWEST_FAILURES]
    return np.unique([0, *early, *inner, last, min(grid.cap, last) if grid.trust < 1 else last])


def _moved(edges: Array, sudden: Array) -> Array:
    """The inner edges. Each moves to the end of the most `sudden` step that is nearest to it.

    The sample's hazard jumps when a group leaves or enters, and nobody's own hazard does. Within a
    bin that jump would look like a difference between the groups.
    """
    steps = np.flatnonzero(sudden)
    found, halfway = edges.copy(), (edges[1:] + edges[:-1]) / 2
    for step in steps[np.argsort(sudden[steps], kind="stable")]:
        found[halfway.searchsorted(step + 1)] = step + 1
    return found[1:-1]
