"""Curves from a fitted sieve model: latent survival, its bands, and cumulative incidence."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import ndtri

from crlib.copulas import Array, Family
from crlib.copulas.special import log_add_exp
from crlib.sieve.bases import Rows
from crlib.sieve.margin import Margin, consecutive

#: Survival stops about here, before anything underflows. Saved fits predict with this rounding.
SMALLEST_SURVIVAL = 1e-280
LARGEST_ETA = round(np.log(-np.log(SMALLEST_SURVIVAL)), 2)
#: Points between two knots: for integrating the sub-densities, and for checking that η rises.
INTEGRATION_POINTS, CHECK_POINTS = 24, 6


@dataclass(frozen=True)
class Model:
    family: Family
    margins: tuple[Margin, ...]
    parameters: Array
    covariance: Array

    @classmethod
    def of(
        cls, family: Family, margins: tuple[Margin, ...], parameters: Array, covariance: Array
    ) -> "Model":
        """Gives a free generator its fitted shape."""
        shape = parameters[sum(margin.size for margin in margins) : -1]
        return cls(family.shaped(shape, parameters[-1]), margins, parameters, covariance)

    @cached_property
    def risks(self) -> list[slice]:
        return consecutive([margin.size for margin in self.margins])

    def at(self, covariates: dict[str, Array]) -> "Curves":
        rows = Rows(covariates)
        return Curves(self, [margin.features(rows) for margin in self.margins])

    def integration_grid(self, t: Array) -> Array:
        """Edges fine enough to integrate the sub-densities, from zero to the last of `t`."""
        knots = np.unique(np.concatenate([margin.time.knots for margin in self.margins]))
        tail = np.ptp(knots) * np.array([0.1, 0.3, 1.0])
        knots = np.concatenate([knots[0] - tail[::-1], knots, knots[-1] + tail])
        fine = _between(knots, INTEGRATION_POINTS)[:-1]
        edges = np.unique(np.concatenate([[0], np.exp(fine), t]))
        return edges[edges <= t.max()]


@dataclass(frozen=True)
class Curves:
    """A model at some rows' covariates. Methods return shape (risk, row, time)."""

    model: Model
    features: list[Array]

    def _times(self, risk: int, t: Array) -> Array:
        """Time zero is evaluated at 1; callers mask it."""
        return self.model.margins[risk].times(np.log(np.where(t > 0, t, 1)))[0]

    def _eta(self, risk: int, t: Array) -> Array:
        """The fitted η where it rises, and level where it would fall.

        The likelihood makes η rise only near the data, so elsewhere it is held at its running
        maximum after the middle knot, and at its running minimum before it.
        """
        margin, order = self.model.margins[risk], np.argsort(t)
        table = margin.table(self.model.parameters[self.model.risks[risk]])
        by_time = (table @ self.features[risk]).T
        nodes = _between(np.array(margin.time.knots), CHECK_POINTS)
        bounds = np.full((len(by_time), len(nodes) + 2), np.inf)
        bounds[:, 0], bounds[:, 1:-1] = -np.inf, by_time @ margin.times(nodes)[0]
        later, earlier = bounds[:, len(nodes) // 2 :], bounds[:, len(nodes) // 2 :: -1]
        np.maximum.accumulate(later, axis=1, out=later)
        np.minimum.accumulate(earlier, axis=1, out=earlier)
        cell = np.searchsorted(np.exp(nodes), t)
        eta = np.clip(by_time @ self._times(risk, t), bounds[:, cell], bounds[:, cell + 1])
        eta[:, t == 0] = -np.inf
        eta[:, order] = np.maximum.accumulate(eta[:, order], axis=1)
        return eta

    def hazards(self, t: Array) -> Array:
        """Latent cumulative hazards."""
        etas = [self._eta(risk, t) for risk in range(len(self.features))]
        return np.exp(np.minimum(etas, LARGEST_ETA))

    def _covariance(self, risk: int) -> Array:
        return self.model.covariance[self.model.risks[risk], self.model.risks[risk]]

    def _sd(self, risk: int, t: Array) -> Array:
        """The standard error of η, through that of each function of time's coefficient."""
        function, feature = self.model.margins[risk].places
        columns, times = self.features[risk][feature], self._times(risk, t)
        belongs, variance = 1.0 * (function == np.arange(len(times))[:, None]), 0.0
        for k, time in enumerate(times):
            with_k = self._covariance(risk)[:, function == k] @ columns[function == k]
            variance = variance + (belongs @ (columns * with_k)).T @ (times * time)
        return np.sqrt(variance)

    def survival(self, t: Array, level: float) -> tuple[Array, Array]:
        """Latent survival and its pointwise band, by the delta method on log(−log S)."""
        hazards = self.hazards(t)
        sd = np.array([self._sd(risk, t) for risk in range(len(hazards))])
        return np.exp(-hazards), _band(hazards, sd, level)

    def total_survival(self, weights: Array, t: Array) -> tuple[Array, Array]:
        """Σ weights × latent survival (risk, time), and its gradient (risk, time, parameter)."""
        hazards, weights = self.hazards(t), weights[:, None]
        gradient = np.zeros((len(hazards), len(t), len(self.model.parameters)))
        for j, pull in enumerate(-hazards * np.exp(-hazards) * weights):
            function, feature = self.model.margins[j].places
            own = (self.features[j] @ pull)[feature] * self._times(j, t)[function]
            gradient[j, :, self.model.risks[j]] = own.T
        return np.sum(np.exp(-hazards) * weights, axis=1), gradient

    @np.errstate(divide="ignore", invalid="ignore")
    def mean_survival(self, weights: Array, t: Array, level: float) -> tuple[Array, Array]:
        """`survival`, averaged over rows whose covariates are taken as fixed."""
        mean, gradient = self.total_survival(weights / weights.sum(), t)
        mean, sd = np.minimum(mean, 1), standard_errors(gradient, self.model.covariance)
        hazard = -np.log(mean)
        return mean, _band(hazard, np.where(t > 0, sd / (mean * hazard), 0), level)

    @np.errstate(all="ignore")
    def cell_probabilities(self, edges: Array) -> tuple[Array, Array]:
        """π at each edge, and the chance of failing from each cause between two edges."""
        family, theta = self.model.family, self.model.parameters[-1]
        log_phi = family.log_phi(self.hazards(edges), theta)
        total = reduce(log_add_exp, log_phi)
        pi = np.exp(-family.log_phi_inverse(total, theta))
        rise = np.exp(log_phi[..., 1:] - total[:, 1:]) - np.exp(log_phi[..., :-1] - total[:, 1:])
        rise = np.fmax(rise, 1e-300)
        return pi, np.maximum(-np.diff(pi), 0) * rise / rise.sum(axis=0)

    def incidence(self, t: Array, edges: Array) -> Array:
        cumulative = np.cumsum(self.cell_probabilities(edges)[1], axis=-1)
        return np.pad(cumulative, [(0, 0), (0, 0), (1, 0)])[..., np.searchsorted(edges, t)]


def standard_errors(gradients: Array, covariance: Array) -> Array:
    """The delta method, for gradients along the last axis."""
    return np.sqrt(np.maximum(np.sum(gradients @ covariance * gradients, axis=-1), 0))


def wald_interval(value: Array, se: Array, level: float) -> Array:
    return value[..., None] + ndtri((1 + level) / 2) * se[..., None] * [-1, 1]


def _between(knots: Array, points: int) -> Array:
    """The knots, and even steps between them."""
    steps = np.arange((len(knots) - 1) * points + 1) / points
    return np.interp(steps, np.arange(len(knots)), knots)


def _band(hazards: Array, sd: Array, level: float) -> Array:
    spread = np.minimum(ndtri((1 + level) / 2) * sd, 300)
    return np.exp(-hazards[..., None] * np.exp(spread[..., None] * [1, -1]))
