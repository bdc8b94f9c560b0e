"""Does step 1 describe the data? The test knows nothing of copulas or of the exclusion."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from crlib.copulas import Array
from crlib.hazards.observed import Observed
from crlib.hazards.parts import Part
from crlib.sample import TYPICAL_ROWS, weighted_quantiles

#: Rows are compared in this many classes: of one covariate, or as a square of two indices.
SIDE = 4
CLASSES = SIDE**2
#: Pearson's statistic counts a cell that expects this many failures.
LEAST_EXPECTED = 5


class Misfit(NamedTuple):
    p: float
    #: An excluded covariate and a control, if the worst misfit is in their interaction.
    pair: tuple[str, str] | None


def misfit(observed: Observed) -> Misfit:
    """Failures against those expected, in two kinds of test that Bonferroni's rule joins.

    One is Pearson's, by cause, bin and class of each excluded covariate. The other asks if such a
    covariate moves its own risk as fitted within each class of each control. Both are conservative,
    since they give back none of the degrees of freedom that the fit used.
    """
    sample, typical = observed.sample, observed.sample.episodes.thinned(TYPICAL_ROWS)

    def quantiles(name: str, classes: int) -> Array:
        shares = np.arange(1, classes) / classes
        return weighted_quantiles(typical.covariates[name], typical.counts, shares)

    cuts = {name: quantiles(name, CLASSES) for name in sample.risk_of or sample.controls[:1]}
    control_cuts = {
        name: few if (few := sample.few_values(name)).size else quantiles(name, CLASSES // 2)
        for name in sample.controls
    }
    cells, scores = [], []
    for part in observed.parts:
        by_cell, by_row = _compared(observed, part, cuts)
        cells.append(by_cell)
        scores.append(_interactions(observed, part, by_row, control_cuts))

    seen, expected, variance = np.sum(cells, axis=0)
    variance *= observed.dispersion
    counted = expected**2 > LEAST_EXPECTED * variance
    by_bin = _chi_square_p(seen - expected, variance * counted, axis=(0, 1, 2))
    found = [Misfit(p, None) for p in by_bin]
    for pair, own in zip(product(sample.risk_of, sample.controls), zip(*scores)):
        score, *variances = np.sum(own, axis=0)
        found.append(Misfit(float(_chi_square_p(score, np.maximum(*variances), axis=(0,))), pair))
    worst = min(found, key=lambda x: x.p)
    return worst._replace(p=min(float(worst.p) * len(found), 1.0))


def _chi_square_p(gaps: Array, variances: Array, axis: tuple[int, ...]) -> Array:
    """Cells with no variance are left out."""
    terms = np.divide(gaps**2, variances, np.zeros(gaps.shape), where=variances > 0)
    return chdtrc(np.maximum(np.count_nonzero(variances, axis), 1), terms.sum(axis))


def _compared(observed: Observed, part: Part, cuts: dict[str, Array]) -> tuple[Array, Array]:
    """Failures, their expectation and their variance.

    Each is given by (bin, risk, class, grouping), and by (risk, row).
    """
    covariates, index = observed.sample.episodes.covariates, observed.features.index[:2]
    classes = [x.searchsorted(covariates[k][part.rows]) for k, x in cuts.items()]
    if index.size:
        ranks = ndtr(index @ part.columns[0, : index.shape[1]])
        classes.append([SIDE, 1] @ np.minimum(SIDE * ranks, SIDE - 1).astype(int))
    member: Array = np.zeros((len(part.rows), CLASSES, len(classes)), np.float32)
    for k, own in enumerate(classes):
        member[np.arange(len(own)), own, k] = 1
    member, found = member.reshape(len(member), -1), []
    spread = part.unit_weights**2 / part.weights  # one, but for sampling weights
    by_row = np.zeros((3 * len(observed.table), len(part.rows)), np.float32)
    for m, window in enumerate(part.windows):
        h = part.hazards(observed.table, m)
        rows = part.at_risk(m, h.sum(axis=0))
        seen, expected = np.zeros_like(h), h * (rows.exposure * rows.weights)
        seen[rows.cause, rows.failed] = rows.weights[rows.failed]
        stacked = np.vstack([seen, expected, expected * spread[window]])
        by_row[:, window] += stacked
        found.append(stacked @ member[window])
    by_cell = np.reshape(found, (len(found), 3, -1, CLASSES, len(classes))).swapaxes(0, 1)
    return by_cell.astype(float), by_row.reshape(3, -1, len(part.rows))


def _interactions(
    observed: Observed, part: Part, by_row: Array, cuts: dict[str, Array]
) -> list[Array]:
    """For each excluded covariate and control: the score of the former's slope in each class.

    With it come its variance as fitted and as the units show it, which counts clusters.
    """
    covariates, found = observed.sample.episodes.covariates, []
    classes = [(x.searchsorted(covariates[k][part.rows]), len(x) + 1) for k, x in cuts.items()]
    for z, risk in zip(observed.excluded_lines @ part.columns[0], observed.sample.risk_of.values()):
        seen, expected, variance = by_row[:, risk - 1]
        for own, count in classes:
            total, weighted = (np.bincount(own, x, count) for x in (expected, expected * z))
            centred = z - (weighted / np.maximum(total, 1e-300))[own]
            centred[abs(centred) < 1e-5 * abs(z)] = 0  # where z is constant, only rounding is left
            terms, cell = centred * (seen - expected), part.unit * count + own
            units = np.bincount(cell, terms * part.unit_weights / part.weights, part.units * count)
            sums = [np.bincount(own, x, count) for x in (terms, centred**2 * variance)]
            found.append(np.array([*sums, np.sum(units.reshape(-1, count) ** 2, axis=0)]))
    return found
