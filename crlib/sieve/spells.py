"""Sorts rows into blocks that contribute the same kind of term to the likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.errors import DataError
from crlib.numerics.sample import Sample

#: How far from a recorded time towards the next one its interval ends.
ROUNDINGS = {"up": 0.0, "periods": 0.0, "nearest": 0.5, "down": 1.0}
TIES = ("auto", "exact", *ROUNDINGS)
#: Times count as rounded when two failures tie with at least this probability.
TIE_PROBABILITY = 0.002
#: Rows to a block: small enough for a block's design matrices to stay in the processor's cache.
BLOCK_ROWS = 6000


class Block(NamedTuple):
    """`cause` 0 means survival to `log_time`; delayed entry is that with a negative weight.

    With `log_start`, failure is known only to lie after it (−inf for time zero).
    """

    cause: int
    log_time: Array
    log_start: Array | None
    covariates: dict[str, Array]
    weights: Array


@dataclass(frozen=True)
class Intervals:
    """The stretch of time (start, end] that each distinct failure time stands for."""

    ties: str
    recorded: Array
    end: Array

    @classmethod
    def of(cls, sample: Sample, ties: str) -> "Intervals":
        failed = sample.cause > 0
        recorded, index = np.unique(sample.time[failed], return_inverse=True)
        if len(recorded) < 3:
            raise DataError(
                f"Failures occur at only {len(recorded)} distinct times; at least 3 are needed. "
                "Check that the time column holds durations."
            )
        if ties == "auto":
            tied = np.bincount(index, sample.counts[failed])
            rounded = np.sum(tied * (tied - 1)) >= TIE_PROBABILITY * tied.sum() ** 2
            ties = "exact" if not rounded else "nearest" if recorded[0] == 0 else "up"
        gaps = np.diff(recorded)
        end = recorded + ROUNDINGS.get(ties, 0.0) * np.append(gaps, gaps[-1])
        end[0] = end[0] or gaps[0] / 2
        return cls(ties, recorded, end)

    def spans(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Each row's start, end and cause. Start equals end for an exact or a censored time."""
        time, cause = sample.time, sample.cause
        if self.ties == "exact":
            return time, np.where((time == 0) & (cause > 0), self.end[0], time), cause
        last = len(self.recorded) - 1
        index = np.minimum(np.searchsorted(self.recorded, time), last)
        on_grid = self.recorded[index] == time
        end = np.where(on_grid, self.end[index], time)
        start = np.where(on_grid, np.append(0, self.end)[index], time)
        if sample.entry is not None:
            start = np.maximum(start, sample.entry)
        if self.ties != "periods":
            # Rounded censoring lies somewhere in its interval, unless the study ends there.
            end = np.where((cause == 0) & (index < last), (start + end) / 2, end)
        # A density serves for an interval so short that its probability would cancel.
        start = np.where((cause == 0) | (start > 0.999 * end), end, start)
        if not np.any((cause == 0) & (time >= self.recorded[last])):
            # With no survivor the last value may be a cap, so read it as "later than the rest".
            capped = (index == last) & (cause > 0) & (start < end)
            end, cause = np.where(capped, start, end), cause * ~capped
        return start, end, cause


@np.errstate(divide="ignore")
def blocks(sample: Sample, intervals: Intervals) -> list[Block]:
    start, end, cause = intervals.spans(sample)
    found = []

    def add(risk: int, chosen: Array, time: Array, since: Array | None, sign: float) -> None:
        rows = np.flatnonzero(chosen & (time > 0))  # survival to time zero is certain
        for part in np.array_split(rows, -(-len(rows) // BLOCK_ROWS)) if rows.size else []:
            covariates = {name: values[part] for name, values in sample.covariates.items()}
            log_start = None if since is None else np.log(since[part])
            weights = sign * sample.counts[part]
            found.append(Block(risk, np.log(time[part]), log_start, covariates, weights))

    add(0, cause == 0, end, None, 1)
    for risk in (1, 2):
        add(risk, (cause == risk) & (start == end), end, None, 1)
        add(risk, (cause == risk) & (start < end), end, start, 1)
    if sample.entry is not None:
        add(0, sample.entry > 0, sample.entry, None, -1)
    return found
