"""The profile likelihood of θ: its curve, its interval and the test of independence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtr, ndtri

from crlib.copulas import Array, Family
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.newton import FINE, ROUGH, Solution, maximise, reach

SMALL_TAU_STEP = 0.03
#: The walk goes this many standard errors past the interval, in strides of STRIDE of them, and
#: never moves τ by more than TAU_STEP at once.
OVERSHOOT, STRIDE, TAU_STEP = 0.3, 1.2, 0.15
MOST_POINTS, MOST_RESTARTS = 60, 5


def _nearly_quadratic(family: Family, near: Solution, theta: float) -> bool:
    """Over so small a step in τ, the likelihood's curvature hardly changes."""
    regular = near.information > 0 and family.contains(theta) and theta > family.irregular_below
    return regular and abs(family.tau(theta) - family.tau(near.theta)) < SMALL_TAU_STEP


def at_theta(likelihood: Likelihood, family: Family, near: Solution, theta: float) -> Solution:
    """The best marginals at a fixed θ, started along the ridge from `near`."""
    start = near.along_ridge(family, theta)
    borrowed = near.hessian if _nearly_quadratic(family, near, theta) else None
    return maximise(likelihood, family, start, tolerance=ROUGH, free=False, borrowed=borrowed)


def critical_value(level: float, distance: float) -> float:
    """The likelihood-ratio cut-off for a θ that lies `distance` standard errors inside its range.

    Near an edge the estimate cannot err far on that side, so the χ² cut-off would over-cover.
    At the edge this is the quantile of the usual equal mixture of 0 and χ²(1).
    """
    two_sided = ndtri((1 + level) / 2)
    if distance >= two_sided:
        return two_sided**2

    def shortfall(root: float) -> float:
        inward = root if root < distance else (root**2 + distance**2) / max(2 * distance, 1e-12)
        return ndtr(root) - ndtr(-inward) - level

    return brentq(shortfall, 0, two_sided + 1) ** 2


@dataclass(frozen=True)
class Profile:
    """Fits at fixed θ on both sides of the maximum, joined using their exact slopes."""

    family: Family
    best: Solution
    points: list[Solution]
    #: What the log-likelihood is divided by; see `crlib.sieve.sandwich`.
    widening: float

    @classmethod
    def trace(
        cls,
        likelihood: Likelihood,
        family: Family,
        best: Solution,
        level: float,
        known: list[Solution],
        widening: float = 1.0,
    ) -> "Profile":
        """Walk outwards past the interval. If the walk finds a higher point, start again there.

        The walk also crosses any dip that lies before a `known` point which is high enough.
        """
        depth = widening * (ndtri((1 + level) / 2) + OVERSHOOT) ** 2 / 2
        for _ in range(MOST_RESTARTS):
            high = [best.theta, *(p.theta for p in known if p.value > best.value - depth)]
            left = _walk(likelihood, family, best, -1, depth, min(high))
            right = _walk(likelihood, family, best, 1, depth, max(high))
            profile = cls(family, best, [*left[::-1], best, *right], widening)
            highest = max([*profile.points, *known], key=lambda point: point.value)
            if highest.value < best.value + 2 * ROUGH:
                break
            best = maximise(likelihood, family, highest.parameters, tolerance=FINE)
        return profile

    @property
    def converged(self) -> bool:
        return all(p.converged and p.value < self.best.value + 2 * ROUGH for p in self.points)

    def curve(self, size: int) -> tuple[Array, Array]:
        """θ, and the profile log-likelihood less its maximum, between the outermost fits."""
        knots = [point.theta for point in self.points]
        theta = np.interp(np.linspace(0, len(knots) - 1, size), np.arange(len(knots)), knots)
        return theta, self._spline()(theta)

    def _spline(self) -> CubicHermiteSpline:
        rows = [(p.theta, p.value - self.best.value, p.slope) for p in self.points]
        theta, value, slope = np.transpose(rows)
        return CubicHermiteSpline(theta, value / self.widening, slope / self.widening)

    def interval(self, level: float) -> tuple[float, float]:
        """The smallest interval that holds every θ on the curve that the test does not reject."""
        spline, edges = self._spline(), np.array(self.family.theta_range)
        information = self.best.information / self.widening
        sharpness = np.sqrt(information) if information > 0 else np.inf

        def margin(theta: float) -> float:
            distance = (np.abs(theta - edges).min() + 1e-300) * sharpness
            return critical_value(level, distance) + 2 * float(spline(theta))

        def end(outwards: list[Solution]) -> float:
            last = max(i for i, point in enumerate(outwards) if margin(point.theta) >= 0)
            if last == len(outwards) - 1:
                return outwards[last].theta
            return brentq(margin, outwards[last].theta, outwards[last + 1].theta)

        return end(self.points[::-1]), end(self.points)

    def standard_error(self, level: float) -> float:
        """From the curvature; on a boundary that says little, so there from the interval."""
        if self.best.information > 0 and self.best.theta not in self.family.search:
            return (self.best.information / self.widening) ** -0.5
        low, high = self.interval(level)
        return max(high - self.best.theta, self.best.theta - low) / ndtri((1 + level) / 2)

    def independence_p(self, null: Solution, freedom: float) -> float:
        """The likelihood-ratio test. If independence is an edge, the null law is ½·0 + ½χ²(1)."""
        ratio = max(2 * (self.best.value - null.value), 0) / self.widening
        p_value = float(chdtrc(freedom, ratio))
        if self.family.independence not in self.family.theta_range:
            return p_value
        return 1.0 if self.best.theta == self.family.independence else p_value / 2


def _walk(
    likelihood: Likelihood, family: Family, best: Solution, side: int, depth: float, past: float
) -> list[Solution]:
    points, here = [], best
    # In a large sample one step can cross the whole interval.
    whole_way = np.sqrt(2 * depth) + 0.1
    end = best.theta + side * whole_way * max(best.information, 1e-300) ** -0.5
    stride = whole_way if _nearly_quadratic(family, best, end) else STRIDE
    while here.theta != family.search[side > 0]:
        if best.value - here.value >= depth and side * (here.theta - past) >= 0:
            break
        # Aim a stride further on the scale of the likelihood ratio's square root.
        fallen = max(best.value - here.value, 0)
        wanted = (np.sqrt(2 * fallen) + stride) ** 2 / 2 - fallen
        steepness = max(-side * here.slope, 0)
        speed = steepness + np.sqrt(steepness**2 + 2 * max(here.information, 0) * wanted)
        limit = reach(family, here.theta, side, TAU_STEP)
        step = max(2 * wanted / speed, 1e-9) if speed else np.inf
        theta = here.theta + side * step if step < abs(limit - here.theta) else limit
        here = at_theta(likelihood, family, here, theta)
        points.append(here)
        if len(points) == MOST_POINTS:
            points[-1] = replace(here, converged=False)
            break
    return points
