"""What every fitted model offers: latent survival with its bands, and cumulative incidence."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from crlib.changes import Changes
from crlib.copulas import Array
from crlib.copulas.special import log_add_exp

#: On the log cumulative hazard. Such a band is all of (0, 1) already, and a wider one overflows.
WIDEST_BAND = 300


class Generator(Protocol):
    """As much of a `Family` as curves need."""

    @property
    def name(self) -> str: ...

    def log_phi(self, H: Array, theta: float) -> Array: ...

    def log_phi_inverse(self, u: Array, theta: float) -> Array: ...


class LatentCurves(ABC):
    """A model at some rows' covariates. Curves have shape (risk, row, time)."""

    family: Generator
    theta: float

    @abstractmethod
    def hazards(self, t: Array) -> Array:
        """Latent cumulative hazards."""

    @abstractmethod
    def survival(self, t: Array, level: float) -> tuple[Array, Array]:
        """Latent survival, and its pointwise band with the bounds on a last axis."""

    @abstractmethod
    def total_survival(self, weights: Array, t: Array) -> tuple[Array, Array]:
        """Σ weights × latent survival (risk, time), and its gradient (risk, time, parameter)."""

    @np.errstate(all="ignore")
    def cell_probabilities(self, edges: Array) -> tuple[Array, Array]:
        """π at each edge, and the chance of failing from each cause between two edges.

        The fall in π is shared between the causes as the rise in φ(S_j) is.
        """
        log_phi = self.family.log_phi(self.hazards(edges), self.theta)
        total = reduce(log_add_exp, log_phi)
        pi = np.exp(-self.family.log_phi_inverse(total, self.theta))
        rise = np.exp(log_phi[..., 1:] - total[:, 1:]) - np.exp(log_phi[..., :-1] - total[:, 1:])
        rise = np.fmax(rise, 1e-300)  # a cell in which nothing rises must not give 0/0
        return pi, np.maximum(-np.diff(pi), 0) * rise / rise.sum(axis=0)

    def incidence(self, t: Array, edges: Array) -> Array:
        """Cumulative incidence. `edges` start at zero and hold every one of `t`."""
        cumulative = np.cumsum(self.cell_probabilities(edges)[1], axis=-1)
        return np.pad(cumulative, [(0, 0), (0, 0), (1, 0)])[..., np.searchsorted(edges, t)]


class Model(Protocol):
    """One family's fit, as `predict` and `contrast` use it."""

    @property
    def family(self) -> Generator: ...

    @property
    def covariance(self) -> Array:
        """Of the parameters in which `LatentCurves.total_survival` gives its gradient."""

    def at(self, covariates: dict[str, Array], changes: Changes | None = None) -> LatentCurves: ...

    def integration_grid(self, t: Array) -> Array:
        """Edges fine enough to integrate the sub-densities, from zero to the last of `t`."""


def standard_errors(gradients: Array, covariance: Array) -> Array:
    """The delta method, for gradients along the last axis."""
    return np.sqrt(np.maximum(np.sum(gradients @ covariance * gradients, axis=-1), 0))


def wald_interval(value: Array, se: Array, level: float) -> Array:
    return value[..., None] + ndtri((1 + level) / 2) * se[..., None] * [-1, 1]


def log_band(hazards: Array, sd: Array, level: float) -> Array:
    """For survival, from cumulative hazards and the standard errors of their logs."""
    spread = np.minimum(ndtri((1 + level) / 2) * sd, WIDEST_BAND)
    return np.exp(-hazards[..., None] * np.exp(spread[..., None] * [1, -1]))


def band(hazards: Array, sd: Array, level: float) -> Array:
    """`log_band`, but reaching as high as survival plus its own margin of error, if that is higher.

    Where next to nobody has failed, the data cannot tell a small hazard from none. On the log scale
    a band would rule out zero all the same.
    """
    ends, survival = log_band(hazards, sd, level), np.exp(-hazards)
    plain = wald_interval(survival, survival * hazards * sd, level)
    ends[..., 1] = np.clip(plain[..., 1], ends[..., 1], 1)
    return ends
