"""A generator with no family, in which the risks depend on each other in one direction.

With s = exp(−H), the slope a'(H) is Oakes's cross-ratio less one. Here (1 − s) a' is a cubic in s,
written in Bernstein's basis, so that coefficients of one sign give a slope of that sign.
"""

import numpy as np
from scipy.special import exprel

from crlib.copulas.archimedean import Family
from crlib.copulas.families import Clayton
from crlib.copulas.table import HAZARDS, LOG_HAZARDS, STEP, TAU_WEIGHTS, Array

SHAPES = ("at the start", "early", "middle", "late")
#: The mixture whose slope is 1 at all times.
CLAYTON = np.array([0.0, 1.0, 1.0, 1.0])


def shape_slopes(H: Array) -> Array:
    """Each shape's a'(H), along a new first axis."""
    u = -np.expm1(-H)
    s = 1 - u
    return np.array([s * s * s / u, s * s, 2 * s * u, u * u])


def shapes(H: Array) -> Array:
    """Their integrals a(H)."""
    u = -np.expm1(-H)
    s = 1 - u
    half = s * s / 2
    return np.array([np.log(u) + s + half, -half, 2 * (half - s), H + 2 * s - half])


def _pieces(a: Array) -> tuple[Array, Array]:
    """log Φ's rise up to each of `HAZARDS`, and log HΦ'. That is taken as linear in each step."""
    height = a + LOG_HAZARDS
    rise = np.diff(height)
    steps = np.maximum(height[1:], height[:-1]) + np.log(STEP * exprel(-np.abs(rise)))
    return np.append(height[0] - np.log(rise[0] / STEP), steps), height


def integrated(a: Array) -> tuple[Array, Array]:
    """log Φ and w = Φ/(HΦ'), from a. All three are given at `HAZARDS`."""
    pieces, height = _pieces(a)
    log_phi = np.logaddexp.accumulate(pieces)
    return log_phi, np.exp(log_phi - height)


_SHAPES = shapes(HAZARDS)
_BETWEEN, _LOG_WEIGHTS = shapes(HAZARDS * np.exp(-STEP / 2)), np.log(TAU_WEIGHTS)


def tau_of(mixture: Array) -> tuple[float, Array]:
    """Kendall's τ = 1 − 4 ∫∫ exp(a(x) − a(H) − 2H) over x < H, and its gradient."""
    pieces, height = _pieces(mixture @ _SHAPES)
    outer = _LOG_WEIGHTS - height
    by_H = np.exp(np.logaddexp.accumulate(pieces) + outer)
    by_x = np.exp(np.logaddexp.accumulate(outer[::-1])[::-1] + pieces)
    return 1 - by_H.sum(), _SHAPES @ by_H - _BETWEEN @ by_x


class Free(Family):
    """Its θ is Kendall's τ. A fit chooses the mixture; until then it is Clayton's."""

    name, independence, parametric = "free", 0.0, False
    theta_range, tau_range, tau_search = (-1.0, 1.0), (-1.0, 1.0), (-0.9, 0.95)

    def log_phi(self, H: Array, theta: float) -> Array:
        return Clayton().log_phi(H, 2 * theta / (1 - theta))

    def _tau(self, theta: float) -> float:
        return theta

    def _theta(self, tau: float) -> float:
        return tau

    def _lowest_theta(self, risks: int) -> float:
        return -1 / (2 * risks - 3)  # where a' = −1/(K − 1) throughout
