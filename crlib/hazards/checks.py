"""Does step 1 describe the data? These checks know nothing of copulas or of the exclusion."""

import numpy as np
from scipy.special import chdtrc, ndtr

from crlib.copulas import Array
from crlib.hazards.observed import Observed
from crlib.hazards.parts import Part
from crlib.sample import TYPICAL_ROWS, Sample, weighted_quantiles

#: Rows are compared in this many classes: of one covariate, or as a square of two indices.
SIDE = 4
CLASSES = SIDE**2
#: Pearson's statistic counts a cell that expects this many failures.
LEAST_EXPECTED = 5


def misfit_p(observed: Observed) -> float:
    """Failures against those expected, by cause, bin and class of each excluded covariate.

    It is Pearson's test with Bonferroni's correction. It is conservative, since it gives back
    none of the degrees of freedom that the fit used.
    """
    typical = observed.sample.episodes.thinned(TYPICAL_ROWS)
    shares = np.arange(1, CLASSES) / CLASSES
    cuts = {
        name: weighted_quantiles(typical.covariates[name], typical.counts, shares)
        for name in typical.risk_of or typical.controls[:1]
    }
    seen, expected, variance = np.sum([_cells(observed, x, cuts) for x in observed.parts], 0)
    variance *= observed.dispersion
    counted = expected**2 > LEAST_EXPECTED * variance
    terms = np.divide((seen - expected) ** 2, variance, np.zeros(seen.shape), where=counted)
    p_values = chdtrc(np.maximum(counted.sum(axis=(0, 1, 2)), 1), terms.sum(axis=(0, 1, 2)))
    return min(float(p_values.min() * len(p_values)), 1.0)


def _cells(observed: Observed, part: Part, cuts: dict[str, Array]) -> Array:
    """Failures, their expectation and their variance, each by (bin, risk, class, grouping)."""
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
    for m, window in enumerate(part.windows):
        h = part.hazards(observed.table, m)
        rows = part.at_risk(m, h.sum(axis=0))
        seen, expected = np.zeros_like(h), h * (rows.exposure * rows.weights)
        seen[rows.cause, rows.failed] = rows.weights[rows.failed]
        found.append(np.vstack([seen, expected, expected * spread[window]]) @ member[window])
    return (
        np.reshape(found, (len(found), 3, -1, CLASSES, len(classes))).swapaxes(0, 1).astype(float)
    )


def separated(sample: Sample) -> list[tuple[str, str, int]]:
    """Each (column, level, cause) at which that cause never strikes. Two values are levels too."""
    found, sample = [], sample.episodes
    for name, z in sample.covariates.items():
        values = sample.few_values(name)
        labels = sample.levels.get(name) or [f"{x:g}" for x in values]
        for cause in sample.risks if labels else ():
            seen = np.isin(values, z[sample.cause == cause])
            found += [(name, label, cause) for label, struck in zip(labels, seen) if not struck]
    return found


def unseen_hazard(observed: Observed) -> float:
    """The cumulative hazard before the first entry, had it run at the pace of the first bin."""
    bins = observed.bins
    return float(bins.hazard[0] * bins.edges[0] / (bins.edges[1] - bins.edges[0]))


def failing_per_period(observed: Observed) -> float:
    """The share of those at risk who fail at one recorded time, on average over the failures."""
    bins = observed.bins
    periods = np.diff(observed.grid.end.searchsorted(bins.edges, "right"))
    failures = bins.failures.sum(axis=0) * bins.trust
    return float(np.average(-np.expm1(-bins.hazard / periods), weights=failures))


def unknown_pasts(sample: Sample) -> list[str]:
    """Excluded covariates that change more than once in a spell, where some subjects enter late."""
    names = [x for x in sample.changing if x in sample.risk_of and sample.entry is not None]
    return [name for name in names if np.bincount(sample.steady_runs(name)[0]).max() > 2]
