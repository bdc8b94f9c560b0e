"""Step 2's pass over the rows: the debiased moments, as linear functions of a generator's mixture.

In each bin, with exposure Y, failures dN and fitted hazards h, a row adds

    r (dN_j − Y h_j + Y h_j G) + ℓ (dN − Y h).

The instrument r and the twin G are both net of what risk j may depend on. The last term cancels
the first-order effect of step 1's error in the cumulative hazard.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from crlib.copulas import Array
from crlib.copulas.free import SHAPES, shape_slopes, shapes
from crlib.hazards.bins import FEWEST_FAILURES
from crlib.hazards.blocks import FOLDS, Block
from crlib.hazards.model import hazards
from crlib.hazards.observed import Observed
from crlib.hazards.poisson import gram
from crlib.sample import Sample
from crlib.sieve.projection import partial_out, regressed_on_others
from crlib.sieve.twins import Generator, cumulative, leak_terms

#: A covariate's instruments are what it adds to each shape, and then the covariate itself, which
#: only tests for a leak. A moment has a constant, then a slope in each of the same.
INSTRUMENTS = len(SHAPES) + 1
#: A row is evidence on τ only while at most this share of its H rests on an unknown past.
MOST_GUESSED = 0.1
Pairs = list[tuple[int, str]]


def pairs_of(sample: Sample) -> Pairs:
    """Each risk, counted from 0, with each covariate that may not move it."""
    return [(j, name) for j in range(len(sample.risks)) for name in sample.excluded_from(j)]


class Sums(NamedTuple):
    """The moments, (pair × instrument, 1 + regressor), and what their variance is made of."""

    total: Array
    #: The units' sums of products, with those axes twice.
    crossed: Array
    #: The instruments' products over the failures that were fitted, and over those seen.
    squares: Array
    #: The correction for the causes' timing within the bins, which `total` does not hold yet.
    timing: Array


class Moments:
    """What is fixed while τ is sought: the rows, the pairs, and what is assumed.

    The risks `among` share the copula. The `leaks` (risk, column) are assumed direct effects of the
    excluded covariates on the log hazards, and `lead` is the instruments' `Generator.lead`.
    """

    def __init__(
        self, observed: Observed, pairs: Pairs, among: list[int], leaks: Array, lead: float
    ) -> None:
        self.observed, self.pairs, self.among = observed, pairs, among
        self.leaks, self.lead, self.held_out = leaks, lead, observed.held_out
        # From the next two folds. No two then instrument each other, which hides a covariance.
        folds = ([(fold + k) % FOLDS for k in (1, 2)] for fold in range(FOLDS))
        self.instrument_tables = list(map(observed.table_of, folds))
        self.typical = {
            k: observed.sample.levels[k].index(x) if isinstance(x, str) else x
            for k, x in observed.sample.typical().items()
        }

    def __call__(
        self, blocks: list[Block], pilot: Generator, lead: float, weights: Array | None = None
    ) -> tuple[Sums, list[Array]]:
        """Exact at the `pilot`. With `weights` on the moments, each block's rows' scores come too.

        Without them the pilot is no estimate yet, and rough moments that lack ℓ will do.
        """
        total, scores = Sums(*np.zeros((4, 1))), []
        for sums, own in self.observed.each(partial(self._of_block, pilot, lead, weights), blocks):
            total = Sums(*map(np.add, total, sums))
            scores.append(own)
        return total, scores

    def _of_block(
        self, pilot: Generator, lead: float, weights: Array | None, block: Block
    ) -> tuple[Sums, Array]:
        work = _Pass(self, block, pilot, lead, weights is not None)
        risk_of, sides = self.observed.sample.risk_of, dict[tuple[int, int], list[str]]()
        for j, name in self.pairs:
            sides.setdefault((j, risk_of[name]), []).append(name)
        terms, squares, timing = zip(*(work.side(j, names) for (j, _), names in sides.items()))
        by_row = np.concatenate(terms)
        units = block.by_unit(by_row.reshape(-1, len(block.first)))
        crossed = np.dot(units, units.T).reshape(2 * by_row.shape[:2])
        both = np.array([block_diag(*x) for x in zip(*squares)])
        scores = np.empty(0)
        if weights is not None and self.observed.sample.controls:
            scores = np.tensordot(weights, by_row[:, :-1], 1)
        return Sums(by_row @ block.weights, crossed, both, np.concatenate(timing)), scores


class _Bin(NamedTuple):
    """What all pairs share in one bin, from the fit without the rows' fold."""

    hazards: Array
    total: Array
    #: The time from a row's start in the bin to the middle of its time at risk.
    half: Array | float
    #: The exposure, the failures foreseen at the start, and the failures seen less those fitted.
    #: All are zero where so few come so far that no hazard can be known, or where H is a guess.
    counted: Array
    exposure: Array
    expected: Array
    residual: Array
    #: At that middle: the shapes and their slopes. Then the pilot's A, what its mixture leaves of
    #: that, and the rise in a.
    shapes: Array
    slopes: Array
    term: Array
    gap: Array
    rise: Array


class _Pass:
    """One block's way forward through the bins, and then back for each risk and its rival."""

    def __init__(
        self, moments: Moments, block: Block, pilot: Generator, lead: float, estimated: bool
    ) -> None:
        self.moments, self.observed, self.block = moments, moments.observed, block
        self.pilot, self.lead, self.estimated = pilot, lead, estimated
        self.columns = self.observed.features.columns(block.covariates, block)
        self.bins = block.bins()
        self.instrument = self._ahead(self.columns)
        self.shared = list(self._shared())
        self.neutral: dict[tuple[str, ...], list[Array]] = {}

    def _hazards(self, table: Array, columns: Array) -> list[Array]:
        return [hazards(table[:, m], columns[:, now.rows]) for m, now in enumerate(self.bins)]

    def _ahead(self, columns: Array) -> list[Array]:
        """H half-way to the end of each bin. It is known beforehand, as an instrument must be."""
        table = self.moments.instrument_tables[self.block.fold][self.moments.among]
        totals = [h.sum(axis=0) for h in self._hazards(table, columns)]
        starts = cumulative(self.block, self.bins, totals, self.moments.lead)
        left = (np.minimum(m + 1 - self.block.start[x.rows], 1) for m, x in enumerate(self.bins))
        return [H + h * share / 2 for H, h, share in zip(starts, totals, left)]

    def _guessed(self, totals: list[Array]) -> Array:
        """H before a delayed entry, if an excluded covariate changes: its past is then unknown."""
        sample, before = self.observed.sample, np.zeros(len(self.block.first))
        if sample.entry is not None and sample.risk_of.keys() & sample.changing:
            for now, total in zip(self.bins, totals):
                before[now.rows] += total * np.maximum(now.held - now.open, 0)
        return before + self.block.carried(before)

    def _shared(self) -> Iterator[_Bin]:
        block, bins, among = self.block, self.bins, self.moments.among
        every = self._hazards(self.moments.held_out[block.fold], self.columns)
        totals = [h[among].sum(axis=0) for h in every]
        starts = {x: cumulative(block, bins, totals, x) for x in {self.lead, self.pilot.lead}}
        furthest = np.log(max(self.observed.sample.counts.sum() / FEWEST_FAILURES, 10))
        known = cumulative(block, bins, totals, 0) if 0 not in starts else starts[0]
        guessed = self._guessed(totals)
        for m, (now, h, total) in enumerate(zip(bins, every, totals)):
            reached = known[m] + total * np.minimum(now.open, 1) / 2
            counted = (reached < furthest) & (guessed[now.rows] <= MOST_GUESSED * reached)
            counted = block.trust[m] * counted
            exposure = now.lived(h[:, now.failed].sum(axis=0)) * counted
            half = now.held - now.open / 2
            residual, ours = -exposure * total, now.failed[np.isin(now.cause, among)]
            residual[ours] += counted[ours]
            leaving = h.sum(axis=0)
            expected = -np.expm1(-leaving * now.open) * counted * total / leaving
            middle, at_pilot = (starts[x][m] + total * half for x in (self.lead, self.pilot.lead))
            span = total * np.maximum(now.open, 1e-6)
            term, rise = self.pilot.term(np.maximum(at_pilot - span / 2, 0), span)
            own = shapes(middle + 1e-12)
            gap = term - self.pilot.mixture @ (
                own if self.lead == self.pilot.lead else shapes(at_pilot + 1e-12)
            )
            yield _Bin(
                *(h, total, half, counted, exposure, expected, residual),
                *(own, shape_slopes(middle + 1e-12), term, gap, rise),
            )

    def _without(self, names: list[str]) -> list[Array]:
        """The instruments' shapes, with these covariates at typical values."""
        if (key := tuple(names)) not in self.neutral:
            typical = {x: np.full(len(self.block.first), self.moments.typical[x]) for x in names}
            columns = self.observed.features.columns(self.block.covariates | typical, self.block)
            self.neutral[key] = list(map(shapes, self._ahead(columns)))
        return self.neutral[key]

    def _leak_terms(self, risk: int) -> list[Array]:
        leak, among = self.moments.leaks[risk] @ self.columns, self.moments.among
        every, by_bin = [x.hazards[among] for x in self.shared], [leak[x.rows] for x in self.bins]
        return leak_terms(self.block, self.bins, every, self.pilot, among.index(risk), by_bin)

    def side(self, risk: int, names: list[str]) -> tuple[Array, Array, Array]:
        """One risk's moments for one rival's covariates: by row, their squares, and the timing."""
        observed, block, count = self.observed, self.block, INSTRUMENTS * len(names)
        lines = np.array([direction_of(observed, name) for name in names]) @ self.columns
        allowed = self.columns[observed.features.free_of(names)]
        terms = np.zeros((count, 1 + INSTRUMENTS, len(block.first)))
        squares, timing = np.zeros((2, count, count)), np.zeros(count)
        leaks, instruments, fitted = self._leak_terms(risk), [], []
        for m, (now, own) in enumerate(zip(self.bins, self.shared)):
            rows, weights, moved = now.rows, block.weights[now.rows], shapes(self.instrument[m])
            log_h, leak, slopes = np.log(own.hazards[risk]), leaks[m][0], leaks[m][1:]
            in_mixture = own.gap - own.term - self.pilot.mixture @ slopes
            raw = [
                y for x, z in zip(names, lines) for y in (moved - self._without([x])[m], z[rows])
            ]
            left = partial_out(
                np.vstack([*raw, own.shapes + slopes, in_mixture, log_h + own.term + leak]),
                np.vstack([allowed[:, rows], self._without(names)[m]]),
                weights * own.expected * own.hazards[risk] / own.total,
            )
            r, twin = left[:count], left[-1]
            # Linearised where the exclusion holds, the hazard's error does not go with r.
            away = twin.clip(-1, 1) * self.estimated
            mean = own.exposure * np.exp(log_h - away)
            surprise, failed = mean * (twin - away + left[-2] - 1), now.failed[now.cause == risk]
            surprise[failed] += own.counted[failed]
            terms[:, :-1, rows] += r[:, None] * np.vstack([surprise, left[count:-2] * mean])
            terms[:, -1, rows] += (
                r * mean * r[INSTRUMENTS - 1 :: INSTRUMENTS].repeat(INSTRUMENTS, 0)
            )
            squares += gram(r, weights * mean), gram(r[:, failed], (weights * own.counted)[failed])
            timing += r @ (
                weights * mean * self._drift(risk, m) * (own.hazards.sum(0) * now.open + own.rise)
            )
            instruments.append(r)
            fitted.append(mean)
        if self.estimated:
            self._add_carried(terms, instruments, fitted)
        return terms, squares, timing / 12

    def _drift(self, risk: int, m: int) -> Array:
        """Of the risk's log share across a bin, taken to be as it is from bin to bin."""
        table, own = self.observed.table, self.shared[m]
        first, last = max(m - 1, 0), min(m + 1, table.shape[1] - 1)
        change = (table[:, last] - table[:, first]) @ self.columns[:, self.bins[m].rows]
        change = change[risk] - (change * own.hazards).sum(axis=0) / own.hazards.sum(axis=0)
        return change * self.bins[m].open / max(last - first, 1)

    def _add_carried(self, terms: Array, instruments: list[Array], fitted: list[Array]) -> None:
        """ℓ, from the moments' derivative in a row's hazard, in this and later bins."""

        def derivative(m: int) -> Array:
            return (instruments[m] * fitted[m])[:, None] * self.shared[m].slopes

        block, backwards = self.block, self.block.before(self.bins, derivative, backwards=True)
        for m, (later, present) in zip(reversed(range(len(self.bins))), backwards):
            now, own = self.bins[m], self.shared[m]
            rows, weights = now.rows, block.weights[now.rows]
            later *= weights * own.total * now.held
            later += present * (weights * own.total * own.half)
            # Censoring within the bin shortens every exposure alike.
            expected = weights * own.expected
            expected *= (weights @ (own.exposure * own.total) + 1e-9) / (expected.sum() + 1e-9)
            basis = np.vstack([self.columns[:, rows], instruments[m]])
            ell = regressed_on_others(
                later.reshape(-1, len(weights)), basis, expected, block.copies[rows]
            )
            ell *= own.residual
            terms[:, 1:-1, rows] += ell.reshape(present.shape)


def direction_of(observed: Observed, name: str) -> Array:
    """An excluded covariate as one mixture of columns: its line, or its levels' own effects."""
    line, own = observed.features.line(name), observed.table[observed.sample.risk_of[name] - 1]
    return line * (own.mean(axis=0) if line.sum() > 1 else 1.0)
