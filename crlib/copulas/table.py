"""A generator that has no closed forms, as a table.

On the scale u = log H a generator is the increasing curve log Φ. The reciprocal of that curve's
slope is w = Φ/(HΦ'), which is 1 for independence.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, PPoly

Array = NDArray[Any]

#: Tables cover hazards from 1e-6 to 40. Beyond them log Φ continues as a line in log H.
STEP = 0.025
LOG_HAZARDS = np.arange(-560, 149) * STEP
HAZARDS = np.exp(LOG_HAZARDS)
TAU_WEIGHTS = 4 * STEP * HAZARDS**2 * np.exp(-2 * HAZARDS)


def tau_lacking(w: Array) -> Any:
    """1 − τ = 4 ∫ (Φ/Φ') exp(−2H) dH, from w at `HAZARDS`."""
    return w @ TAU_WEIGHTS


def spline(values: Array) -> PPoly:
    """In log H, through values at `HAZARDS`. The outer two pieces are lines."""
    curve = CubicSpline(LOG_HAZARDS, values)
    curve.c[:2, [0, -1]], curve.c[2, [0, -1]] = 0, np.diff(values)[[0, -1]] / STEP
    return curve


def hazard_at(curve: PPoly, u: Array) -> Array:
    """The H at which an increasing `spline` equals u."""
    values = curve(LOG_HAZARDS)
    piece = np.searchsorted(values[1:-1], u)
    x = LOG_HAZARDS[piece] + STEP * (u - values[piece]) / np.diff(values)[piece]
    for _ in range(2):  # Newton's method
        step = (curve(x) - u) / curve(x, 1)
        x = np.where(np.abs(step) < STEP, x - step, x)
    return np.exp(x)
