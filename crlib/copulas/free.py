"""A generator with no family, and the ways in which a family can depart towards it.

The identifying equation gives the elasticity e = −s φ''(s)/φ'(s). A generator is valid exactly
when e is positive, so log e is the free function: a level, plus penalised `terms`.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import brentq

from crlib.copulas.base import Family
from crlib.copulas.local import HAZARDS, STEP, Array, Local, Table, directions, tau_lacking

#: The tail term levels off where 1 − s falls below this.
TAIL_END = 1e-4
#: With fewer failures the penalties grow. A loose shape would let the margins follow the noise.
AMPLE_FAILURES = 8_000
#: The backward differentiation formula of order 4, which stays stable however stiff the equation.
BACKWARD = np.array([25, -48, 36, -16, 3]) / (12 * STEP)


def shape_precision(failures: float) -> Array:
    """The penalty on each of `terms`. A larger sample has more of them, held less firmly."""
    degree = int(np.clip(np.log10(failures) + 0.3, 2, 7))
    scarcity = max(AMPLE_FAILURES / failures, 1) ** (2 / 3)
    return scarcity * np.append(1.0, np.arange(1.0, degree + 1) ** 3)


@lru_cache
def terms(count: int) -> Array:
    """At `HAZARDS`: −log(1 − s), as in Gumbel's and Joe's families, then Legendre polynomials."""
    s = np.exp(-HAZARDS)
    polynomials = np.polynomial.legendre.legvander(2 * s - 1, count).T[1:]
    return np.vstack([-np.log(1 - s + TAIL_END), polynomials])[:count]


def _relax(rate: Array, source: Array) -> Array:
    """Solve y' + rate y = source in log H, for each row of `source`. It starts at rest."""
    start = source[..., :1] / rate[0]
    bands = np.repeat(BACKWARD[:, None], len(rate), axis=1)
    bands[0] += rate
    moved = dtbtrs(bands, np.atleast_2d(source - rate * start).T, uplo="L")[0]
    return start + moved.T.reshape(source.shape)


def _integral(slope: Array) -> Array:
    """In log H, from H = 1, by the trapezoid rule with its first correction."""
    found = cumulative_trapezoid(slope, dx=STEP, initial=0) - STEP / 12 * np.gradient(
        slope, axis=-1
    )
    return found - found[..., [np.searchsorted(HAZARDS, 1.0)]]


def _w(elasticity: Array) -> Array:
    """w = Φ/(hΦ') solves w' + (1 + (e − 1) H) w = 1 in log H."""
    return _relax(1 + (elasticity - 1) * HAZARDS, np.ones_like(HAZARDS))


def _moved(elasticity: Array, pull: Array) -> Array:
    """The change in w when the product e w changes by e × `pull` at fixed w."""
    return _relax(1 + (elasticity - 1) * HAZARDS, -elasticity * HAZARDS * pull)


def _table(w: Array, first: Array, second: Array | None = None) -> Table:
    """From w and its derivatives in the parameters."""
    log_w = [np.log(w), first / w]
    slopes = [1 / w, -log_w[1] / w]
    if second is not None:
        log_w.append(second / w - log_w[1] ** 2)
        slopes.append((log_w[1] ** 2 - log_w[2]) / w)
    return Table([_integral(slope) for slope in slopes], log_w)


class Free(Family):
    """Its θ is Kendall's τ: whatever the `shape`, the level of log e is set to give that τ.

    So the shape is one more block of coefficients, and the profile likelihood is that of τ.
    """

    name, independence, parametric = "free", 0.0, False
    theta_range, tau_range, tau_search = (-1.0, 1.0), (-1.0, 1.0), (-0.8, 0.95)
    irregular_below = -1 / 7  # Clayton's limit, as τ

    shape, curved = np.empty(0), False

    def shaped(self, shape: Array, theta: float, curved: bool = False) -> "Free":
        other = Free()
        other.shape, other.curved = shape, curved
        other._table(theta)  # raises here if there is no such generator
        return other

    def _elasticity(self, tau: float) -> Array:
        """At `HAZARDS`. All NaN if no level gives this shape that τ."""
        relative = np.exp(self.shape @ terms(len(self.shape)))

        def excess(level: float) -> float:
            return 1 - tau_lacking(_w(np.exp(level) * relative)) - tau

        if not excess(-40) < 0 < excess(40):
            return relative * np.nan
        return relative * np.exp(brentq(excess, -40, 40, xtol=1e-13))

    def _tabulate(self, theta: float) -> Table:
        elasticity, count = self._elasticity(theta), len(self.shape)
        functions, w = np.vstack([terms(count), np.ones_like(HAZARDS)]), _w(elasticity)
        if not np.all(w > 0):
            raise FloatingPointError("no generator has this shape")
        changes = _moved(elasticity, functions * w)
        in_tau = -tau_lacking(changes)
        # Along each direction, the level makes up the change in τ that the shape does not give.
        along = directions(count + 1, self.curved)
        along[:, -1] = (along[:, -1] - along[:, :-1] @ in_tau[:-1]) / in_tau[-1]
        first, change = along @ changes, along @ functions
        if not self.curved:
            return _table(w, first)
        second = _moved(elasticity, change * (change * w + 2 * first))
        return _table(w, first, second + np.outer(tau_lacking(second) / in_tau[-1], changes[-1]))

    def log_phi(self, H: Array, theta: float) -> Array:
        return self._table(theta).log_phi(H)

    def w(self, H: Array, theta: float) -> Array:
        return np.interp(H, HAZARDS, self._table(theta).w)

    def elasticity(self, H: Array, theta: Any) -> Array:
        return np.interp(H, HAZARDS, self._elasticity(theta))

    def _tau(self, theta: float) -> float:
        return theta

    def _theta(self, tau: float) -> float:
        return tau

    def _lowest_theta(self, risks: int) -> float:
        return -1 / (2 * risks - 3)  # Clayton's limit, as τ


class Departures(Family):
    """A family at one θ, with first derivatives in the level of log e and in `functions` too."""

    def __init__(self, family: Family, theta: float, functions: Array) -> None:
        self.family, w = family, family.w(HAZARDS, theta)
        functions = np.vstack([np.ones_like(w), functions])
        self.table = _table(w, _moved(family.elasticity(HAZARDS, theta), functions * w))

    def log_phi(self, H: Array, theta: float) -> Array:
        return self.family.log_phi(H, theta)

    def log_phi_inverse(self, u: Array, theta: float) -> Array:
        return self.family.log_phi_inverse(u, theta)

    def local(self, H: Array, theta: float) -> Local:
        own, (a_p, log_phi_p) = self.family.local(H, theta), self.table.in_parameters(H)
        log_phi_p *= np.exp(self.log_phi(H, theta) - own.a)
        return own._replace(a_p=np.vstack([a_p, own.a_p]), q=np.vstack([log_phi_p, own.q]))
