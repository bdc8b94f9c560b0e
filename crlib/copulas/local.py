"""What the likelihood needs to know of a generator, and a table that gives it for any one.

On the scale u = log H a generator is the increasing curve log Φ. The reciprocal of that curve's
slope is w = Φ/(hΦ'), which is 1 for independence.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[Any]

#: Tables cover hazards from 1e-6 to 40. Beyond them log Φ continues as a line in log H.
STEP = 0.025
LOG_HAZARDS = np.arange(-560, 149) * STEP
HAZARDS = np.exp(LOG_HAZARDS)


class Local(NamedTuple):
    """Derivatives of a = log ∂Φ/∂H in H and in the parameter p = θ, and q = (∂Φ/∂θ)/(∂Φ/∂H).

    With several parameters, those in p have one row for each of `directions`.
    """

    a: Any
    a_H: Any
    a_HH: Any
    a_p: Any
    a_pp: Any
    a_Hp: Any
    q: Any
    q_p: Any


def directions(count: int, curved: bool) -> Array:
    """Each parameter alone and, if `curved`, each pair: second derivatives along these give all."""
    single, (i, k) = np.eye(count), np.triu_indices(count, 1)
    return np.vstack([single, single[i] + single[k]]) if curved else single


def hessian_from(bends: Array, count: int) -> Array:
    """The matrix whose second derivatives along `directions` are `bends`."""
    matrix, (i, k) = np.diag(bends[:count]), np.triu_indices(count, 1)
    matrix[i, k] = matrix[k, i] = (bends[count:] - bends[i] - bends[k]) / 2
    return matrix


def tau_lacking(w: Array) -> Any:
    """1 − τ = 4 ∫ (Φ/Φ') exp(−2h) dh, from w at `HAZARDS`."""
    return w @ (4 * STEP * HAZARDS**2 * np.exp(-2 * HAZARDS))


def _cells(values: Array) -> Array:
    """A cubic for each step, in the share of the step. The outer two are lines."""
    cubics = CubicSpline(np.arange(len(values)), values).c
    cubics[:2, [0, -1]], cubics[2, [0, -1]] = 0, np.diff(values)[[0, -1]]
    return cubics


def _place(H: Array) -> tuple[Array, Array]:
    position = (np.clip(np.log(H), -1e6, 1e6) - LOG_HAZARDS[0]) / STEP
    cell = np.fmin(np.fmax(position, 0), len(HAZARDS) - 2).astype(np.intp)
    return cell, position - cell


class Table:
    """A generator at one value of its parameters, interpolated between `HAZARDS`."""

    def __init__(self, log_phi: list[Array], log_w: list[Array]) -> None:
        """Each list has the values, their derivatives in p and, if needed, the second ones."""
        self.w, self._values = np.exp(log_w[0]), np.maximum.accumulate(log_phi[0])
        self._log_phi, self._a = _cells(self._values), _cells(log_phi[0] - log_w[0] - LOG_HAZARDS)
        fields = [log_phi[1] - log_w[1], log_phi[1]]
        if len(log_phi) > 2:
            a_up = np.gradient(fields[0], STEP, axis=-1)
            fields += [log_phi[2] - log_w[2], a_up, log_phi[2] + log_phi[1] * log_w[1]]
        self._in_p = np.array(fields)
        self._rises = np.diff(self._in_p)

    def _log_phi_at(self, cell: Array, x: Array) -> Array:
        c3, c2, c1, c0 = self._log_phi.take(cell, axis=1)
        return ((c3 * x + c2) * x + c1) * x + c0

    def log_phi(self, H: Array) -> Array:
        return self._log_phi_at(*_place(H))

    def log_phi_inverse(self, u: Array) -> Array:
        cell = np.clip(np.searchsorted(self._values, u) - 1, 0, len(HAZARDS) - 2)
        c3, c2, c1, c0 = self._log_phi.take(cell, axis=1)
        x = (u - c0) / (c3 + c2 + c1)
        for _ in range(2):  # Newton's method
            step = (((c3 * x + c2) * x + c1) * x + c0 - u) / ((3 * c3 * x + 2 * c2) * x + c1)
            x = np.where(np.abs(step) < 1, x - step, x)
        return np.exp(LOG_HAZARDS[cell] + STEP * x)

    def in_parameters(self, H: Array) -> Array:
        """The derivatives of a and of log Φ in p, and any further ones that the table has."""
        cell, x = _place(H)
        found = self._rises.take(cell, axis=-1)
        found *= x
        found += self._in_p.take(cell, axis=-1)
        return found

    def local(self, H: Array) -> Local:
        cell, x = _place(H)
        c3, c2, c1, c0 = self._a.take(cell, axis=1)
        a = ((c3 * x + c2) * x + c1) * x + c0
        a_u, a_uu = ((3 * c3 * x + 2 * c2) * x + c1) / STEP, (6 * c3 * x + 2 * c2) / STEP**2
        ratio = np.exp(self._log_phi_at(cell, x) - a)
        a_p, log_phi_p, *second = self.in_parameters(H)
        a_pp, a_up, q_p = second or (0.0, 0.0, 0.0)
        in_H = a, a_u / H, (a_uu - a_u) / H**2
        return Local(*in_H, a_p, a_pp, a_up / H, ratio * log_phi_p, ratio * q_p)
