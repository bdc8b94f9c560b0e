"""Shared frailties that belong to none of the families. They can be simulated, and not fitted.

Given a subject's frailty V the risks are independent, and each survives with chance exp(−V Λ).
Its marginal cumulative hazard is then H = −log E exp(−V Λ).
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import logsumexp

from crlib.copulas.base import Copula
from crlib.copulas.table import Array

#: Normal scores so close that a frailty on them has the continuous one's Laplace transform.
SCORES = np.linspace(-10, 10, 401)
LOG_CONDITIONAL = np.linspace(-60, 60, 2401)


class Frailty(Copula):
    """A frailty is given by the nodes of a quadrature, and is drawn from them too."""

    @abstractmethod
    def _nodes(self, theta: float) -> tuple[Array, Array]:
        """Values of log V, and weights in proportion to their chances."""

    def _law(self, theta: float) -> tuple[Array, Array]:
        nodes, weights = self._nodes(theta)
        return nodes, weights / weights.sum()

    def _tau(self, theta: float) -> float:
        """The mean of ((V − V') / (V + V'))² over pairs of subjects."""
        nodes, chances = self._law(theta)
        return float(chances @ np.tanh((nodes[:, None] - nodes) / 2) ** 2 @ chances)

    def _theta(self, tau: float) -> float:
        return brentq(lambda theta: self._tau(theta) - tau, *self.theta_range, xtol=1e-14)

    @lru_cache(maxsize=32)  # noqa: B019
    def _splines(self, theta: float) -> tuple[CubicSpline, CubicSpline]:
        """log H in log Λ, and its inverse."""
        nodes, chances = self._law(theta)
        given = np.exp(LOG_CONDITIONAL[:, None] + nodes)
        failed, H = -np.expm1(-given) @ chances, -logsumexp(np.log(chances) - given, axis=1)
        H[failed < 0.5] = -np.log1p(-failed[failed < 0.5])  # keeps the digits of a small H
        return CubicSpline(LOG_CONDITIONAL, np.log(H)), CubicSpline(np.log(H), LOG_CONDITIONAL)

    def log_phi(self, H: Array, theta: float) -> Array:
        """The log Λ at which the marginal cumulative hazard is H. The generator is Λ."""
        spline = self._splines(theta)[1]
        return spline(np.clip(np.log(H), *spline.x[[0, -1]]))

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        """The H at which log Λ = u."""
        return np.exp(self._splines(theta)[0](np.clip(u, *LOG_CONDITIONAL[[0, -1]])))

    def sample_hazards(self, n: int, theta: float, rng: np.random.Generator) -> Sequence[Array]:
        self.check(theta)
        (nodes, chances), uniform = self._law(theta), rng.random((self.risks + 1, n))
        shared = nodes[np.cumsum(chances)[:-1].searchsorted(uniform[0])]
        return list(self.log_phi_inverse(np.log(-np.log(uniform[1:])) - shared, theta))


class InverseGaussian(Frailty):
    """V has mean 1 and variance θ."""

    name, independence, theta_range = "inverse gaussian", 0.0, (0.0, 100.0)

    def _nodes(self, theta: float) -> tuple[Array, Array]:
        # The score x = (V − 1) / √(θV) has the normal density times 2 / (1 + V).
        nodes = 2 * np.arcsinh(np.sqrt(theta) * SCORES / 2)
        return nodes, np.exp(-(SCORES**2) / 2) / (1 + np.exp(nodes))


class LogNormal(Frailty):
    """log V has mean 0 and variance θ."""

    name, independence, theta_range = "log-normal", 0.0, (0.0, 36.0)

    def _nodes(self, theta: float) -> tuple[Array, Array]:
        return np.sqrt(theta) * SCORES, np.exp(-(SCORES**2) / 2)


class TwoPoint(Frailty):
    """V is 1 for half the subjects, and θ for the others."""

    name, independence, theta_range = "two-point", 1.0, (1.0, 100.0)

    def _nodes(self, theta: float) -> tuple[Array, Array]:
        return np.log([1, theta]), np.ones(2)
