"""Whether overall survival depends on each covariate: what the kernel estimators need."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.curves import tail_sums


def mid_ranks(values: Array) -> Array:
    """Ranks scaled into (0, 1), with ties given their mean."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[index] / len(values)


def trend_p_values(time: Array, failed: Array, ranks: Sequence[Array]) -> Array:
    """Robust Wald tests from regressing log-rank scores on a quadratic in each covariate's rank."""
    _, index, leaving = np.unique(time, return_inverse=True, return_counts=True)
    scores = failed - np.cumsum(np.bincount(index, failed) / tail_sums(leaving))[index]
    design = np.array([np.ones(len(time)), *((x - 0.5) ** k for x in ranks for k in (1, 2))])
    influence = np.linalg.pinv(design @ design.T) @ design
    slopes = influence @ scores
    influence *= scores - slopes @ design
    covariance = influence @ influence.T
    pairs = slice(1, 3), slice(3, 5)
    return chdtrc(2, [slopes[p] @ np.linalg.pinv(covariance[p, p]) @ slopes[p] for p in pairs])
