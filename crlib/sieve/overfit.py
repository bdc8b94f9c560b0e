"""Removes the bias that many coefficients put into θ.

Coefficients that follow the noise raise the log-likelihood by about ½ tr(VJ), where V is their
covariance and J the outer product of the rows' scores. Under strong dependence the data say more
about the margins, the penalties hold them less, and this gain is larger. That draws the maximum
towards τ = 1, in a small sample all the way. So the gain is measured along the profile, and
subtracted.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from crlib.copulas import Array, Family
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.newton import FitFailure, Solution, maximise, reach
from crlib.sieve.penalties import inverse
from crlib.sieve.scores import score_products

#: The gain is measured at these steps in τ, until the corrected profile has fallen this far.
TAU_STEP, DEPTH = 0.2, 4.0
TOLERANCE, MOST_CROWDING = 0.5, 0.9


class Point(NamedTuple):
    fit: Solution
    gain: float
    #: What tr(VJ) has beyond the effective number of coefficients.
    excess: float

    @property
    def corrected(self) -> float:
        return self.fit.value - self.gain


class Gain:
    """A smooth curve through the measured gains, zero at independence and linear beyond them."""

    def __init__(self, family: Family, points: list[Point]) -> None:
        thetas, gains = np.transpose(sorted((point.fit.theta, point.gain) for point in points))
        self._curve, self._ends = CubicSpline(thetas, gains, bc_type="natural"), thetas[[0, -1]]
        self._at_independence = self._curve(family.independence)

    def __call__(self, theta: float) -> tuple[float, float, float]:
        """The gain and its first two derivatives."""
        inside = np.clip(theta, *self._ends)
        value, slope, bend = (float(self._curve(inside, order)) for order in range(3))
        if slope * (theta - inside) < 0:  # what was not measured earns no reward
            slope = 0.0
        return value + slope * (theta - inside) - self._at_independence, slope, bend


def _point(likelihood: Likelihood, family: Family, start: Array, first: Point | None) -> Point:
    """If the model holds, tr(VJ) is near the effective number of coefficients."""
    fit = maximise(likelihood, family, start, tolerance=TOLERANCE, free=False)
    covariance = inverse(-fit.hessian[:-1, :-1])
    used = np.sum(1 - likelihood.precision[:-1] * np.diag(covariance))
    if first and fit.theta < family.independence and np.isfinite(family.irregular_below):
        excess = first.excess  # the scores' tails are too heavy here to measure it
    else:
        products = score_products(likelihood, fit.evaluated_at, family)[:-1, :-1]
        excess = np.sum(covariance * products) - used
    # The corrected AIC's factor, twice over, stands in for the terms of higher order.
    crowding = min(used / likelihood.sample.events()[1:].sum(), MOST_CROWDING)
    return Point(fit, (used + excess) / 2 + used * crowding / (1 - crowding), excess)


def _next(
    likelihood: Likelihood, family: Family, last: Solution, side: float, first: Point
) -> Point:
    """A shorter step will do where the profile is about to fall far enough."""
    theta = reach(family, last.theta, side, TAU_STEP)
    if last.information > 0:
        rising = side * last.slope
        enough = (rising + np.sqrt(rising**2 + 6 * DEPTH * last.information)) / last.information
        least = abs(reach(family, last.theta, side, TAU_STEP / 4) - last.theta)
        step = max(enough, least)
        theta = last.theta + side * step if step < abs(theta - last.theta) else theta
    start = last.along_ridge(family, theta)
    near = maximise(likelihood, family, start, tolerance=1.0, free=False, borrowed=last.hessian)
    return _point(likelihood, family, near.parameters, first)


def measure(
    likelihood: Likelihood, family: Family, null: Array, irregular: float
) -> tuple[Gain, list[Solution]]:
    """Walk uphill from independence, then downhill. Also returns the fits, corrected, best first.

    The walk ends early if it keeps climbing below θ = `irregular`; see `crlib.sieve.support`.
    """
    points = [first := _point(likelihood, family, null, None)]
    for side in np.array([1, -1]) * (1 if first.fit.slope >= 0 else -1):
        last, beyond = first, 0
        while last.fit.theta != family.search[int(side > 0)]:
            best = max(point.corrected for point in points)
            beyond += last.fit.theta < irregular
            if last.corrected < best - DEPTH or (beyond > 1 and last.corrected == best):
                break
            last = _next(likelihood, family, last.fit, side, first)
            if not last.fit.converged:
                break  # the profile will reach this far only if it converges there itself
            points.append(last)
    if len(points) < 2:
        raise FitFailure("the profile likelihood has no maximum near independence")
    fits = [replace(point.fit, value=point.corrected + first.gain) for point in points]
    return Gain(family, points), sorted(fits, key=lambda fit: -fit.value)
