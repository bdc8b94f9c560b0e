"""The moments as an equation in one copula's parameters: θ, and for the free generator two more."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from crlib.copulas import Array, Family
from crlib.copulas.free import HIGHEST, LOWEST, SHAPES, mixture_with, tau_of
from crlib.sieve.moments import Moments
from crlib.sieve.reference import Reference
from crlib.sieve.twins import Leaks

#: A family's mixture is smooth in θ, and is interpolated between this many even steps in τ.
NODES = 17
#: The step of numerical derivatives in a copula's parameters.
NUDGE = 1e-4


class Whitened(NamedTuple):
    """Moments that have been made uncorrelated, with variance one."""

    value: Array
    #: (moment, direction). Kleibergen's version, from which the value's own noise is removed.
    slopes: Array
    #: Gives these moments from the raw ones.
    root: Array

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


def with_constant(mixture: Array) -> Array:
    return np.column_stack([np.ones(len(mixture)), mixture])


def whitened(
    moments: Moments,
    mixture: Array,
    directions: Array,
    instruments: int = len(SHAPES),
    plain: bool = False,
) -> Whitened:
    """Each pair's first `instruments`, at a `mixture` (pair, regressor).

    The slopes are along `directions`, (direction, pair, regressor). Kleibergen's all but vanish far
    from a root if each unit is a large cluster, so a search from afar needs the `plain` ones.
    """
    used, count, point = slice(instruments), len(mixture) * instruments, with_constant(mixture)
    sums = moments.sums[:, used]
    # The covariance of each moment's constant and slopes with each moment at this mixture.
    covariance = np.einsum("pirqjs,qs->pirqj", moments.crossed[:, used, :, :, used], point)
    variance = np.einsum("pirqj,pr->piqj", covariance, point) + moments.shortfall[:, used, :, used]
    variance = variance.reshape(count, count)
    variance += np.diag(1e-8 * np.diag(variance) + 1e-200)
    root = np.linalg.inv(np.linalg.cholesky(variance))
    value = root @ np.einsum("pir,pr->pi", sums, point).ravel()
    net = sums if plain else sums - covariance.reshape(*sums.shape, count) @ (value @ root)
    slopes = np.einsum("pir,dpr->pid", net[..., 1:], directions).reshape(count, -1)
    return Whitened(value, root @ slopes, root)


@cache
def nodes(family: Family) -> Array:
    """Values of θ, evenly spaced in τ over the range that is searched."""
    return np.array([family.theta(tau) for tau in np.linspace(*family.tau_search, NODES)])


def nudge(family: Family, x: Array) -> float:
    """`NUDGE`, with the sign that keeps θ within its range."""
    return NUDGE if x[0] + NUDGE < family.search[1] else -NUDGE


def shape_directions(moments: Moments) -> Array:
    """A change in one shape's coefficient, for every pair alike."""
    pairs, _, width = moments.sums.shape
    return np.repeat(np.eye(len(SHAPES), width - 1)[:, None], pairs, axis=1)


@dataclass(frozen=True)
class Equation:
    """`x` holds the copula's parameters, of which θ is the first."""

    family: Family
    moments: Moments
    #: From x: the term A as a mixture (pair, regressor), and its derivative in each parameter.
    mixture: Callable[[Array], tuple[Array, Array]]
    #: The lower and the upper limits of the parameters besides θ.
    limits: Array
    #: Where the search starts. θ is also tried over its whole range.
    start: Array

    def __call__(self, x: Array) -> Whitened:
        return whitened(self.moments, *self.mixture(x))

    def influences(self, x: Array) -> Array:
        """Each unit's effect on the estimate `x`, (parameter, unit)."""
        found, point = self(x), with_constant(self.mixture(x)[0])
        units = np.einsum("piru,pr->piu", self.moments.units[:, : len(SHAPES)], point)
        return -np.linalg.pinv(found.slopes) @ found.root @ np.vstack(units)

    def on(self, moments: Moments) -> "Equation":
        return replace(self, moments=moments)

    def only(self, pair: int) -> "Equation":
        own, old = slice(pair, pair + 1), self.moments

        def mixture(x: Array) -> tuple[Array, Array]:
            value, slopes = self.mixture(x)
            return value[own], slopes[:, own]

        moments = Moments(old.pairs[own], old.sums[own], old.units[own], old.squares[own])
        return replace(self, moments=moments, mixture=mixture)


def equation(family: Family, moments: Moments, reference: Reference, leaks: Leaks) -> Equation:
    if not family.parametric:
        return _free_equation(family, moments, reference, leaks)
    mixtures = [reference.mixture(family, theta, leaks)[moments.risks] for theta in nodes(family)]
    curve = CubicSpline(nodes(family), mixtures)
    limits, start = np.empty((2, 0)), nodes(family)[:1]
    return Equation(family, moments, lambda x: (curve(x[0]), curve(x[:1], 1)), limits, start)


def _free_equation(
    family: Family, moments: Moments, reference: Reference, leaks: Leaks
) -> Equation:
    """The parameters are τ and the last two shapes' coefficients.

    The term A is nearly linear in the three coefficients, and is taken as linear near the estimate.
    """
    matrix, nudges = shape_directions(moments), NUDGE * np.eye(len(SHAPES))
    offset, estimate = np.zeros(matrix.shape[1:]), np.zeros(len(SHAPES))

    def exact(c: Array) -> Array:
        return reference.mixture(family.shaped(c[1:]), tau_of(c), leaks)[moments.risks]

    for _ in range(3 if any(leaks.sizes.values()) else 2):
        found = whitened(moments, offset + np.tensordot(estimate, matrix, 1), matrix, plain=True)
        estimate = estimate - np.linalg.lstsq(found.slopes, found.value)[0]
        estimate[1:] = np.clip(estimate[1:], LOWEST, HIGHEST)
        estimate = mixture_with(np.clip(tau_of(estimate), *family.tau_search), estimate[1:])
        centre = exact(estimate)
        matrix = np.array([exact(estimate + step) - centre for step in nudges]) / NUDGE
        offset = centre - np.tensordot(estimate, matrix, 1)

    def mixture(x: Array) -> tuple[Array, Array]:
        c = mixture_with(x[0], x[1:])
        in_tau = np.array([tau_of(c + step) for step in nudges]) - tau_of(c)
        slopes = np.eye(len(c))
        slopes[:, 0] = np.append(NUDGE, -in_tau[1:]) / max(in_tau[0], 1e-15)
        return offset + np.tensordot(c, matrix, 1), np.tensordot(slopes, matrix, 1)

    start = np.append(np.clip(tau_of(estimate), *nodes(family)[[0, -1]]), estimate[1:])
    return Equation(family, moments, mixture, np.array([LOWEST, HIGHEST]), start)
