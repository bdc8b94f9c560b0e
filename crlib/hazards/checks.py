"""Features of a sample that step 1 cannot cope with, of which the fit then warns."""

import numpy as np

from crlib.hazards.observed import Observed
from crlib.sample import Sample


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
