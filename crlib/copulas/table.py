"""A generator that has no closed forms, as a table.

On the scale u = log H a generator is the increasing curve log Φ. The reciprocal of that curve's
slope is w = Φ/(HΦ'), which is 1 for independence.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[Any]

#: Tables cover hazards from 1e-6 to 40. Beyond them log Φ continues as a line in log H.
STEP = 0.025
LOG_HAZARDS = np.arange(-560, 149) * STEP
HAZARDS = np.exp(LOG_HAZARDS)
TAU_WEIGHTS = 4 * STEP * HAZARDS**2 * np.exp(-2 * HAZARDS)


def tau_lacking(w: Array) -> Any:
    """1 − τ = 4 ∫ (Φ/Φ') exp(−2H) dH, from w at `HAZARDS`."""
    return w @ TAU_WEIGHTS


def _cells(values: Array) -> Array:
    """A cubic for each step, in the share of the step. The outer two are lines."""
    cubics = CubicSpline(np.arange(len(values)), values).c
    cubics[:2, [0, -1]], cubics[2, [0, -1]] = 0, np.diff(values)[[0, -1]]
    return cubics


def _interpolated(cells: Array, H: Array) -> Array:
    position = (np.clip(np.log(H), -1e6, 1e6) - LOG_HAZARDS[0]) / STEP
    cell = np.fmin(np.fmax(position, 0), len(HAZARDS) - 2).astype(np.intp)
    (c3, c2, c1, c0), x = cells.take(cell, axis=1), position - cell
    return ((c3 * x + c2) * x + c1) * x + c0


class Table:
    """A generator at one value of its parameters, from log Φ and w at `HAZARDS`."""

    def __init__(self, log_phi: Array, w: Array) -> None:
        self._values = np.maximum.accumulate(log_phi)
        self._log_phi, self._a = _cells(self._values), _cells(log_phi - np.log(w) - LOG_HAZARDS)

    def log_phi(self, H: Array) -> Array:
        return _interpolated(self._log_phi, H)

    def log_slope(self, H: Array) -> Array:
        return _interpolated(self._a, H)

    def log_phi_inverse(self, u: Array) -> Array:
        cell = np.clip(np.searchsorted(self._values, u) - 1, 0, len(HAZARDS) - 2)
        c3, c2, c1, c0 = self._log_phi.take(cell, axis=1)
        x = (u - c0) / (c3 + c2 + c1)
        for _ in range(2):  # Newton's method
            step = (((c3 * x + c2) * x + c1) * x + c0 - u) / ((3 * c3 * x + 2 * c2) * x + c1)
            x = np.where(np.abs(step) < 1, x - step, x)
        return np.exp(LOG_HAZARDS[cell] + STEP * x)
