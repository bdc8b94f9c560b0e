"""The estimate of θ, and the set of values that a test does not reject.

The estimate minimises the Anderson–Rubin statistic. The test is Kleibergen's (2005). It keeps its
size however weak the covariates are, so the set then widens by itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, least_squares, minimize_scalar
from scipy.special import chdtrc, chdtri

from crlib.copulas import Array
from crlib.sieve.equation import Equation, Whitened, nodes

#: Kleibergen's statistic is zero also where the fit is worst. Such values are rejected by the rest
#: of the Anderson–Rubin statistic, at this level, which is all that the coverage can lose.
SPURIOUS_LEVEL = 0.002
#: Besides the whole range, the test is made at these many standard errors from the estimate.
NEAR = np.array([-5, -3.5, -2.5, -1.7, -0.8, 0.8, 1.7, 2.5, 3.5, 5])


def critical_value(level: float) -> float:
    return float(chdtri(1, 1 - level))


@dataclass(frozen=True)
class Solution:
    #: θ, and then any other parameters.
    x: Array
    at_estimate: Whitened
    #: Each unit's effect on `x`.
    influences: Array
    on_boundary: bool
    #: The hull of the confidence set, and whether some values within it are rejected.
    interval: Array
    has_gaps: bool
    #: The values of θ that were tested, and the statistic at each.
    tested: Array
    statistics: Array
    independence_p: float

    @property
    def theta(self) -> float:
        return float(self.x[0])

    @property
    def whole_range(self) -> bool:
        return bool(np.all(self.interval == self.tested[[0, -1]]))

    def curve(self, points: int) -> tuple[Array, Array]:
        """θ and the statistic, whose signed root is nearly linear between the values tested."""
        places = np.linspace(0, len(self.tested) - 1, points)
        theta = np.interp(places, np.arange(len(self.tested)), self.tested)
        theta[np.argmin(abs(theta - self.theta))] = self.theta
        roots = np.sqrt(self.statistics) * np.sign(self.tested - self.theta)
        return theta, np.interp(theta, self.tested, roots) ** 2


class Profile:
    """The equation along θ, with any other parameters at their best for each θ."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        self.known: dict[float, tuple[Array, Whitened]] = {}

    def __call__(self, theta: float) -> Whitened:
        if theta not in self.known:
            others = self.equation.start[1:]
            if others.size:
                nearest = min(self.known, key=lambda x: abs(x - theta), default=None)
                others = self._best(
                    theta, others if nearest is None else self.known[nearest][0][1:]
                )
            x = np.append(theta, others)
            self.known[theta] = x, self.equation(x)
        return self.known[theta][1]

    def _best(self, theta: float, start: Array) -> Array:
        seen: dict[bytes, Whitened] = {}

        def at(others: Array) -> Whitened:
            if (key := others.tobytes()) not in seen:
                seen[key] = self.equation(np.append(theta, others))
            return seen[key]

        value, slopes = (lambda x: at(x).value), (lambda x: at(x).slopes[:, 1:])
        limits = self.equation.limits
        return least_squares(value, start, slopes, limits, "dogbox", 1e-4, max_nfev=20).x

    def estimate(self) -> float:
        start = self.equation.start[0]
        grid = np.union1d(nodes(self.equation.family), start)
        for theta in grid[np.argsort(abs(grid - start))]:  # each starts from its neighbour
            self(theta)
        best = int(np.argmin([self(theta).anderson_rubin for theta in grid]))
        between = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        found = minimize_scalar(
            lambda x: self(x).anderson_rubin, bounds=between, options={"xatol": 1e-7}
        )
        return min(float(found.x), float(grid[best]), key=lambda x: self(x).anderson_rubin)


def solve(equation: Equation, level: float) -> Solution:
    profile, family, critical = Profile(equation), equation.family, critical_value(level)
    theta, grid = profile.estimate(), nodes(equation.family)
    best, estimate = profile(theta), profile.known[theta][0]
    influences = equation.influences(estimate)
    spare = len(best.value) - best.slopes.shape[1]
    allowance = best.anderson_rubin + (chdtri(spare, SPURIOUS_LEVEL) if spare else 0)

    def statistic(x: float) -> float:
        """Less its value at the estimate, which is zero unless that is on a boundary."""
        here = profile(x)
        return max(here.kleibergen - best.kleibergen, here.anderson_rubin - allowance, 0)

    near = theta + NEAR * np.linalg.norm(influences[0])
    tested = np.unique([theta, family.independence, *grid, *np.clip(near, grid[0], grid[-1])])
    statistics = np.array([statistic(x) for x in tested])
    inside = np.flatnonzero(statistics <= critical)

    def end(last: int, beyond: int) -> float:
        if not 0 <= beyond < len(tested):
            return tested[last]
        between = tested[last], tested[beyond]
        return brentq(lambda x: np.sqrt(statistic(x)) - np.sqrt(critical), *between, xtol=1e-6)

    p = float(chdtrc(1, statistic(family.independence)))
    if family.independence == grid[0] and theta > grid[0]:  # only one side can reject it
        p /= 2
    return Solution(
        x=estimate,
        at_estimate=best,
        influences=influences,
        on_boundary=bool(np.isclose(theta, grid[[0, -1]], rtol=0, atol=1e-6).any()),
        interval=np.array([end(inside[0], inside[0] - 1), end(inside[-1], inside[-1] + 1)]),
        has_gaps=bool(np.any(np.diff(inside) > 1)),
        tested=tested,
        statistics=statistics,
        independence_p=p,
    )
