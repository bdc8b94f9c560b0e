"""The free generator of format 2, as a table of log Φ against log H.

The log of its elasticity e = −s φ''(s)/φ'(s) is a level plus the stored shape's terms, and the
level is the one that gives the stored τ.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import brentq

from crlib.copulas import Array

#: The table covers hazards from 1e-6 to 40. Beyond them log Φ continues as a line in log H.
STEP = 0.025
LOG_HAZARDS = np.arange(-560, 149) * STEP
HAZARDS = np.exp(LOG_HAZARDS)
#: The tail term levels off where 1 − s falls below this.
TAIL_END = 1e-4
#: The backward differentiation formula of order 4.
BACKWARD = np.array([25, -48, 36, -16, 3]) / (12 * STEP)


def _w(elasticity: Array) -> Array:
    """w = Φ/(HΦ') solves w' + (1 + (e − 1) H) w = 1 in log H, and starts at rest."""
    rate = 1 + (elasticity - 1) * HAZARDS
    start, bands = 1 / rate[0], np.repeat(BACKWARD[:, None], len(rate), axis=1)
    bands[0] += rate
    return start + dtbtrs(bands, (1 - rate * start)[:, None], uplo="L")[0][:, 0]


def _elasticity(shape: Array, tau: float) -> Array:
    s = np.exp(-HAZARDS)
    polynomials = np.polynomial.legendre.legvander(2 * s - 1, len(shape) - 1).T[1:]
    relative = np.exp(shape @ np.vstack([-np.log(1 - s + TAIL_END), polynomials]))

    def excess(level: float) -> float:
        lacking = _w(np.exp(level) * relative) @ (4 * STEP * HAZARDS**2 * np.exp(-2 * HAZARDS))
        return 1 - lacking - tau

    return relative * np.exp(brentq(excess, -40, 40, xtol=1e-13))


class FreeGenerator:
    """At one shape and τ, so its methods ignore θ."""

    name = "free"

    def __init__(self, shape: Array, tau: float) -> None:
        slope = 1 / _w(_elasticity(shape, tau))
        values = cumulative_trapezoid(slope, dx=STEP, initial=0) - STEP / 12 * np.gradient(slope)
        self._values = np.maximum.accumulate(values - values[np.searchsorted(HAZARDS, 1.0)])
        # A cubic for each step, in the share of the step. The outer two are lines.
        self._cubics = CubicSpline(np.arange(len(values)), self._values).c
        self._cubics[:2, [0, -1]], self._cubics[2, [0, -1]] = 0, np.diff(self._values)[[0, -1]]

    def log_phi(self, H: Array, theta: float) -> Array:
        position = (np.clip(np.log(H), -1e6, 1e6) - LOG_HAZARDS[0]) / STEP
        cell = np.fmin(np.fmax(position, 0), len(HAZARDS) - 2).astype(np.intp)
        (c3, c2, c1, c0), x = self._cubics.take(cell, axis=1), position - cell
        return ((c3 * x + c2) * x + c1) * x + c0

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        cell = np.clip(np.searchsorted(self._values, u) - 1, 0, len(HAZARDS) - 2)
        c3, c2, c1, c0 = self._cubics.take(cell, axis=1)
        x = (u - c0) / (c3 + c2 + c1)
        for _ in range(2):  # Newton's method
            step = (((c3 * x + c2) * x + c1) * x + c0 - u) / ((3 * c3 * x + 2 * c2) * x + c1)
            x = np.where(np.abs(step) < 1, x - step, x)
        return np.exp(LOG_HAZARDS[cell] + STEP * x)
