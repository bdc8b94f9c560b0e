"""Natural cubic splines and level indicators, and where to put a spline's knots.

Both kinds of function are `coefficients @ powers(x)`, so that any mixture of them costs one
matrix product.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from crlib.copulas import Array


class Spline:
    """One function for each knot. They sum to one, and are linear beyond the outer knots."""

    def __init__(self, knots: tuple[float, ...]) -> None:
        self.knots = np.array(knots)
        self.size = len(knots)
        self._widths = np.diff(self.knots)
        unit = (self.knots - knots[0]) / (knots[-1] - knots[0])
        padded = np.concatenate([[0.0] * 3, unit, [1.0] * 3])
        # Zero curvature at both ends fixes the second and the second-last coefficient.
        mix = np.eye(self.size + 2)
        tied, free = [1, self.size], [0, *range(2, self.size), self.size + 1]
        curvature = BSpline(padded, mix, 3)([0.0, 1.0], 2)
        mix = mix[:, free] - mix[:, tied] @ np.linalg.solve(curvature[:, tied], curvature[:, free])
        basis, steps = BSpline(padded, mix, 3), np.diff(unit)[:, None]
        end_slopes = basis([0.0, 1.0], 1).T / (knots[-1] - knots[0])
        taylor = [(basis(unit[:-1], k) * steps**k / [1, 2, 6][k - 1]).T for k in (1, 2, 3)]
        self._quadratic, self._cubic = taylor[1:]
        self.coefficients = np.hstack([basis(0.0)[:, None], *taylor, end_slopes])
        #: The first `inner` powers give the functions with x held to the outer knots.
        self.inner = self.coefficients.shape[1] - 2
        #: The derivatives, as coefficients of the first powers.
        self.slopes = np.hstack(
            [end_slopes[:, :1], 2 * self._quadratic / self._widths, 3 * self._cubic / self._widths]
        )

    def powers(self, x: Array) -> Array:
        """1; how much of each interval x has passed, its square and its cube; and the overshoots.

        Cubics in these are stable for any knots.
        """
        out = np.empty((self.inner + 2, len(x)))
        passed, square, cube = out[1:-2].reshape(3, self.size - 1, len(x))
        np.subtract(x, self.knots[:-1, None], out=passed)
        passed *= 1 / self._widths[:, None]
        np.clip(passed, 0, 1, out=passed)
        np.multiply(passed, passed, out=square)
        np.multiply(square, passed, out=cube)
        out[0] = 1
        out[-2], out[-1] = np.minimum(x - self.knots[0], 0), np.maximum(x - self.knots[-1], 0)
        return out

    def __call__(self, x: Array) -> Array:
        """Shape (size, len(x))."""
        return self.coefficients @ self.powers(x)

    @cached_property
    def roughness(self) -> Array:
        """∫f''² as a quadratic form, with each interval counted as one unit long.

        Equal counts of rows then get about equal freedom, however skewed the variable is.
        """
        middle = 2 * self._quadratic + 3 * self._cubic
        return middle @ middle.T + 3 * self._cubic @ self._cubic.T


class Levels:
    """One indicator for each level of a categorical covariate."""

    def __init__(self, size: int) -> None:
        self.size = self.inner = size
        self.coefficients = np.eye(size)

    def powers(self, x: Array) -> Array:
        return 1.0 * (x == np.arange(self.size)[:, None])


#: A tuple of knots describes a spline, and an integer a number of levels.
Knots = tuple[float, ...] | int


@lru_cache(maxsize=256)
def spline(knots: tuple[float, ...]) -> Spline:
    return Spline(knots)


def functions(knots: Knots) -> Spline | Levels:
    return Levels(knots) if isinstance(knots, int) else spline(knots)


class Quantiles:
    """The distribution of one variable. Frequency weights act as repeated rows."""

    #: Knots further in leave a linear tail that biases θ.
    OUTER = 0.001
    #: This many values stand for a variable that has more.
    POINTS = 200

    def __init__(self, values: Array, weights: Array | None) -> None:
        if weights is None:
            self.values, weights = np.unique(values, return_counts=True)
        else:
            self.values, index = np.unique(values, return_inverse=True)
            weights = np.bincount(index, weights)
        self.shares = np.cumsum(weights) / np.sum(weights)

    def ranks(self, shares: Array) -> Array:
        """The ranks on either side of each quantile, so that a change of sign mirrors them."""
        sides = np.searchsorted(self.shares, [shares - 1e-10, shares + 1e-10])
        return np.minimum(sides, len(self.values) - 1)

    def __call__(self, shares: Array) -> Array:
        return self.values[self.ranks(shares)].mean(axis=0)

    def _scores(self, size: int) -> Array:
        return np.linspace(1, -1, size) * ndtri(self.OUTER)

    def points(self) -> tuple[Array, Array]:
        """A few values, and weights that sum to one, for averages over the variable."""
        if len(self.values) <= self.POINTS:
            return self.values, np.diff(self.shares, prepend=0)
        scores = self._scores(self.POINTS)
        density = np.exp(-(scores**2) / 2)
        return self(ndtr(scores)), density / density.sum()

    def knots(self, size: int) -> tuple[float, ...]:
        """`size` distinct knots, or one at each value if there are no more than that."""
        # Values that differ only by rounding error count as one.
        gaps = np.diff(self.values, prepend=-np.inf)
        distinct = self.values[gaps > 1e-9 * np.ptp(self(np.array([self.OUTER, 1 - self.OUTER])))]
        if len(distinct) <= size:
            return tuple(distinct.tolist())
        # Even steps in normal scores: even quantiles leave the tails, which inform θ, too stiff.
        wanted = self(ndtr(self._scores(size)))
        ranks = np.interp(wanted, distinct, np.arange(len(distinct)))
        # Knots that fall on one heaped value move apart, to the values beside it.
        steps, spare = np.arange(size), len(distinct) - size
        slack = ranks - steps
        upwards, downwards = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
        ranks = np.clip((upwards + downwards) / 2, 0, spare) + steps
        return tuple(np.interp(ranks, np.arange(len(distinct)), distinct).tolist())
