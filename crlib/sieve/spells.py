"""Sorts rows into batches that contribute the same kind of term to the likelihood."""

from math import ceil
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.sample import Sample
from crlib.sieve.grid import Grid

#: Rows to a batch: few enough for its design matrices to stay in the processor's cache.
BATCH_ROWS = 4000
#: A large sample is summed in this many lanes, which threads share. The lanes are fixed, so the
#: result does not depend on the number of cores.
LANES, LANES_FROM_ROWS = 4, 40_000
#: Threads wait for each other less with longer batches, so few covariates get this many cells.
THREADED_CELLS = 26_000
#: An interval that starts later than this share of its end has a probability that would cancel
#: in floating point, so the density serves for it.
SHORTEST_INTERVAL = 0.999
#: At least this many subjects count as watched from time zero to the first entry. If that comes
#: later than EARLY times the mean exit, only the share LATE of them do.
FROM_ZERO, EARLY, LATE = 200, 0.05, 0.1


class Batch(NamedTuple):
    """`cause` 0 means survival to `log_time`; delayed entry is that with a negative weight.

    With `log_start`, failure is known only to lie after it (−inf for time zero). For an entry it
    is the start of the row's exit.
    """

    cause: int
    rows: Array
    log_time: Array
    log_start: Array | None
    weights: Array


def spans(sample: Sample, grid: Grid) -> tuple[Array, Array]:
    """Each row's start and end. They are equal for an exact or a censored time."""
    time, failed = sample.time, sample.cause > 0
    if grid.ties == "exact":
        return time, np.where((time == 0) & failed, grid.end[0], time)
    index = grid.interval(time)
    start, end = np.append(0, grid.end)[index], grid.end[index]
    if sample.entry is not None:
        start = np.maximum(start, sample.entry)
    leaving = np.where(
        grid.recorded[index] == time, start + grid.leaving[index] * (end - start), time
    )
    end = np.where(failed, np.maximum(end, start), leaving)
    return np.where(failed & (start <= SHORTEST_INTERVAL * end), start, end), end


def _anchor(sample: Sample, entry: Array) -> tuple[Array, None, Array]:
    """Survival to the first entry, with the weight that `FROM_ZERO` lacks.

    If all enter late, the data cannot tell how much hazard came before, and a fit may put a
    leap at time zero. A very early first entry rules that out; otherwise it is only damped.
    """
    first = entry[entry > 0].min()
    early = max(1 - first / (EARLY * np.average(sample.time, weights=sample.counts)), LATE)
    lacking = max(FROM_ZERO - sample.counts[entry == 0].sum(), 0)
    weights = sample.counts * (early * lacking / sample.counts.sum())
    return np.broadcast_to(first, len(sample)), None, weights


def lanes_for(sample: Sample) -> int:
    return LANES if len(sample) >= LANES_FROM_ROWS else 1


def _parts(rows: Array, sample: Sample) -> list[Array]:
    """Batches of equal length and, if there are many, as many for each lane."""
    count, lanes = ceil(len(rows) / BATCH_ROWS), lanes_for(sample)
    if count > lanes > 1:
        columns = sum(len(sample.levels.get(name, "1")) for name in sample.covariates)
        count = lanes * ceil(len(rows) / lanes / max(BATCH_ROWS, THREADED_CELLS / max(columns, 2)))
    return np.array_split(rows, count) if count else []


@np.errstate(divide="ignore")
def batches(sample: Sample, grid: Grid) -> list[Batch]:
    found = []

    def add(cause: int, chosen: Array, time: Array, since: Array | None, weights: Array) -> None:
        rows = np.flatnonzero(chosen & (time > 0) & (weights != 0))  # all survive to time zero
        for part in _parts(rows, sample):
            log_start = None if since is None else np.log(since[part])
            found.append(Batch(cause, part, np.log(time[part]), log_start, weights[part]))

    (start, end), weights = spans(sample, grid), sample.counts
    entry = 0.0 if sample.entry is None else sample.entry
    if grid.trust < 1:
        cap_start = np.append(0, grid.end)[grid.cap]
        capped = (grid.interval(sample.time) >= grid.cap) & (end > cap_start)
        early = np.broadcast_to(np.maximum(cap_start, entry), len(sample))
        add(0, capped, early, None, weights * (1 - grid.trust))
        weights = weights * np.where(capped, grid.trust, 1)
    add(0, sample.cause == 0, end, None, weights)
    for cause in sample.risks:
        add(cause, (sample.cause == cause) & (start == end), end, None, weights)
        add(cause, (sample.cause == cause) & (start < end), end, start, weights)
    if sample.entry is not None and sample.entry.any():
        add(0, sample.entry > 0, sample.entry, start, -sample.counts)
        add(0, sample.counts > 0, *_anchor(sample, sample.entry))
    return found
