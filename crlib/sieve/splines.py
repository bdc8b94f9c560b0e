"""Natural cubic splines in control-point form.

The functions of a basis are non-negative and sum to one between the outer knots, so increasing
coefficients give an increasing curve. That is how fitted survival is kept from rising.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, ndtri

from crlib.copulas import Array


class Spline:
    """One basis function for each knot; linear beyond the outer knots."""

    def __init__(self, knots: tuple[float, ...]) -> None:
        self.knots = np.array(knots)
        self.size = len(knots)
        self._widths = np.diff(self.knots)[:, None]
        unit = (self.knots - knots[0]) / (knots[-1] - knots[0])
        padded = np.concatenate([[0.0] * 3, unit, [1.0] * 3])
        # Zero curvature at both ends fixes the second and the second-last coefficient.
        mix = np.eye(self.size + 2)
        tied, free = [1, self.size], [0, *range(2, self.size), self.size + 1]
        curvature = BSpline(padded, mix, 3)([0.0, 1.0], 2)
        mix = mix[:, free] - mix[:, tied] @ np.linalg.solve(curvature[:, tied], curvature[:, free])
        basis, steps = BSpline(padded, mix, 3), np.diff(unit)[:, None]
        self._start = basis(0.0)[:, None]
        self._end_slopes = basis([0.0, 1.0], 1).T / (knots[-1] - knots[0])
        self._taylor = [(basis(unit[:-1], k) * steps**k / [1, 2, 6][k - 1]).T for k in (1, 2, 3)]

    def _progress(self, x: Array) -> Array:
        """How much of each interval x has passed. Cubics in these are stable for any knots."""
        passed = (x - self.knots[:-1, None]) / self._widths
        return np.clip(passed, 0, 1, out=passed)

    def clamped(self, x: Array) -> Array:
        """The basis with x held to the outer knots. Shape (size, len(x))."""
        passed = self._progress(x)
        square = passed * passed
        linear, quadratic, cubic = self._taylor
        return self._start + linear @ passed + quadratic @ square + cubic @ (square * passed)

    def tails(self, x: Array) -> Array:
        """What the linear continuation adds to `clamped`."""
        beyond = np.array([np.minimum(x - self.knots[0], 0), np.maximum(x - self.knots[-1], 0)])
        return self._end_slopes @ beyond

    def __call__(self, x: Array) -> Array:
        return self.clamped(x) + self.tails(x)

    def derivative(self, x: Array) -> Array:
        passed = self._progress(x)
        _, quadratic, cubic = self._taylor
        widths = self._widths.T
        bend = (2 * quadratic / widths) @ passed + (3 * cubic / widths) @ (passed * passed)
        return self._end_slopes[:, :1] + bend

    @cached_property
    def ramps(self) -> Array:
        """Maps the basis to size − 1 increasing functions whose slopes sum to one."""
        nodes = np.linalg.solve(self(self.knots).T, self.knots)
        return np.diff(nodes)[:, None] * np.triu(np.ones((self.size, self.size)))[1:]


class Levels:
    """One indicator for each level of a categorical covariate; with one level, a constant."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.knots = np.arange(size, dtype=float)

    def clamped(self, x: Array) -> Array:
        return 1.0 * (x == self.knots[:, None]) if self.size > 1 else np.ones((1, len(x)))

    def tails(self, x: Array) -> float:
        return 0.0

    __call__ = clamped


#: A tuple of knots describes a spline, and an integer a number of levels.
Knots = tuple[float, ...] | int


@lru_cache(maxsize=256)
def spline(knots: tuple[float, ...]) -> Spline:
    return Spline(knots)


def basis(knots: Knots) -> Spline | Levels:
    return Levels(knots) if isinstance(knots, int) else spline(knots)


class Quantiles:
    """Places knots at quantiles of one variable. Frequency weights act as repeated rows."""

    #: Knots further in leave a linear tail that biases θ.
    OUTER = 0.001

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

    def knots(self, size: int) -> tuple[float, ...]:
        """`size` distinct knots, or one at each value if there are no more than that."""
        if len(self.values) <= size:
            return tuple(self.values.tolist())
        # Even steps in normal scores: even quantiles leave the tails, which inform θ, too stiff.
        shares = ndtr(np.linspace(1, -1, size) * ndtri(self.OUTER))
        knots = self(shares)
        if len(np.unique(knots)) < size:  # heaped values: spread the knots over distinct ones
            ranks = np.linspace(0, len(self.values) - 1, size)
            knots = np.interp(ranks, np.arange(len(self.values)), self.values)
        return tuple(knots.tolist())
