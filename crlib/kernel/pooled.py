"""The pooled estimator: sum the identifying equation over times and covariates, then solve."""

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from crlib.copulas import Array, Family
from crlib.curves import tail_sums
from crlib.errors import DataError
from crlib.kernel.trend import mid_ranks
from crlib.kernel.window import Smoother, kernel_and_slope, product_limit

POINTS_PER_COVARIATE = 7
TIMES = 50


def _gaussian_density(x1: Array, x2: Array, rho: float) -> Array:
    """The Gaussian copula's density at normal scores, up to a constant."""
    exponent = rho * (2 * x1 * x2 - rho * (x1**2 + x2**2)) / (2 * max(1 - rho**2, 1e-6))
    return np.exp(np.clip(exponent, -30, 30))


@cache
def searched(family: Family) -> tuple[float, float]:
    """The lowest and the highest θ that a root may have."""
    return family.theta(family.tau_search[0]), family.theta(family.tau_search[1])


class PooledCurves:
    """The four curves at quantiles of the failure times, on a lattice of covariate quantiles.

    The product kernel makes each time cell one matrix product for the whole lattice. A row
    censored inside a cell is at risk for the part of the cell that it covers, as in a life table.

    If z1 and z2 are correlated, moving a window in z1 also moves its mean of z2, which badly biases
    the cross derivative. So rows are reweighted to look independent, by a fitted Gaussian copula.
    """

    def __init__(self, smoother: Smoother) -> None:
        time, failed = smoother.sample.time, smoother.sample.cause > 0
        bandwidth, kernel = smoother.bandwidth, smoother.kernel
        if not failed.any():
            raise DataError("Every row is censored.")
        excluded = list(smoother.sample.covariates.values())[:2]
        rows, by_control, _ = smoother.window(skip=2)
        scores = [ndtri(mid_ranks(z[rows])) for z in excluded]
        rho = 0.0 if min(map(np.ptp, scores)) == 0 else np.corrcoef(scores)[0, 1]
        row_weight = by_control.prod(axis=0) / _gaussian_density(scores[0], scores[1], rho)
        shares = np.arange(1, TIMES + 1) / (TIMES + 1)
        self.t = np.unique(np.quantile(time[failed], shares, method="inverted_cdf"))
        order = np.argsort(time[rows])
        self.rows, self.row_weight = rows[order], row_weight[order]
        time, self.failed = time[self.rows], failed[self.rows]
        self.ends = np.concatenate([[0], np.searchsorted(time, self.t, side="right"), [len(time)]])
        position = np.interp(time, np.append(-1e-300, self.t), np.arange(len(self.t) + 1))
        self.exposure = np.where(self.failed, 0, position - np.ceil(position) + 1)

        shares = (np.arange(POINTS_PER_COVARIATE) + 0.5) / POINTS_PER_COVARIATE
        self.point_weight = _gaussian_density(ndtri(shares)[:, None], ndtri(shares), rho).ravel()
        offsets = (np.quantile(z, shares)[:, None] - z[self.rows] for z in excluded)
        self.factors = [
            np.vstack(kernel_and_slope(x, h, kernel)) for x, h in zip(offsets, bandwidth)
        ]
        if not np.any(self._cell_sums(self.row_weight)[0] > 0):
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

    def __call__(self, multiplicity: Array | int = 1) -> Array:
        """Shape (4, lattice point, time)."""
        weight = self.row_weight * multiplicity
        leaving = self._cell_sums(weight)
        surviving, failing = tail_sums(leaving)[..., 1:], leaving[..., :-1]
        if not self.failed.all():
            surviving = surviving + self._cell_sums(weight * self.exposure)[..., :-1]
            failing = self._cell_sums(weight * self.failed)[..., :-1]
        return product_limit(surviving, surviving + failing)

    @np.errstate(all="ignore")
    def solve(self, curves: Array, family: Family) -> float:
        """The θ at which Σ w π (π_12 − R_θ(π) π_1 π_2) = 0, with w = −log π × `point_weight`.

        The factor −log π quiets early times, when the derivatives are mostly noise. Without a root
        the answer is −inf or +inf: the side of the family's range where it would lie.
        """
        usable = (curves[0] > 0) & (curves[0] < 1)
        pi, first1, first2, cross = curves[:, usable]
        H = -np.log(pi)
        weight = H * self.point_weight[np.nonzero(usable)[0]]
        product = weight * first1 * first2
        if not np.any(product):
            return np.nan
        observed, orientation = np.sum(weight * pi * cross), np.sign(product.sum())

        def excess(theta: float) -> float:
            return float(orientation * (np.sum(family.elasticity(H, theta) * product) - observed))

        if family.linear:
            start = excess(family.independence)
            return family.independence - start / (excess(family.independence + 1) - start)
        low, high = searched(family)
        if excess(low) > 0:
            return -np.inf
        return np.inf if excess(high) < 0 else brentq(excess, low, high)
