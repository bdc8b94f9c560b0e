"""The moments as an equation in a generator's mixture, and the statistics that test it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dtrtri

from crlib.copulas import Array
from crlib.sieve.moments import INSTRUMENTS, Sums
from crlib.sieve.projection import RIDGE


class Whitened(NamedTuple):
    """Moments that have been made uncorrelated, with variance one."""

    value: Array
    #: (moment, regressor). Kleibergen's (2005), from which the value's own noise is removed.
    slopes: Array
    #: Gives these moments from the raw ones.
    root: Array

    @property
    def anderson_rubin(self) -> float:
        return float(self.value @ self.value)


@dataclass(frozen=True, eq=False)
class Equation:
    #: (moment, 1 + regressor), and their covariance with those axes twice.
    total: Array
    covariance: Array

    @classmethod
    def of(cls, nodes: Sequence[Sums], k: int) -> "Equation":
        """At the k-th of some values of the unwatched hazard.

        What is only a guess is one more unit, which adds its square to the variance. That is so of
        the timing within the bins, and of the half step to a neighbouring value.
        """
        total, crossed, (fitted, seen), timing = nodes[k]
        guess, lower, upper = np.zeros_like(total), max(k - 1, 0), min(k + 1, len(nodes) - 1)
        guess[:, 0] = timing
        step = (nodes[upper].total - nodes[lower].total) / (2 * max(upper - lower, 1))
        covariance = crossed + np.multiply.outer(guess, guess) + np.multiply.outer(step, step) / 3
        covariance[:, 0, :, 0] += _shortfall(fitted, seen)
        return cls(total + guess, covariance)

    def only(self, rows: Array, regressors: int = INSTRUMENTS - 1) -> "Equation":
        own = slice(1 + regressors)
        covariance = np.ascontiguousarray(self.covariance[rows, own][:, :, rows, own])
        return Equation(self.total[rows, own], covariance)

    def __call__(self, mixture: Array) -> Whitened:
        """`mixture` may differ from moment to moment, (moment, regressor)."""
        point = np.ones(self.total.shape)
        point[:, 1:] = mixture
        covariance = np.einsum("irjs,js->irj", self.covariance, point)
        variance = np.einsum("irj,ir->ij", covariance, point)
        variance.flat[:: len(point) + 1] += RIDGE * variance.diagonal() + 1e-100
        root = dtrtri(np.linalg.cholesky(variance), lower=True)[0]
        value = root @ (self.total * point).sum(axis=1)
        return Whitened(value, (self.total - covariance @ (value @ root))[:, 1:], root)

    def strength(self, mixture: Array, direction: Array) -> float:
        """How far the slope in this direction stands above its own noise, as a χ² statistic."""
        here, point, along = self(mixture), np.append(1, mixture), np.append(0, direction)
        own, shared = (self.covariance @ x for x in (along, point))
        across = np.einsum("irj,r->ij", shared, along) @ here.root.T
        noise = np.einsum("irj,r->ij", own, along)
        noise += np.diag(RIDGE * noise.diagonal() + 1e-100) - across @ across.T
        return float((slope := here.slopes @ direction) @ np.linalg.solve(noise, slope))


def _shortfall(fitted: Array, seen: Array) -> Array:
    """The positive part of `fitted` − `seen`, which is negligible where failures are many.

    If few failures carry some mixture of the instruments, a sample that happens to lack them shows
    next to no variance there, and that mixture would then get all the weight.
    """
    metric = fitted + np.diag(RIDGE * np.diag(fitted) + 1e-100)
    gaps, directions = eigh(fitted - seen, metric)
    return (metric @ directions * np.maximum(gaps, 0)) @ (metric @ directions).T
