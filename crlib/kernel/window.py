"""The paper's kernel estimates of π, its two first derivatives and its cross derivative.

Every array here with a leading axis of four holds a quantity and its derivatives in z1, in z2
and in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crlib.copulas import Array
from crlib.curves import tail_sums
from crlib.errors import DataError
from crlib.sample import Sample

CURVES = ("pi", "pi_z1", "pi_z2", "pi_z1z2")
#: Each kernel is proportional to (1 − u²) to this power. Constants cancel in every estimate.
KERNELS = {"epanechnikov": 1, "biweight": 2, "triweight": 3}


def kernel_and_slope(offset: Array, bandwidth: Array, kernel: str) -> tuple[Array, Array]:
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
class Smoother:
    """A sample, with a kernel window that has a centre and a half-width in each covariate."""

    sample: Sample
    at: Array
    bandwidth: Array
    kernel: str

    @property
    def settings(self) -> dict[str, Any]:
        return {"at": self.at, "bandwidth": self.bandwidth, "kernel": self.kernel}

    def window(self, skip: int = 0) -> tuple[Array, Array, Array]:
        """The rows inside, and their weights and slopes in each covariate but the first `skip`."""
        sides = list(zip(self.sample.covariates.values(), self.at, self.bandwidth))[skip:]
        inside = np.ones(len(self.sample), dtype=bool)
        for z, centre, width in sides:
            inside &= (z > centre - width) & (z < centre + width)
        rows = np.flatnonzero(inside)
        if not rows.size:
            raise DataError(
                "The kernel window is empty: no row lies within bandwidth "
                f"{self.bandwidth[skip:].tolist()} of the point {self.at[skip:].tolist()}. "
                "Widen the bandwidth or choose a point among the data."
            )
        offsets = np.reshape([centre - z[rows] for z, centre, _ in sides], (-1, len(rows)))
        return rows, *kernel_and_slope(offsets, self.bandwidth[skip:, None], self.kernel)


class CurveEstimator:
    """The four curves at fixed times. Rows are binned once, so a bootstrap draw costs one pass."""

    def __init__(self, smoother: Smoother, t: Array) -> None:
        self.rows, (k1, k2, *others), (slope1, slope2, *_) = smoother.window()
        self.weights = np.array([k1 * k2, slope1 * k2, k1 * slope2, slope1 * slope2])
        self.weights *= np.prod(others, axis=0)
        self.effective_size = self.weights[0].sum() ** 2 / np.sum(self.weights[0] ** 2)
        time, failed = smoother.sample.time[self.rows], smoother.sample.cause[self.rows] > 0
        # Without censoring the product telescopes to the paper's ratio, so any edges will do.
        edges = np.unique(t if failed.all() else time[failed])
        self.position, self.bins = edges.searchsorted(t, "right"), len(edges) + 1
        # A row's bin counts the edges that it outlives; being censored at an edge outlives it.
        self.cell = edges.searchsorted(time)
        self.cell[~failed] = self.bins + edges.searchsorted(time[~failed], "right")

    def __call__(self, multiplicity: Array | int = 1) -> Array:
        sums = [np.bincount(self.cell, w * multiplicity, 2 * self.bins) for w in self.weights]
        failing, censored = np.hsplit(np.array(sums), 2)
        surviving = tail_sums(failing + censored)[:, 1:]
        curves = product_limit(surviving, surviving + failing[:, :-1])
        return np.hstack([[[1.0], [0.0], [0.0], [0.0]], curves])[:, self.position]
