"""The estimate of τ, and the set of values that a test does not reject.

Each τ has the Anderson–Rubin statistic of its best generator, and the estimate has the least. The
test compares the two, against Moreira's (2003) law given the instruments' strength. That is χ²(1)
where they are strong, and has more degrees of freedom where they are weak.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtrc, chdtri

from crlib.copulas import Array, Family
from crlib.copulas.free import CLAYTON, shape_slopes, shapes
from crlib.sieve.cone import best_mixture
from crlib.sieve.equation import Equation
from crlib.sieve.twins import Generator

#: τ is tried at this many even steps before the estimate and the set's ends are refined.
NODES = 13
#: Effects and bands are found at the set's ends, and near so many even steps between them.
INNER = 3
_ANGLES = (np.arange(100) + 0.5) * np.pi / 200


def critical_value(level: float) -> float:
    return float(chdtri(1, 1 - level))


@dataclass(frozen=True, eq=False)
class Generators:
    """A family's. Each is given the mixture whose slope is nearest its own, where it matters."""

    family: Family
    #: Values of H at which failures occur. A covariate moves H in proportion to its size.
    H: Array

    @cached_property
    def _projection(self) -> Array:
        return np.linalg.pinv((shape_slopes(self.H) * self.H).T, 1e-8) * self.H

    def member(self, tau: float, lead: float = 0.0) -> Generator:
        family, theta = self.family, self.family.theta(tau)
        mixture = self._projection @ (family.elasticity(self.H, theta) - 1)
        return Generator(tau, lambda H: family.log_slope(H.clip(1e-12, 50), theta), mixture, lead)

    def best(self, equation: Equation, tau: float, lead: float, near: Array) -> Generator:
        if self.family.parametric:
            return self.member(tau, lead)
        mixture = best_mixture(equation, tau, self.family.risks, near)
        return Generator(tau, lambda H: np.tensordot(mixture, shapes(H + 1e-12), 1), mixture, lead)

    def direction(self, generator: Generator) -> Array:
        """In which the mixture moves as τ rises."""
        if not self.family.parametric:
            return generator.mixture / generator.tau if abs(generator.tau) > 1e-6 else CLAYTON
        step = 1e-5 if generator.tau < 0.1 else -1e-5
        return (self.member(generator.tau + step).mixture - generator.mixture) / step


class Point(NamedTuple):
    statistic: float
    generator: Generator
    #: Which of the equations it solves best.
    node: int


class Profile:
    """The best generator at each τ. There is an equation for each value of the unwatched hazard."""

    def __init__(
        self, generators: Generators, equations: Sequence[Equation], leads: Sequence[float]
    ) -> None:
        self.generators, self.equations, self.leads = generators, equations, leads
        self.range, self.known = generators.family.tau_search, dict[float, list[Point]]()

    def __call__(self, tau: float) -> Point:
        if tau not in self.known:
            near, found = min(self.known, key=lambda x: abs(x - tau), default=None), []
            for k, (equation, lead) in enumerate(zip(self.equations, self.leads)):
                start = 0 * CLAYTON if near is None else self.known[near][k].generator.mixture
                best = self.generators.best(equation, tau, lead, start)
                found.append(Point(equation(best.mixture).anderson_rubin, best, k))
            self.known[tau] = found
        return min(self.known[tau], key=lambda x: x.statistic)

    def estimate(self, tolerance: float = 1e-5) -> Point:
        nodes = np.union1d(np.linspace(*self.range, NODES), 0.0)
        for tau in sorted(nodes, key=abs):  # each starts from its neighbour
            self(tau)
        best = int(np.argmin([self(tau).statistic for tau in nodes]))
        between = nodes[max(best - 1, 0)], nodes[min(best + 1, len(nodes) - 1)]
        minimize_scalar(lambda x: self(x).statistic, bounds=between, options={"xatol": tolerance})
        return min(map(self, self.known), key=lambda x: x.statistic)

    def statistic(self, tau: float, least: float) -> float:
        """The test's, on the scale of χ²(1).

        A few shapes can only approximate a generator. At the true one the statistic's mean is the
        number of moments, so where even the `least` is larger, their variance is scaled up to it.
        """
        value, generator, node = self(tau)
        equation, count = self.equations[node], len(self.equations[node].total)
        dispersion = 1 if self.generators.family.parametric else max(least / count, 1)
        strength = equation.strength(generator.mixture, self.generators.direction(generator))
        excess, strength = max(value - least, 1e-12) / dispersion, strength / dispersion
        weights = np.cos(_ANGLES) ** (count - 2)
        bounds = (strength + excess) / (1 + strength * np.sin(_ANGLES) ** 2 / excess)
        p = chdtrc(count, bounds) @ weights / weights.sum()
        return float(chdtri(1, min(p, 1))) if p > 1e-100 else excess


@dataclass(frozen=True, eq=False)
class Solution:
    estimate: Generator
    node: int
    #: The generators at the two ends of the confidence set, and whether it has gaps between them.
    ends: tuple[Generator, Generator]
    has_gaps: bool
    #: Some from between the ends, since an effect need not be monotone in τ.
    inner: list[Generator]
    #: The values of τ that were tested, and the statistic at each.
    tested: Array
    statistics: Array

    @classmethod
    def of(cls, profile: Profile, level: float) -> "Solution":
        best, critical = profile.estimate(), critical_value(level) ** 0.5

        def excess(tau: float) -> float:
            return profile.statistic(tau, best.statistic) ** 0.5 - critical

        tested = np.union1d(np.linspace(*profile.range, NODES), [0.0, best.generator.tau])
        inside = np.flatnonzero([excess(tau) <= 0 for tau in tested])
        low, high = (
            brentq(excess, tested[k], tested[k + way], xtol=1e-5)
            if 0 <= k + way < len(tested)
            else tested[k]
            for k, way in ((inside[0], -1), (inside[-1], 1))
        )
        tested, has_gaps = np.array(sorted(profile.known)), np.any(np.diff(inside) > 1).item()
        statistics = np.array([profile.statistic(tau, best.statistic) for tau in tested])
        ends = profile(low).generator, profile(high).generator
        inner = _spread([profile(x).generator for x in tested if low <= x <= high], *ends)
        return cls(best.generator, best.node, ends, has_gaps, inner, tested, statistics)

    @property
    def interval(self) -> Array:
        return np.array([end.tau for end in self.ends])

    @property
    def independence_p(self) -> float:
        """The highest level at which the interval still leaves out zero."""
        beyond = self.tested * np.sign(self.estimate.tau) <= 0
        return float(chdtrc(1, self.statistics[beyond].min()))

    def spanning(self, others: Iterable[Generator]) -> "Solution":
        """Widened to hold these too, for where the test itself cannot be trusted."""
        known = sorted([*self.ends, self.estimate, *self.inner, *others], key=lambda x: x.tau)
        inner = _spread(known, low := known[0], high := known[-1])
        statistics = self.statistics * ((self.tested < low.tau) | (self.tested > high.tau))
        return replace(self, ends=(low, high), has_gaps=False, inner=inner, statistics=statistics)


def _spread(known: list[Generator], low: Generator, high: Generator) -> list[Generator]:
    steps = np.linspace(low.tau, high.tau, INNER + 2)[1:-1]
    return [min(known, key=lambda x: abs(x.tau - step)) for step in steps]
