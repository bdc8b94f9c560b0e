"""Step 2's one pass over the rows: the debiased moments, as linear functions of the mixture.

In each bin, with exposure Y, failures dN and fitted hazards h, a row adds

    r (dN_j − Y h_j + Y h_j G) + ℓ (dN − Y h).

The instrument r and the twin G are both net of what risk j may depend on. The last term cancels
the first-order effect of step 1's error in the cumulative hazard.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.copulas.free import SHAPES, shape_slopes, shapes
from crlib.hazards.bins import FEWEST_FAILURES
from crlib.hazards.features import in_bin
from crlib.hazards.parts import FOLDS, AtRisk, Part, each, other_folds
from crlib.hazards.poisson import hazards_in
from crlib.sample import Sample
from crlib.sieve.reference import Reference, partial_out, regularised

#: A covariate's instruments: what it adds to each shape, and then the covariate itself.
INSTRUMENTS = len(SHAPES) + 1
#: The expansion of log h to second order holds for errors up to about this size.
LARGEST_ERROR = 2.0
#: The smoothing that predicts best leaves its squared bias in the moments, while its noise is
#: corrected for. So the moments' hazards have a prior with this times the variances: twice as wide.
WIDER_PRIOR = 4.0


@dataclass(frozen=True)
class Moments:
    """For each *pair* of a risk and a covariate excluded from it, one moment for each instrument.

    Along their third axis, both arrays hold a constant and then the slope in each regressor.
    """

    pairs: list[tuple[int, str]]
    #: (pair, instrument, 1 + regressor), and each unit's part in it, on a further axis.
    sums: Array
    units: Array

    @classmethod
    def of(cls, sample: Sample, parts: Sequence[Array]) -> "Moments":
        pairs = [(j, name) for j in range(len(sample.risks)) for name in sample.excluded_from(j)]
        units = np.concatenate([x[..., 1:] for x in parts], axis=-1)
        return cls(pairs, np.sum([x[..., 0] for x in parts], axis=0), units)

    @property
    def risks(self) -> list[int]:
        """Of each pair."""
        return [risk for risk, _ in self.pairs]


class Bin(NamedTuple):
    """What the way forward through the bins leaves for the way back."""

    rows: AtRisk
    #: The rows' own weights, and step 1's columns.
    weights: Array
    columns: Array
    #: Zero where a row's fitted survival is too small for its hazard to be known.
    counted: Array
    #: From the fit without the rows' fold, and the estimated squared error of their logs.
    hazards: Array
    squared_error: Array
    #: The shapes of the cumulative hazard at mid-bin: by that fit, and by the instrument's.
    shapes: Array
    instrument_shapes: Array


def instrument_folds(fold: int) -> list[int]:
    """The next two. No two folds then instrument each other, which would hide a covariance."""
    return [(fold + k) % FOLDS for k in range(1, FOLDS // 2 + 1)]


def part_sums(reference: Reference, parts: Sequence[Part], looser: float = 1.0) -> list[Array]:
    """For `Moments.of`. `looser` multiplies the variances of step 1's prior."""
    table = reference.observed.regression.table
    tables = {
        fold: (table(other_folds(fold), WIDER_PRIOR * looser), table(instrument_folds(fold)))
        for fold in {part.fold for part in parts}
    }
    return each(lambda part: _of_part(reference, part, *tables[part.fold]), parts)


def _forward(part: Part, table: Array, columns: Array) -> Iterator[tuple[Array, Array]]:
    """For each bin: the hazards of the rows at risk, and the shapes of H in its middle."""
    H = np.zeros(len(part.rows), np.float32)
    for m, count in enumerate(part.present[part.present > 0]):
        h = hazards_in(table, columns, m, count)
        total = h.sum(axis=0)
        H = H[:count] + total
        yield h, shapes(H - total / 2)


def _bins(part: Part, held_out: Array, instrument: Array, subjects: float) -> Iterator[Bin]:
    furthest = np.log(max(subjects / FEWEST_FAILURES, 10))
    fits = (_forward(part, table, part.columns) for table in (held_out, instrument))
    for m, ((h, own), (from_half, other)) in enumerate(zip(*fits)):
        total = h.sum(axis=0)
        counted = part.trust[m] * (np.maximum(own[0] + total / 2, other[0]) < furthest)
        # A fit to half of the rows differs from that to all by as much as the latter errs.
        squared_error = np.minimum(np.log(from_half / h) ** 2, LARGEST_ERROR**2)
        columns = in_bin(part.columns, m, len(total))
        yield Bin(
            part.at_risk(m, total),
            part.weights[: len(total)],
            columns,
            counted,
            h,
            squared_error,
            own,
            other,
        )


def _of_part(reference: Reference, part: Part, held_out: Array, instrument: Array) -> Array:
    """Shape (pair, instrument, 1 + regressor, 1 + unit): the part's sum, and then each unit's."""
    sample, features = reference.observed.sample, reference.observed.fold_features[part.fold]
    bins = list(_bins(part, held_out, instrument, reference.subjects))

    def centred(names: list[str]) -> tuple[Array, list[Array]]:
        columns = features.centred(part.columns, names)
        neutral = [x for _, x in _forward(part, instrument, columns)]
        return columns[:, features.free_of(names)], neutral

    without = {name: centred([name]) for name in sample.risk_of}
    covariates, found = dict(zip(sample.risk_of, reference.directions)), []
    for j in range(len(sample.risks)):
        if not (names := sample.excluded_from(j)):
            continue
        columns, neutral = without[names[0]] if len(names) == 1 else centred(names)
        lines, used = np.array([covariates[x] for x in names]) @ part.columns, reference.used(j)
        terms = np.zeros((INSTRUMENTS * len(names), 1 + len(used), len(part.rows)), np.float32)
        later = np.zeros_like(terms[:, : len(SHAPES)])
        for m, now in reversed(list(enumerate(bins))):
            count = len(now.counted)
            raw = [
                row
                for name, z in zip(names, in_bin(lines, m, count))
                for row in (*(now.instrument_shapes - without[name][1][m]), z)
            ]
            allowed = np.vstack([in_bin(columns, m, count), neutral[m]])
            _add_bin(terms[..., :count], later[..., :count], now, j, raw, allowed)
        by_row = terms.reshape(-1, len(part.rows)).T
        sums = np.vstack([part.weights.astype(float) @ by_row, part.by_unit(by_row)])
        whole = np.zeros((len(names), INSTRUMENTS, 1 + reference.regressors, len(sums)))
        whole[:, :, np.append(0, 1 + used)] = sums.T.reshape(*whole.shape[:2], -1, len(sums))
        found.append(whole)
    return np.concatenate(found)


def _add_bin(
    terms: Array, later: Array, now: Bin, risk: int, raw: list[Array], allowed: Array
) -> None:
    """Add one bin to each row's `terms`, and to its stake in the `later` bins."""
    rows, h, total = now.rows, now.hazards[risk], now.hazards.sum(axis=0)
    weights, middle = now.weights, now.shapes[0]
    # Regressions weigh a row by its expected exposure: the actual one would tell who fails.
    expected = -np.expm1(-total * rows.open) * (weights * now.counted)
    left = partial_out(np.array([*raw, *now.shapes, np.log(h)]), allowed, expected * h / total)
    r, log_h = left[: len(raw)], left[-1]
    regressors = np.vstack([left[len(raw) : -1], r[len(SHAPES) :: INSTRUMENTS]])

    exposure = rows.exposure * now.counted
    fitted, own = exposure * h, rows.failed[rows.cause == risk]
    surprise = fitted * (log_h - 1 - now.squared_error[risk] / 2)
    surprise[own] += now.counted[own]
    weighted = r * fitted
    terms[:, 0] += r * surprise
    terms[:, 1:] += weighted[:, None] * regressors

    # The stake is the moment's derivative in this bin's total hazard, and ℓ is its regression.
    here = weighted[:, None] * (shape_slopes(middle) / 2)
    later += here
    stake = later.reshape(-1, len(h)) * (total * weights)
    later += here
    ell = _regressed_on_others(stake, np.vstack([now.columns, r]), expected)
    residual = -exposure * total
    residual[rows.failed] += now.counted[rows.failed]
    terms[:, 1 : 1 + len(SHAPES)] += (ell * residual).reshape(later.shape)


def _regressed_on_others(stake: Array, basis: Array, expected: Array) -> Array:
    """Each row's stake per expected failure, from the other rows: its own would tell if it lived.

    The first column is the constant. It needs no such care, since all stakes sum to zero.
    """
    try:
        root = np.linalg.cholesky(regularised((basis * expected) @ basis.T))
    except np.linalg.LinAlgError:  # collinear columns, and single precision erred on the wrong side
        root = np.linalg.cholesky(regularised((basis * expected.astype(float)) @ basis.T))
    basis = np.linalg.inv(root).astype(np.float32) @ basis
    fitted, leverage = (stake @ basis.T) @ basis, np.einsum("ci,ci->i", basis[1:], basis[1:])
    leverage /= np.maximum(1 - leverage * expected, 0.5)
    return fitted * (1 + expected * leverage) - stake * leverage
