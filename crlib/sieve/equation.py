"""The moments as an equation in one copula's parameters: θ, and for the free generator two more."""

import os
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from crlib.copulas import Array, Family
from crlib.copulas.free import HIGHEST, LOWEST, SHAPES, mixture_with, tau_of
from crlib.sieve.moments import INSTRUMENTS, Moments
from crlib.sieve.reference import Reference
from crlib.sieve.twins import Leaks

X = os.environ.get("X", "")
#: A family's mixture is smooth in θ, and is interpolated between this many even steps in τ.
NODES = 17
#: The step of numerical derivatives in a copula's parameters.
NUDGE = 1e-4


class Whitened(NamedTuple):
    """Moments that have been made uncorrelated, with variance one."""

    value: Array
    #: (moment, direction). Kleibergen's version, from which the value's own noise is removed.
    slopes: Array
    #: (moment, unit)
    units: Array

    @property
    def anderson_rubin(self) -> float:
        return float(self.value @ self.value)

    def explained(self, directions: Array | slice) -> float:
        """The part of `anderson_rubin` that a move in these directions would remove."""
        slopes = self.slopes[:, directions]
        slopes = slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
        return float(self.value @ slopes @ np.linalg.lstsq(slopes, self.value, 1e-9)[0])

    @property
    def kleibergen(self) -> float:
        """The score statistic of the first direction, with the others free."""
        return max(self.explained(slice(None)) - self.explained(slice(1, None)), 0)

    @property
    def influences(self) -> Array:
        """Each unit's effect on the estimate of each parameter, (parameter, unit)."""
        return -np.linalg.pinv(self.slopes) @ self.units


def whitened(moments: Moments, mixture: Array, directions: Array, chosen: Array) -> Whitened:
    """At a `mixture` (risk, regressor), with slopes along `directions` (direction, risk, regressor).

    `chosen` (pair, new, instrument) says how each pair's instruments are combined.
    """

    def combined(x: Array) -> Array:
        return (chosen @ x.reshape(len(chosen), INSTRUMENTS, -1)).reshape(-1, x.shape[-1])

    point = np.insert(mixture, 0, 1, axis=1)[moments.risk, None]
    units = combined((point @ moments.units)[:, 0])
    variance = units @ units.T
    variance += np.diag(1e-8 * np.diag(variance) + 1e-200)
    root = np.linalg.inv(np.linalg.cholesky(variance))
    value, units = root @ combined((point @ moments.sums[..., None])[:, 0])[:, 0], root @ units
    net = (moments.sums - moments.units @ (value @ units))[:, 1:]
    return Whitened(value, root @ combined(np.sum(directions[:, moments.risk] * net, axis=2).T), units)


def instruments(moments: Moments, count: int) -> Array:
    """The first `count` of each pair, for `whitened`."""
    return np.broadcast_to(np.eye(count, INSTRUMENTS), (len(moments.pairs), count, INSTRUMENTS))


@cache
def nodes(family: Family, count: int = NODES) -> Array:
    """Values of θ, evenly spaced in τ over the range that is searched."""
    return np.array([family.theta(tau) for tau in np.linspace(*family.tau_search, count)])


@dataclass(frozen=True)
class Equation:
    """For a family. `x` holds the parameters, of which θ is the first."""

    family: Family
    moments: Moments
    curve: CubicSpline

    #: The limits of the parameters besides θ.
    others = np.empty((2, 0))

    def mixture(self, x: Array) -> tuple[Array, Array]:
        """(risk, regressor), and its derivatives, (parameter, risk, regressor)."""
        return self.curve(x[0]), self.curve(x[:1], 1)

    def chosen(self, slopes: Array) -> Array:
        """One instrument for each pair: what the covariate adds to ∂A/∂θ."""
        if "a" in X:
            return instruments(self.moments, len(SHAPES))
        own = slopes[0, self.moments.risk[::INSTRUMENTS], : len(SHAPES)]
        return np.column_stack([own, np.zeros(len(own))])[:, None]

    def __call__(self, x: Array) -> Whitened:
        mixture, slopes = self.mixture(x)
        return whitened(self.moments, mixture, slopes, self.chosen(slopes))


@dataclass(frozen=True)
class FreeEquation(Equation):
    """`x` is τ and the last two shapes' coefficients. `curve` is not used."""

    #: The exact term, as a linear function of the three coefficients near a first estimate.
    offset: Array
    matrix: Array

    others = np.array([LOWEST, HIGHEST])

    def mixture(self, x: Array) -> tuple[Array, Array]:
        own = mixture_with(x[0], x[1:])
        in_tau = np.array([tau_of(own + step) for step in NUDGE * np.eye(len(own))]) - tau_of(own)
        slopes = np.eye(len(own))
        slopes[:, 0] = np.append(NUDGE, -in_tau[1:]) / max(in_tau[0], 1e-15)
        return self.offset + np.tensordot(own, self.matrix, 1), np.tensordot(slopes, self.matrix, 1)

    def chosen(self, slopes: Array) -> Array:
        return instruments(self.moments, len(SHAPES))


def free_directions(reference: Reference) -> Array:
    """A change in one shape's coefficient, for every risk alike."""
    risks, regressors = reference.pilot.shape
    return np.repeat(np.eye(len(SHAPES), regressors)[:, None], risks, axis=1)


def equation(family: Family, moments: Moments, reference: Reference, leaks: Leaks) -> Equation:
    if family.parametric:
        mixtures = [reference.mixture(family, theta, leaks) for theta in nodes(family)]
        return Equation(family, moments, CubicSpline(nodes(family), mixtures))
    matrix, chosen = free_directions(reference), instruments(moments, len(SHAPES))
    offset, own = np.zeros(matrix.shape[1:]), np.zeros(len(SHAPES))

    def exact(own: Array) -> Array:
        return reference.mixture(family.shaped(own[1:]), tau_of(own), leaks)

    for _ in range(3 if any(leaks.sizes.values()) else 2):
        found = whitened(moments, offset + np.tensordot(own, matrix, 1), matrix, chosen)
        own = own - np.linalg.lstsq(found.slopes, found.value)[0]
        own[1:] = np.clip(own[1:], LOWEST, HIGHEST)
        own = mixture_with(np.clip(tau_of(own), *family.tau_search), own[1:])
        centre = exact(own)
        matrix = np.array([exact(own + step) - centre for step in NUDGE * np.eye(len(own))]) / NUDGE
        offset = centre - np.tensordot(own, matrix, 1)
    return FreeEquation(family, moments, None, offset, matrix)
