"""The pooled estimator: sum the identifying equation over times and covariates, then solve."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from crlib.copulas import Array, Family
from crlib.errors import DataError
from crlib.numerics.kernel import kernel_and_slope, product_limit, tail_sums, window_factors

POINTS_PER_COVARIATE = 7
TIMES = 50


class PooledCurves:
    """The four curves at quantiles of the failure times, on a lattice of covariate quantiles.

    The product kernel makes each time cell one matrix product for the whole lattice. A row
    censored inside a cell is at risk for the part of the cell that it covers, as in a life table.
    """

    def __init__(
        self,
        time: Array,
        failed: Array,
        covariates: Sequence[Array],
        at: Array,
        bandwidth: Array,
        kernel: str,
    ) -> None:
        rows, control_weight = np.arange(len(time)), np.ones(len(time))
        if len(covariates) > 2:
            rows, factors = window_factors(covariates[2:], at[2:], bandwidth[2:], kernel)
            control_weight = np.prod([weight for weight, _ in factors], axis=0)
        shares = np.arange(1, TIMES + 1) / (TIMES + 1)
        self.t = np.unique(np.quantile(time[failed], shares, method="inverted_cdf"))
        order = np.argsort(time[rows])
        self.rows, self.control_weight = rows[order], control_weight[order]
        time, self.failed = time[self.rows], failed[self.rows]
        self.ends = np.concatenate([[0], np.searchsorted(time, self.t, side="right"), [len(time)]])
        position = np.interp(time, np.append(-1e-300, self.t), np.arange(len(self.t) + 1))
        self.exposure = np.where(self.failed, 0, position - np.ceil(position) + 1)

        shares = (np.arange(POINTS_PER_COVARIATE) + 0.5) / POINTS_PER_COVARIATE
        self.factors = [
            np.vstack(kernel_and_slope(np.quantile(z, shares)[:, None] - z[self.rows], h, kernel))
            for z, h in zip(covariates[:2], bandwidth)
        ]
        if not np.any(self._cell_sums(self.control_weight)[0] > 0):
            raise DataError(
                f"Every kernel window is empty at bandwidth {bandwidth.tolist()}. Widen it."
            )

    def _cell_sums(self, weight: Array) -> Array:
        """Shape (4, lattice point, cell)."""
        first, second = self.factors
        cells = map(slice, self.ends[:-1], self.ends[1:])
        sums = np.array([(first[:, c] * weight[c]) @ second[:, c].T for c in cells])
        m = POINTS_PER_COVARIATE
        return sums.reshape(-1, 2, m, 2, m).transpose(3, 1, 2, 4, 0).reshape(4, m * m, -1)

    def __call__(self, multiplicity: Array | None = None) -> Array:
        """Shape (4, lattice point, time)."""
        weight = self.control_weight * (1 if multiplicity is None else multiplicity)
        leaving = self._cell_sums(weight)
        surviving, failing = tail_sums(leaving)[..., 1:], leaving[..., :-1]
        if not self.failed.all():
            surviving = surviving + self._cell_sums(weight * self.exposure)[..., :-1]
            failing = self._cell_sums(weight * self.failed)[..., :-1]
        return product_limit(surviving, surviving + failing)


@np.errstate(all="ignore")
def solve_pooled(curves: Array, family: Family) -> float:
    """The θ at which Σ π (π_12 − R_θ(π) π_1 π_2) = 0.

    Without a root the answer is −inf or +inf: the side of the family's range where it would lie.
    """
    pi, first1, first2, cross = curves[:, (curves[0] > 0) & (curves[0] < 1)]
    h, product = -np.log(pi), first1 * first2
    if not np.any(product):
        return np.nan
    observed, orientation = np.sum(pi * cross), np.sign(product.sum())

    def excess(theta: float) -> float:
        return float(orientation * (np.sum(family.elasticity(h, theta) * product) - observed))

    if family.linear:
        start = excess(family.independence)
        return family.independence - start / (excess(family.independence + 1) - start)
    low, high = family.search
    if excess(low) > 0:
        return -np.inf
    return np.inf if excess(high) < 0 else brentq(excess, low, high)
