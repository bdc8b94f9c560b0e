"""The paper's kernel estimates of π, its two first derivatives and its cross derivative.

Every array here with a leading axis of four holds a quantity and its derivatives in z1, in z2
and in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crlib.copulas import Array
from crlib.curves import tail_sums
from crlib.errors import DataError

CURVES = ("pi", "pi_z1", "pi_z2", "pi_z1z2")
#: Each kernel is proportional to (1 − u²) to this power. Constants cancel in every estimate.
KERNELS = {"epanechnikov": 1, "biweight": 2, "triweight": 3}


def kernel_and_slope(offset: Array, bandwidth: float, kernel: str) -> tuple[Array, Array]:
    """The weight of a row at `offset` = z − z_i, and its derivative in z."""
    power, u = KERNELS[kernel], offset / bandwidth
    height = np.maximum(1 - u * u, 0)
    lower = height > 0 if power == 1 else height ** (power - 1)
    return height * lower, (-2 * power / bandwidth) * u * lower


def default_bandwidth(covariates: Sequence[Array], kernel: str) -> Array:
    """A rule of thumb at the cross derivative's rate n^(−1/(d+8)), in each covariate's units."""
    spreads = []
    for z in covariates:
        robust = np.subtract(*np.quantile(z, [0.75, 0.25])) / 1.349
        spreads.append(min(np.std(z), robust or np.inf))
    kernel_sd = (2 * KERNELS[kernel] + 3) ** -0.5
    rate = len(covariates[0]) ** (-1 / (len(covariates) + 8))
    return 1.5 * rate * np.array(spreads) / kernel_sd


def quotient(a: Array, b: Array) -> Array:
    """a/b and its derivatives, from those of a and b."""
    value = a[0] / b[0]
    first1, first2 = (a[1] - value * b[1]) / b[0], (a[2] - value * b[2]) / b[0]
    cross = (a[3] - first1 * b[2] - first2 * b[1] - value * b[3]) / b[0]
    return np.array([value, first1, first2, cross])


@np.errstate(divide="ignore", invalid="ignore")
def product_limit(surviving: Array, at_risk: Array) -> Array:
    """The running product of surviving/at_risk along the last axis, and its derivatives."""

    def logarithm(y: Array) -> Array:
        first1, first2 = y[1] / y[0], y[2] / y[0]
        return np.array([np.log(y[0]), first1, first2, y[3] / y[0] - first1 * first2])

    steps = np.where(at_risk[0] > 0, logarithm(surviving) - logarithm(at_risk), 0.0)
    log, first1, first2, cross = np.cumsum(steps, axis=-1)
    pi = np.exp(log)
    return np.where(pi > 0, [pi, pi * first1, pi * first2, pi * (cross + first1 * first2)], 0.0)


@dataclass(frozen=True)
class Window:
    """The rows that have weight at one covariate point."""

    rows: Array
    time: Array
    failed: Array
    weights: Array

    @classmethod
    def around(
        cls,
        time: Array,
        failed: Array,
        covariates: Sequence[Array],
        at: Array,
        bandwidth: Array,
        kernel: str,
    ) -> "Window":
        rows, factors = window_factors(covariates, at, bandwidth, kernel)
        (k1, slope1), (k2, slope2), *others = factors
        weights = np.array([k1 * k2, slope1 * k2, k1 * slope2, slope1 * slope2])
        for k, _ in others:
            weights *= k
        return cls(rows, time[rows], failed[rows], weights)

    @property
    def effective_size(self) -> float:
        return float(self.weights[0].sum() ** 2 / np.sum(self.weights[0] ** 2))


def window_factors(
    covariates: Sequence[Array], at: Array, bandwidth: Array, kernel: str
) -> tuple[Array, list[tuple[Array, Array]]]:
    """The rows inside the window, and each covariate's kernel weight and slope for them."""
    inside = np.ones(len(covariates[0]), dtype=bool)
    for z, centre, width in zip(covariates, at, bandwidth):
        inside &= (z > centre - width) & (z < centre + width)
    rows = np.flatnonzero(inside)
    if not rows.size:
        raise DataError(
            f"The kernel window is empty: no row lies within bandwidth {bandwidth.tolist()} of "
            f"the point {at.tolist()}. Widen the bandwidth or choose a point among the data."
        )
    return rows, [
        kernel_and_slope(centre - z[rows], width, kernel)
        for z, centre, width in zip(covariates, at, bandwidth)
    ]


class CurveEstimator:
    """The four curves at fixed times. Rows are binned once, so a bootstrap draw costs one pass."""

    def __init__(self, window: Window, t: Array) -> None:
        self.window = window
        self.censored = not window.failed.all()
        self.edges = np.unique(window.time[window.failed] if self.censored else t)
        self.position = np.searchsorted(self.edges, t, side="right")
        # A row's bin counts the edges that it outlives; being censored at an edge outlives it.
        self.bin = np.searchsorted(self.edges, window.time)
        if self.censored:
            lost = ~window.failed
            self.bin[lost] = np.searchsorted(self.edges, window.time[lost], side="right")

    def _binned(self, weights: Array) -> Array:
        return np.array([np.bincount(self.bin, w, len(self.edges) + 1) for w in weights])

    @np.errstate(divide="ignore", invalid="ignore")
    def __call__(self, multiplicity: Array | None = None) -> Array:
        weights = self.window.weights
        if multiplicity is not None:
            weights = weights * multiplicity
        outliving = tail_sums(self._binned(weights))
        if not self.censored:
            return quotient(outliving[:, self.position], outliving[:, :1])
        surviving = outliving[:, 1:]
        failing = self._binned(weights * self.window.failed)[:, :-1]
        curves = product_limit(surviving, surviving + failing)
        return np.hstack([[[1.0], [0.0], [0.0], [0.0]], curves])[:, self.position]
