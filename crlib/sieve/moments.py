"""Step 2's one pass over the rows: the debiased moments, as linear functions of the mixture.

In each bin, with exposure Y, failures dN and fitted hazards h, a row adds

    r (dN_j − Y h_j + Y h_j G) + ℓ (dN − Y h).

The instrument r and the twin G are both net of what risk j may depend on. The last term cancels
the first-order effect of step 1's error in the cumulative hazard.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh

from crlib.copulas import Array
from crlib.copulas.free import SHAPES, shape_slopes, shapes
from crlib.hazards.parts import FOLDS, AtRisk, Part, each, other_folds
from crlib.hazards.products import RIDGE, gram, orthonormal, partial_out
from crlib.sample import Sample
from crlib.sieve.reference import Reference

#: A covariate's instruments: what it adds to each shape, and then the covariate itself.
INSTRUMENTS = len(SHAPES) + 1
#: The expansion of log h to second order holds for errors up to about this size.
LARGEST_ERROR = 2.0
#: The smoothing that predicts best leaves its squared bias in the moments, while its noise is
#: corrected for. So the moments' hazards have a prior with this times the variances: twice as wide.
WIDER_PRIOR = 4.0

#: A risk, counted from 0, and the covariates that are taken not to move it.
Exclusion = tuple[int, list[str]]


def exclusions_of(sample: Sample) -> list[Exclusion]:
    return [(j, names) for j in range(len(sample.risks)) if (names := sample.excluded_from(j))]


def exclusion_pairs(sample: Sample) -> list[tuple[int, str]]:
    return [(j, name) for j, names in exclusions_of(sample) for name in names]


class Sums(NamedTuple):
    """What one part adds to the moments."""

    #: (group, 1 + factor, pair, instrument, 1 + regressor, 1 + unit). The last axis has the sum and
    #: then each unit's. The second has the moments, and then the same times each factor.
    terms: Array
    #: (group, pair, 2, instrument, instrument): products over the failures fitted, and those seen.
    squares: Array


@dataclass(frozen=True)
class Moments:
    """For each *pair* of a risk and a covariate excluded from it, one moment for each instrument.

    Along their third axis, both arrays hold a constant and then the slope in each regressor.
    """

    pairs: list[tuple[int, str]]
    #: (pair, instrument, 1 + regressor), and each unit's part in it, on a further axis.
    sums: Array
    units: Array
    #: See `Sums`.
    squares: Array

    @classmethod
    def of(
        cls, sample: Sample, parts: Sequence[Sums], groups: slice = slice(None), factor: int = 0
    ) -> "Moments":
        terms = [x.terms[groups, factor].sum(axis=0) for x in parts]
        return cls(
            exclusion_pairs(sample),
            np.sum([x[..., 0] for x in terms], axis=0),
            np.concatenate([x[..., 1:] for x in terms], axis=-1),
            np.sum([x.squares[groups].sum(axis=0) for x in parts], axis=0),
        )

    @property
    def risks(self) -> list[int]:
        """Of each pair."""
        return [risk for risk, _ in self.pairs]

    @cached_property
    def crossed(self) -> Array:
        """The units' sums of products, with the axes of `sums` twice."""
        flat = self.units.reshape(self.sums.size, -1)
        return (flat @ flat.T).reshape(2 * self.sums.shape)

    @cached_property
    def shortfall(self) -> Array:
        """What the units' sums of squares lack, with the axes (pair, instrument) twice."""
        blocks = block_diag(*(_shortfall(*x) for x in self.squares))
        return blocks.reshape(2 * self.sums.shape[:2])


def _shortfall(fitted: Array, seen: Array) -> Array:
    """The positive part of `fitted` − `seen`, which is negligible where failures are many.

    If few failures carry some mixture of the instruments, a sample that happens to lack them shows
    next to no variance there, and that mixture would then get all the weight.
    """
    metric = fitted + np.diag(RIDGE * np.diag(fitted) + 1e-100)
    gaps, directions = eigh(fitted - seen, metric)
    return (metric @ directions * np.maximum(gaps, 0)) @ (metric @ directions).T


class Bin(NamedTuple):
    """What the way forward through the bins leaves for the way back."""

    m: int
    rows: AtRisk
    #: Zero where a row's fitted survival is too small for its hazard to be known.
    counted: Array
    exposure: Array
    #: From the fit without the rows' fold: each risk's, their total, and their logs' squared error.
    hazards: Array
    total: Array
    squared_error: Array
    #: Failures as weighted and foreseen at the start of the bin, and those seen less those fitted.
    expected: Array
    residual: Array
    #: The shapes of the cumulative hazard at mid-bin: by that fit, and by the instrument's.
    shapes: Array
    instrument_shapes: Array


def instrument_folds(fold: int) -> list[int]:
    """The next two. No two folds then instrument each other, which would hide a covariance."""
    return [(fold + k) % FOLDS for k in range(1, FOLDS // 2 + 1)]


def part_sums(
    reference: Reference,
    parts: Sequence[Part],
    looser: float = 1.0,
    exclusions: Sequence[Exclusion] = (),
    factors: Callable[[Part], Iterable[Array]] = lambda part: (),
) -> list[Sums]:
    """For each part. Groups are worked on apart, since their twins differ.

    `looser` multiplies the variances of step 1's prior, and `factors` multiply the rows.
    """
    sample, table = reference.observed.sample, reference.observed.regression.table
    exclusions = exclusions or exclusions_of(sample)
    tables = {
        fold: (table(other_folds(fold), WIDER_PRIOR * looser), table(instrument_folds(fold)))
        for fold in {part.fold for part in parts}
    }

    def of(part: Part) -> Sums:
        terms, squares = [], []
        for names, by_row, products in _terms(reference, part, *tables[part.fold], exclusions):
            terms.append(_summed(reference, part, names, by_row, factors))
            squares.append(products)
        return Sums(np.concatenate(terms, axis=1)[None], np.concatenate(squares)[None])

    def by_group(part: Part) -> Sums:
        if not sample.by:
            return of(part)
        codes = sample.covariates[sample.by][part.subjects]
        found = {k: of(part.where(codes == k)) for k in np.unique(codes)}
        absent = Sums(*(0 * x for x in found[codes[0]]))
        groups = [found.get(k, absent) for k in range(len(sample.groups))]
        return Sums(*map(np.concatenate, zip(*groups)))

    return each(by_group, parts)


def _summed(
    reference: Reference,
    part: Part,
    names: list[str],
    terms: Array,
    factors: Callable[[Part], Iterable[Array]],
) -> Array:
    by_row, used = np.ascontiguousarray(terms.reshape(-1, len(part.rows)).T), reference.used(names)
    exact = by_row.astype(float)
    each_factor: list[Any] = [1, *factors(part)]
    sums = np.array(
        [np.vstack([(part.weights * x) @ exact, part.by_unit(by_row, x)]).T for x in each_factor]
    )
    whole = np.zeros((len(sums), len(names), INSTRUMENTS, 1 + reference.regressors, 1 + part.units))
    whole[:, :, :, np.append(0, 1 + used)] = sums.reshape(*whole.shape[:3], -1, 1 + part.units)
    return whole


def _forward(part: Part, table: Array, columns: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each bin: the hazards of its rows, their total, and H where each row begins."""
    H = part.running()
    for m in range(np.count_nonzero(part.present)):
        h = part.hazards(table, m, columns)
        total = h.sum(axis=0)
        added = total * part.lived(m)
        yield h, total, np.maximum(part.gathered(m, H, added) - added, 0)


def _ahead(part: Part, m: int, total: Array, H: Array) -> Array:
    """H half-way to the end of the bin. It is known beforehand, as an instrument must be."""
    return H + total * ((m + 1 - part.begin(m)) / 2)


def _bins(part: Part, held_out: Array, instrument: Array, furthest: float) -> Iterator[Bin]:
    fits = (_forward(part, table, part.columns) for table in (held_out, instrument))
    for m, ((h, total, H), (from_half, *other)) in enumerate(zip(*fits)):
        ahead = _ahead(part, m, *other)
        counted = part.trust[m] * (np.maximum(H + total, ahead) < furthest)
        # A fit to half of the rows differs from that to all by as much as the latter errs.
        squared_error = np.minimum(np.log(from_half / h) ** 2, LARGEST_ERROR**2)
        middle = shapes(H + total * (part.lived(m) / 2))
        rows = part.at_risk(m, total)
        expected = part.expected_failures(rows, total) * (part.weights[part.windows[m]] * counted)
        exposure = rows.exposure * counted
        residual = -exposure * total
        residual[rows.failed] += counted[rows.failed]
        yield Bin(
            *(m, rows, counted, exposure, h, total, squared_error),
            *(expected, residual, middle, shapes(ahead)),
        )


def _terms(
    reference: Reference,
    part: Part,
    held_out: Array,
    instrument: Array,
    exclusions: Sequence[Exclusion],
) -> Iterator[tuple[list[str], Array, Array]]:
    """For each exclusion: its covariates, terms (instrument, 1 + regressor, row) and squares."""
    sample, features = reference.observed.sample, reference.observed.fold_features[part.fold]
    bins = list(_bins(part, held_out, instrument, reference.furthest))
    totals = [now.total for now in bins] if sample.changes else []

    def centred(names: list[str]) -> tuple[Array, list[Array]]:
        columns = features.centred(part.columns, names)
        fit = enumerate(_forward(part, instrument, columns))
        neutral = [shapes(_ahead(part, m, total, H)) for m, (_, total, H) in fit]
        return columns[0, features.free_of(names)], neutral

    without = {name: centred([name]) for name in sample.risk_of}
    covariates = dict(zip(sample.risk_of, reference.directions))
    for j, names in exclusions:
        columns, neutral = without[names[0]] if len(names) == 1 else centred(names)
        lines = np.array([covariates[x] for x in names]) @ part.columns[0]
        # What a changing covariate did before a delayed entry is a guess, so it is no evidence.
        unseen = part.unseen(totals, lines[[name in sample.changing for name in names]])
        count = INSTRUMENTS * len(names)
        terms = np.zeros((count, 1 + len(SHAPES) + len(names), len(part.rows)), np.float32)
        later, squares = part.running(count, len(SHAPES)), np.zeros((2, count, count))
        for now in reversed(bins):
            window = part.windows[now.m]
            raw = [
                block
                for name, z in zip(names, lines[:, None, window])
                for block in (now.instrument_shapes - without[name][1][now.m], z)
            ]
            allowed = [columns[:, window], neutral[now.m], unseen[:, window]]
            squares += _add_bin(part, terms[..., window], later, now, j, raw, allowed)
        blocks = squares.reshape(2, len(names), INSTRUMENTS, len(names), INSTRUMENTS)
        yield names, terms, np.einsum("kpipj->pkij", blocks)


def _add_bin(
    part: Part,
    terms: Array,
    later: Array,
    now: Bin,
    risk: int,
    raw: list[Array],
    allowed: list[Array],
) -> list[Array]:
    """Add one bin to each row's `terms`, and to its subject's stake in the `later` bins.

    Returns the bin's part in `Sums.squares`.
    """
    rows, h, total, expected = now.rows, now.hazards[risk], now.total, now.expected
    window, count = part.windows[now.m], len(terms)
    left = partial_out([*raw, now.shapes, np.log(h)[None]], allowed, expected * h / total)
    r, log_h = left[:count], left[-1]

    fitted, own = now.exposure * h, rows.failed[rows.cause == risk]
    surprise = fitted * (log_h - 1 - now.squared_error[risk] / 2)
    surprise[own] += now.counted[own]
    weighted = r * fitted
    terms[:, 0] += r * surprise
    terms[:, 1:] += weighted[:, None] * np.vstack([left[count:-1], r[len(SHAPES) :: INSTRUMENTS]])

    # The stake is the moment's derivative in this bin's total hazard, and ℓ is its regression.
    stake = weighted[:, None] * shape_slopes(now.shapes[0])
    reached = part.gathered(now.m, later, stake, backwards=True)
    stake *= -0.5
    stake += reached
    stake *= total * (part.weights[window] * part.lived(now.m))
    basis = np.concatenate([part.columns[0, :, window], r])
    ell = _regressed_on_others(stake.reshape(-1, len(h)), basis, expected, part.copies[window])
    ell *= now.residual
    terms[:, 1 : 1 + len(SHAPES)] += ell.reshape(stake.shape)
    weights = part.weights[window]
    return [gram(r, weights * fitted), gram(r[:, own], weights[own] * now.counted[own])]


def _regressed_on_others(stake: Array, basis: Array, expected: Array, copies: Array) -> Array:
    """A subject's stake per expected failure, from the others: its own would tell if it lived.

    Its `copies` stay in, or a row that holds all survivors would be judged by the failures alone.
    The first column is the constant, whose part is small. `stake` is overwritten.
    """
    basis = orthonormal(basis, expected)
    fitted, leverage = np.dot(stake, basis.T) @ basis, np.einsum("ci,ci->i", basis[1:], basis[1:])
    leverage /= copies
    leverage /= np.maximum(1 - leverage * expected, 0.5)
    fitted *= 1 + expected * leverage
    stake *= leverage
    fitted -= stake
    return fitted
