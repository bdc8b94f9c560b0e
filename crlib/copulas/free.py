"""A generator with no family: a(H) = log Φ'(H) is any mixture of three shapes."""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from crlib.copulas.base import Family
from crlib.copulas.table import HAZARDS, LOG_HAZARDS, STEP, Array, Table, tau_lacking

SHAPES = ("H", "log H", "−exp(−H)")
#: The first coefficient is sought between these, which give nearly every τ whatever the others.
FIRST_RANGE = (-60.0, 600.0)
#: Limits of the other two. Φ exists only if that of log H exceeds −1; the rest are beyond τ = 0.95.
LOWEST, HIGHEST = (-0.9, -100.0), (30.0, 100.0)


def shapes(H: Array) -> Array:
    """Clayton's, Gumbel's, and one that fades as Frank's does. They run along a new first axis."""
    return np.array([H, np.log(H), -np.exp(-H)])


def shape_slopes(H: Array) -> Array:
    return np.array([np.ones_like(H), 1 / H, np.exp(-H)])


_TABULATED = shapes(HAZARDS)


def _integrated(mixture: Array) -> tuple[Array, Array]:
    """log Φ and w at `HAZARDS`. The integrand is taken as exponential over each step in log H."""
    height = mixture @ _TABULATED + LOG_HAZARDS
    steps = np.maximum(height[1:], height[:-1]) + np.log(STEP * exprel(-np.abs(np.diff(height))))
    log_phi = np.logaddexp.accumulate(np.append(height[0] - np.log1p(mixture[1]), steps))
    return log_phi, np.exp(np.minimum(log_phi - height, 600))


def tau_of(mixture: Array) -> float:
    return float(1 - tau_lacking(_integrated(mixture)[1]))


def mixture_with(tau: float, others: Array) -> Array:
    """The coefficients of all three shapes. τ rises with the first, which is set to give `tau`."""

    @cache
    def excess(x: float) -> float:
        """In Clayton's θ, on which scale τ is nearly linear in the first coefficient."""
        return 2 / (1 - tau_of(np.array([x, *others]))) - 2 / (1 - tau)

    near = float(np.clip(2 * tau / (1 - tau), *FIRST_RANGE))
    step = -2 * excess(near)
    while (far := float(np.clip(near + step, *FIRST_RANGE))) != near and step * excess(far) < 0:
        near, step = far, 2 * step
    x = brentq(excess, near, far) if excess(near) * excess(far) < 0 else far
    return np.array([x, *others])


class Free(Family):
    """Its θ is Kendall's τ. With no `others` it is Clayton's family."""

    name, independence, parametric = "free", 0.0, False
    theta_range, tau_range, tau_search = (-1.0, 1.0), (-1.0, 1.0), (-0.8, 0.95)

    #: The coefficients of the second and the third shape.
    others = np.zeros(2)

    def shaped(self, others: Array) -> "Free":
        found = Free()
        found.others = np.asarray(others, dtype=float)
        return found

    def _tabulate(self, theta: float) -> Table:
        return Table(*_integrated(mixture_with(theta, self.others)))

    @np.errstate(divide="ignore")
    def log_phi(self, H: Array, theta: float) -> Array:
        return self._table(theta).log_phi(H)

    def w(self, H: Array, theta: float) -> Array:
        return np.interp(H, HAZARDS, _integrated(mixture_with(theta, self.others))[1])

    def elasticity(self, H: Array, theta: Any) -> Array:
        return 1 + np.tensordot(mixture_with(theta, self.others), shape_slopes(H), 1)

    def _tau(self, theta: float) -> float:
        return theta

    def _theta(self, tau: float) -> float:
        return tau

    def _lowest_theta(self, risks: int) -> float:
        return -1 / (2 * risks - 3)  # Clayton's limit, as τ
