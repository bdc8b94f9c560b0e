"""Finds the grid to which times were rounded, so that a few odd rows cannot change its reading."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crlib.copulas import Array
from crlib.errors import DataError
from crlib.sample import Sample

#: How far from a recorded time towards the next one its interval ends.
ROUNDINGS = {"up": 0.0, "periods": 0.0, "nearest": 0.5, "down": 1.0}
#: Times count as rounded when two failures tie with at least this probability, unless this share
#: of the failures tie with none. Those are exact times, among which some are heaped.
TIE_PROBABILITY, LONE_SHARE = 0.002, 0.25
#: Times this close, relative to their size, differ only by arithmetic or by single precision.
ROUNDING_ERROR = 1e-4
#: Values are strays if a neighbour has so many failures that they hold under this share of them.
STRAY_SHARE, STRAY_SHARE_IF_EVENLY_SPACED = 0.2, 0.02
#: "auto" reads times as rounded to the nearest value if zero has this share of the next value.
ZERO_SHARE = 0.1
#: A period is no cap if later rows number this share of its own, or if the share censored in it
#: is this much above that before it. Between each pair of figures it is trusted in part.
LATER_ROWS, EXCESS_CENSORING = (0.02, 0.1), (0.4, 0.7)


@dataclass(frozen=True)
class Grid:
    """The failure times `recorded`, each standing for the interval from the last `end` to its own.

    The last crowded value may be a cap ("12 or more"), which says nothing of when rows failed.
    Rows from interval `cap` on therefore count only with the weight `trust`; with the rest of
    their weight they are censored where that interval starts, which is right either way.
    """

    ties: str
    recorded: Array
    end: Array
    #: Where in its interval a row censored at each recorded time is taken to leave, from 0 to 1.
    leaving: Array
    cap: int = 0
    trust: float = 1.0
    strays: float = 0.0

    def interval(self, time: Array) -> Array:
        """The interval that holds each recorded time."""
        side: Any = "right" if self.ties == "down" else "left"
        return np.minimum(np.searchsorted(self.end, time, side), len(self.end) - 1)

    def leaving_times(self, time: Array, interval: Array, origin: float) -> Array:
        """When rows censored at these recorded times, in these intervals, are taken to leave."""
        if self.ties == "exact":
            return time
        start = np.append(origin, self.end)[interval]
        within = start + self.leaving[interval] * (self.end[interval] - start)
        return np.where(self.recorded[interval] == time, within, time)

    def after(self, time: Array) -> Array:
        """When an entry or a change that is recorded at these times takes effect.

        Those who fail in its own interval are not seen to have it, so nobody may until that ends.
        """
        if self.ties == "exact":
            return time
        return time + np.interp(time, self.recorded, self.end - self.recorded)

    def described(self) -> dict[str, Any]:
        gaps = np.diff(self.recorded)
        multiples = gaps / gaps.min()
        even = np.allclose(multiples, np.round(multiples), rtol=1e-3)
        return {
            "points": len(self.recorded),
            "first": self.recorded[0],
            "last": self.recorded[-1],
            "step": gaps.min() if even else None,
            "strays": self.strays,
            "cap": self.recorded[self.cap] if self.trust < 1 else None,
            "trust": self.trust,
        }


def read(sample: Sample, ties: str) -> tuple[Sample, Grid]:
    """The grid of a sorted sample, and the sample with its rounding error removed."""
    if ties != "exact":
        clean = _without_rounding_error(sample)
        recorded, counts = _failures(clean)
        tied = np.sum(counts * (counts - 1)) >= TIE_PROBABILITY * counts.sum() ** 2
        if ties == "auto" and tied and np.sum(counts <= 1) < LONE_SHARE * counts.sum():
            zeros = counts[0] * (recorded[0] == 0)
            ties = "nearest" if zeros >= ZERO_SHARE * counts[1:3].max() else "up"
        if ties != "auto":
            return clean.sorted(), _rounded(clean, ties, recorded, counts)
    recorded = _failures(sample)[0]
    end = np.append(recorded[0] or recorded[1] / 2, recorded[1:])
    return sample, Grid("exact", recorded, end, np.empty(0))


def _check_enough(recorded: Array) -> None:
    if len(recorded) < 3:
        raise DataError(
            f"Failures occur at only {len(recorded)} distinct times; at least 3 are needed. "
            "Check that the time column holds durations."
        )


def _failures(sample: Sample) -> tuple[Array, Array]:
    """The distinct failure times of a sample in order of time, and the failures at each."""
    time = sample.time[failed := sample.cause > 0]
    firsts = np.flatnonzero(np.diff(time, prepend=-1))
    _check_enough(firsts)
    return time[firsts], np.add.reduceat(sample.counts[failed], firsts)


def _without_rounding_error(sample: Sample) -> Sample:
    """Each narrow cluster of times becomes its middle one."""
    time = sample.time
    spread = np.ptp(time[[len(time) // 100, -1 - len(time) // 100]])
    tolerance = ROUNDING_ERROR * np.clip(time, 1e-6 * spread, spread)
    firsts = np.flatnonzero(np.diff(time, prepend=-np.inf) > tolerance)
    sizes = np.diff(firsts, append=len(time))
    narrow = time[firsts + sizes - 1] - time[firsts] <= 3 * tolerance[firsts]
    middles = np.where(time[firsts] <= tolerance[firsts], 0.0, time[firsts + sizes // 2])
    time = np.where(np.repeat(narrow, sizes), np.repeat(middles, sizes), time)

    def alike(starts: Array) -> Array:
        """Entries and changes join the time of exit that they nearly equal."""
        above = np.minimum(time.searchsorted(starts), len(time) - 1)
        below = np.maximum(above - 1, 0)
        near = np.where(time[above] - starts < starts - time[below], above, below)
        return np.where(abs(time[near] - starts) <= tolerance[near], time[near], starts)

    entry = None if sample.entry is None else np.minimum(alike(sample.entry), time)
    changes = sample.changes and replace(sample.changes, time=alike(sample.changes.time))
    return replace(sample, time=time, entry=entry, changes=changes)


def _dwarfed(gaps: Array, counts: Array) -> Array:
    """Which values are strays beside a later one. `gaps` runs from before the first value."""
    step = gaps[1 + np.argmax(np.minimum(counts[:-1], counts[1:]))]
    even = np.isclose(gaps, step, rtol=1e-3, atol=0)
    share = np.where(even & np.append(False, even[:-1]), STRAY_SHARE_IF_EVENLY_SPACED, STRAY_SHARE)
    before = np.cumsum(counts) - counts
    reach = np.searchsorted(before, before - share * counts, side="right")
    furthest = np.minimum.accumulate(reach[::-1])[::-1]
    return np.append(furthest[1:], len(counts)) <= np.arange(len(counts))


def _rounded(sample: Sample, ties: str, recorded: Array, counts: Array) -> Grid:
    """A stray value joins the interval that it lies in, which only makes the data coarser."""
    rounding, gaps = ROUNDINGS[ties], np.diff(recorded)
    stray = (recorded == 0) & (rounding == 0)
    if rounding < 1:
        stray |= _dwarfed(np.append(recorded[0] or gaps[0], gaps), counts)
    if rounding > 0:
        stray |= _dwarfed(np.append(gaps, gaps[-1])[::-1], counts[::-1])[::-1]
    recorded = recorded[~stray]
    _check_enough(recorded)
    gaps = np.diff(recorded)
    end = recorded + rounding * np.append(gaps, gaps[-1])
    grid = Grid(ties, recorded, end, np.empty(0), strays=float(counts[stray].sum()))

    index, censored = grid.interval(sample.time), sample.cause == 0
    beyond = censored & (sample.time > end[-1])
    exits, lost, lost_on_grid = (
        np.bincount(index, sample.counts * chosen, len(end))
        for chosen in (~beyond, censored & ~beyond, censored & (sample.time == recorded[index]))
    )
    later = sample.counts.sum() - np.cumsum(exits)
    # Rounded censoring lies mid-way on average, but the end of a study takes all who are left.
    all_at_once = (lost_on_grid / np.maximum(lost_on_grid + later, 1e-300)) ** 2
    leaving = np.ones(len(end)) if ties == "periods" else 0.5 + (0.5 - rounding) * all_at_once

    trust = np.interp(later / exits, LATER_ROWS, (0, 1))
    if rounding == 0:  # otherwise a study's end may lie anywhere in its last interval
        failing, failed = 1 - lost / exits, 1 - np.cumsum(lost) / np.cumsum(exits)
        excess = 1 - failing / np.append(1, failed[:-1])
        trust = np.maximum(trust, np.interp(excess, EXCESS_CENSORING, (0, 1)))
    cap = int(np.argmax((1 - trust) * exits))
    return replace(grid, leaving=leaving, cap=cap, trust=float(trust[cap]))
