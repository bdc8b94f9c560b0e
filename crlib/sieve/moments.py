"""Step 2's one pass over the rows: the debiased moments, as linear functions of the mixture.

In each bin, with exposure Y, failures dN and fitted hazards h, a row adds

    r (dN_j − Y h_j + Y h_j G) + ℓ (dN − Y h).

The instrument r and the twin G are both net of what risk j may depend on. The last term cancels
the first-order effect of step 1's error in the cumulative hazard.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array
from crlib.copulas.free import SHAPES, shape_slopes, shapes
from crlib.hazards.bins import FEWEST_FAILURES
from crlib.hazards.features import in_bin
from crlib.hazards.parts import FOLDS, AtRisk, Part, each
from crlib.hazards.poisson import hazards_in
from crlib.sieve.reference import Reference, partial_out, regularised

X = os.environ.get("X", "")
#: A covariate's instruments: what it adds to each shape, and then the covariate itself.
INSTRUMENTS = len(SHAPES) + 1
#: The point of linearisation stays within this distance of the fitted log hazard.
FURTHEST = 1.0


@dataclass(frozen=True)
class Moments:
    """One moment for each pair (risk, covariate excluded from it) and each instrument.

    Along their second axis, both arrays hold a constant and then the slope in each regressor.
    """

    pairs: list[tuple[int, str]]
    #: (moment, 1 + regressor), and each unit's part in it, (moment, 1 + regressor, unit).
    sums: Array
    units: Array

    @property
    def risk(self) -> Array:
        """Of each moment."""
        return np.repeat([risk for risk, _ in self.pairs], INSTRUMENTS)


class Bin(NamedTuple):
    """What the way forward through the bins leaves for the way back."""

    rows: AtRisk
    #: Zero where a row's fitted survival is too small for its hazard to be known.
    counted: Array
    hazards: Array
    #: The cumulative hazard at mid-bin, and its shapes.
    middle: Array
    shapes: Array


def instrument_folds(fold: int) -> list[int]:
    """The next two. No two folds then instrument each other, which would hide a covariance."""
    if "m" in X:
        return [k for k in range(FOLDS) if k != fold]
    return [(fold + k) % FOLDS for k in range(1, FOLDS // 2 + 1)]


def moments(reference: Reference, parts: Sequence[Part], looser: float = 1.0) -> Moments:
    """`looser` multiplies the variances of step 1's prior."""
    observed = reference.observed
    sample, table = observed.sample, partial(observed.regression.table, looser=looser)
    folds = {part.fold for part in parts}
    held_out = {k: observed.held_out[k] if looser == 1 else table(set(range(FOLDS)) - {k}) for k in folds}
    instruments = {k: table(instrument_folds(k)) for k in folds}
    pilot = reference.pilot.astype(np.float32)

    def work(part: Part) -> tuple[Array, Array]:
        return _of_part(reference, part, held_out[part.fold], instruments[part.fold], pilot)

    sums, units = zip(*each(work, parts))
    pairs = [(j, name) for j in range(len(sample.risks)) for name in sample.excluded_from(j)]
    return Moments(pairs, np.sum(sums, axis=0), np.concatenate(units, axis=-1).astype(float))


def _middle_shapes(part: Part, table: Array, columns: Array) -> list[Array]:
    """For each bin, the shapes of the rows' cumulative hazard in its middle."""
    found, H = [], np.zeros(len(part.rows), np.float32)
    for m, count in enumerate(part.present):
        total = hazards_in(table, columns, m, count).sum(axis=0)
        found.append(shapes(H[:count] + total / 2))
        H = H[:count] + total
    return found


def _of_part(
    reference: Reference, part: Part, held_out: Array, instrument: Array, pilot: Array
) -> tuple[Array, Array]:
    sample, features = reference.observed.sample, reference.observed.fold_features[part.fold]
    actual = _middle_shapes(part, instrument, part.columns)
    bins, H = [], np.zeros(len(part.rows), np.float32)
    furthest = np.log(max(sample.counts.sum() / FEWEST_FAILURES, 10))
    for m, count in enumerate(part.present[part.present > 0]):
        h = hazards_in(held_out, part.columns, m, count)
        total = h.sum(axis=0)
        middle, H = H[:count] + total / 2, H[:count] + total
        counted = part.trust[m] * (np.maximum(H, actual[m][0]) < furthest)
        bins.append(Bin(part.at_risk(m, total), counted, h, middle, shapes(middle)))

    centred = {name: features.centred(part.columns, [name]) for name in sample.risk_of}
    without = {name: _middle_shapes(part, instrument, x) for name, x in centred.items()}
    covariates, found = dict(zip(sample.risk_of, reference.directions)), []
    for j in range(len(sample.risks)):
        if not (names := sample.excluded_from(j)):
            continue
        columns, neutral = centred[names[0]], without[names[0]]
        if len(names) > 1:
            columns = features.centred(part.columns, names)
            neutral = _middle_shapes(part, instrument, columns)
        if "n" in X:
            neutral = _middle_shapes(part, held_out, columns)
        columns, used = columns[:, features.free_of(names)], reference.used(j)
        lines = np.array([covariates[name] for name in names]) @ part.columns
        terms = np.zeros((INSTRUMENTS * len(names), 1 + len(used), len(part.rows)), np.float32)
        later = np.zeros_like(terms[:, : len(SHAPES)])
        for m, now in reversed(list(enumerate(bins))):
            count = len(now.middle)
            own = zip(names, in_bin(lines, m, count))
            raw = [row for name, z in own for row in (*(actual[m] - without[name][m]), z)]
            allowed = np.vstack([in_bin(columns, m, count), neutral[m]])
            sums = terms[..., :count], later[..., :count]
            _add_bin(*sums, now, part.weights[:count], j, np.array(raw), allowed, pilot[j, used])
        whole = np.zeros((len(terms), 1 + pilot.shape[1], 1 + part.units))
        by_row = terms.reshape(-1, len(part.rows)).T
        both = np.vstack([part.weights.astype(float) @ by_row, part.by_unit(by_row)])
        whole[:, np.append(0, 1 + used)] = both.T.reshape(*terms.shape[:2], -1)
        found.append(whole)
    joined = np.concatenate(found)
    return joined[..., 0], joined[..., 1:]


def _add_bin(
    terms: Array,
    later: Array,
    now: Bin,
    weights: Array,
    risk: int,
    raw: Array,
    allowed: Array,
    pilot: Array,
) -> None:
    """Add one bin to each row's `terms`, and to its stake in the `later` bins."""
    rows, h, total = now.rows, now.hazards[risk], now.hazards.sum(axis=0)
    # Regressions weigh a row by its expected exposure: the actual one would tell who fails.
    expected = -np.expm1(-total * rows.open) * (weights * now.counted)
    if "y" in X:
        expected = total * rows.exposure * weights * now.counted
    values = np.vstack([raw, now.shapes, np.log(h)])
    left = partial_out(values, allowed, expected * h / total)
    r, log_h = left[: len(raw)], left[-1]
    regressors = np.vstack([left[len(raw) : -1], r[len(SHAPES) :: INSTRUMENTS]])

    # Linearise where the exclusion holds, so that h's squared error does not go with r.
    shift = np.clip(log_h + pilot @ regressors, -FURTHEST, FURTHEST)
    if "p" in X:
        shift *= 0
    exposure = rows.exposure * now.counted
    fitted = exposure * h * np.exp(-shift)
    surprise = fitted * (log_h - shift - 1)
    own = rows.failed[rows.cause == risk]
    surprise[own] += now.counted[own]
    terms[:, 0] += r * surprise
    terms[:, 1:] += r[:, None] * (regressors * fitted)

    # The stake is the moment's derivative in this bin's total hazard, and ℓ is its regression.
    here = r[:, None] * (shape_slopes(now.middle) * fitted / 2)
    later += here
    stake = later.reshape(-1, len(h)) * (total * weights)
    later += here
    basis = np.vstack([np.ones_like(h), r, r * now.middle])
    if "f" in X:
        basis = np.vstack([allowed, basis[1:]])
    inverse = np.linalg.inv(regularised((basis * expected) @ basis.T))
    solved = inverse.astype(np.float32) @ basis
    ell = (stake @ basis.T) @ solved
    if "l" not in X:
        ell -= stake * np.einsum("ci,ci->i", basis, solved)  # a row's own stake tells if it survived
    residual = -exposure * total
    residual[rows.failed] += now.counted[rows.failed]
    ell *= residual
    terms[:, 1 : 1 + len(SHAPES)] += ell.reshape(later.shape)
