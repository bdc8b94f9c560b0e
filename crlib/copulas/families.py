"""Five families. Each needs only its `log_phi`; the other closed forms add speed and digits."""

from typing import Any

import numpy as np
from scipy.special import bernoulli, exprel, factorial, spence, xlog1py

from crlib.copulas.archimedean import Family
from crlib.copulas.special import digamma_slope, log1mexp
from crlib.copulas.table import Array

#: Below this, θ H would underflow; the copula is independence to every digit.
TINY = 1e-100


class Clayton(Family):
    """φ(s) = (s^−θ − 1)/θ."""

    name, independence, linear = "clayton", 0.0, True
    theta_range, tau_range, tau_search = (-1.0, np.inf), (-1.0, 1.0), (-0.9, 0.98)

    def log_phi(self, H: Array, theta: float) -> Array:
        if abs(theta) < TINY:
            return np.log(H)
        shrunk = np.log(np.expm1(-abs(theta) * H) * (-1 / abs(theta)))
        return shrunk + theta * H if theta > 0 else shrunk

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        if abs(theta) < TINY:
            return np.exp(u)
        capped = np.minimum(u, 600)
        H = np.log1p(np.maximum(theta * np.exp(capped), -1)) / theta
        return H + np.where(u > 600, (u - capped) / abs(theta), 0)

    def log_slope(self, H: Array, theta: float) -> Array:
        return theta * H

    def elasticity(self, H: Array, theta: Any) -> Array:
        return np.ones_like(H) + theta

    def _tau(self, theta: float) -> float:
        return theta / (theta + 2)

    def _theta(self, tau: float) -> float:
        return 2 * tau / (1 - tau)

    def _lowest_theta(self, risks: int) -> float:
        return -1 / (risks - 1)

    def conditional_hazard(self, H1: Array, v: Array, theta: float) -> Array:
        if theta == -1:
            return -log1mexp(H1)
        rise = np.expm1(-theta / (1 + theta) * np.log(v))
        if theta > 1:
            return H1 + np.log(np.exp(-theta * H1) + rise) / theta
        return np.log1p(np.exp(theta * H1) * rise) / theta


class Gumbel(Family):
    """φ(s) = (−log s)^θ."""

    name, independence, linear = "gumbel", 1.0, True
    theta_range, tau_range, tau_search = (1.0, np.inf), (0.0, 1.0), (0.0, 0.98)

    def log_phi(self, H: Array, theta: float) -> Array:
        return theta * np.log(H)

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        return np.exp(u / theta)

    def log_slope(self, H: Array, theta: float) -> Array:
        return np.log(theta) + (theta - 1) * np.log(H)

    def elasticity(self, H: Array, theta: Any) -> Array:
        return 1 + (theta - 1) / H

    def _tau(self, theta: float) -> float:
        return (theta - 1) / theta

    def _theta(self, tau: float) -> float:
        return 1 / (1 - tau)


class Frank(Family):
    """φ(s) = −log((exp(−θs) − 1)/(exp(−θ) − 1))."""

    name, independence = "frank", 0.0
    theta_range, tau_range, tau_search = (-np.inf, np.inf), (-1.0, 1.0), (-0.98, 0.98)

    def log_phi(self, H: Array, theta: float) -> Array:
        if abs(theta) < TINY:
            return np.log(H)
        return np.log(np.log1p(-np.expm1(theta * np.expm1(-H)) / np.expm1(theta * np.exp(-H))))

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        x = np.exp(u)
        if abs(theta) < TINY:
            return x
        # Two formulas, for s and for 1 − s: each is used where it does not cancel.
        s = -np.log1p(np.exp(-x) * np.expm1(-theta)) / theta
        rest = np.log1p(-np.expm1(-x) * np.expm1(theta)) / theta
        cut = min(0.5, 1 / abs(theta))
        return -np.where(s < cut if theta > 0 else rest > cut, np.log(s), np.log1p(-rest))

    def log_slope(self, H: Array, theta: float) -> Array:
        return -np.log(exprel(theta * np.exp(-H)))

    def elasticity(self, H: Array, theta: Any) -> Array:
        return 1 / exprel(-theta * np.exp(-H))

    def _tau(self, theta: float) -> float:
        x = abs(theta)
        if x < 1:
            k = np.arange(2, 22, 2)
            return 4 * np.sum(bernoulli(20)[k] * theta ** (k - 1) / factorial(k + 1))
        debye = np.pi**2 / 6 + x * np.log1p(-np.exp(-x)) - spence(-np.expm1(-x))
        return np.sign(theta) * (1 - 4 / x + 4 * debye / x**2)

    def conditional_hazard(self, H1: Array, v: Array, theta: float) -> Array:
        rest = (1 - v) * np.exp(-theta * np.exp(-H1))
        if theta > 1:
            return -np.log(np.log((v + rest) / (v * np.exp(-theta) + rest)) / theta)
        return -np.log(-np.log1p(v * np.expm1(-theta) / (v + rest)) / theta)


class Joe(Family):
    """φ(s) = −log(1 − (1 − s)^θ)."""

    name, independence = "joe", 1.0
    theta_range, tau_range, tau_search = (1.0, np.inf), (0.0, 1.0), (0.0, 0.98)

    def log_phi(self, H: Array, theta: float) -> Array:
        power = theta * log1mexp(H)
        return np.where(power < -40, power, np.log(-log1mexp(-power)))

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        return -log1mexp(-np.where(u < -40, u, log1mexp(np.exp(u))) / theta)

    def log_slope(self, H: Array, theta: float) -> Array:
        log_rest = log1mexp(H)
        return np.log(-theta / np.expm1(theta * log_rest)) + (theta - 1) * log_rest - H

    def elasticity(self, H: Array, theta: Any) -> Array:
        power = theta * log1mexp(H)
        return (theta - 1 + np.exp(power)) / (-np.expm1(power) * np.expm1(H))

    def _tau(self, theta: float) -> float:
        x = 2 / theta
        if theta > 1.05:
            return 1 - x * digamma_slope(2, x - 1)
        step = 2 * (1 - theta) / theta
        return step * (0.5 - x * digamma_slope(3, step)) / (x - 1)


class AliMikhailHaq(Family):
    """φ(s) = log((1 − θ(1 − s))/s)."""

    name, independence = "amh", 0.0
    theta_range, tau_range = (-1.0, 1.0), ((5 - 8 * np.log(2)) / 3, 1 / 3)
    tau_search = (tau_range[0], 0.3333)

    def log_phi(self, H: Array, theta: float) -> Array:
        return np.log(np.log1p((1 - theta) * np.expm1(H)))

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        return np.log1p(np.expm1(np.exp(u)) / (1 - theta))

    def log_slope(self, H: Array, theta: float) -> Array:
        return np.log((1 - theta) / (1 - theta + theta * np.exp(-H)))

    def elasticity(self, H: Array, theta: Any) -> Array:
        return 1 + theta / (theta + (1 - theta) * np.exp(H))

    def _tau(self, theta: float) -> float:
        if abs(theta) < 0.3:
            k = np.arange(1, 32)
            return 4 / 3 * np.sum(theta**k / (k * (k + 1) * (k + 2)))
        return 1 - 2 * (theta + xlog1py((1 - theta) ** 2, -theta)) / (3 * theta**2)
