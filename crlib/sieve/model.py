"""Curves from a fitted sieve model: latent survival, its bands, and cumulative incidence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from crlib.copulas import Array, Family
from crlib.copulas.special import log_add_exp
from crlib.sieve.margin import Factors, Margin

Covariates = dict[str, Array]


@dataclass(frozen=True)
class Model:
    """Methods take one array for each covariate and return shape (risk, row, time)."""

    family: Family
    margins: tuple[Margin, ...]
    parameters: Array
    covariance: Array

    def _own(self, risk: int) -> slice:
        start = risk * self.margins[0].size
        return slice(start, start + self.margins[risk].size)

    def _factors(self, risk: int, z: Covariates, t: Array) -> Factors:
        """Time and rows are separate axes here. Time zero is evaluated at 1; callers mask it."""
        rows = len(next(iter(z.values())))
        return self.margins[risk].factors(np.log(np.where(t > 0, t, 1)), z, rows)

    def hazards(self, z: Covariates, t: Array) -> Array:
        """Latent cumulative hazards, capped where survival is below 1e-280."""
        etas = []
        for risk in (0, 1):
            additive, time, covariate = self._factors(risk, z, t)
            level, slopes = np.split(self.parameters[self._own(risk)], [len(additive)])
            by_ramp = slopes.reshape(len(time), -1) @ covariate
            etas.append((level @ additive)[:, None] + by_ramp.T @ time)
        return np.exp(np.minimum(etas, 6.47)) * (t > 0)

    def _design(self, risk: int, z: Covariates, t: Array) -> Array:
        additive, time, covariate = self._factors(risk, z, t)
        repeated = (np.repeat(part, len(t), axis=1) for part in (additive, covariate))
        matrix = Factors(next(repeated), np.tile(time, additive.shape[1]), next(repeated)).matrix()
        return matrix.reshape(len(matrix), -1, len(t))

    def _sd(self, risk: int, gradient: Array) -> Array:
        covariance = self.covariance[self._own(risk), self._own(risk)]
        return np.sqrt(np.sum(np.tensordot(covariance, gradient, 1) * gradient, axis=0))

    def survival(self, z: Covariates, t: Array, level: float) -> tuple[Array, Array]:
        """Latent survival and its pointwise band, by the delta method on log(−log S)."""
        hazards = self.hazards(z, t)
        sd = np.array([self._sd(risk, self._design(risk, z, t)) for risk in (0, 1)])
        return np.exp(-hazards), _band(hazards, sd, level)

    @np.errstate(divide="ignore", invalid="ignore")
    def mean_survival(
        self, z: Covariates, weights: Array, t: Array, level: float
    ) -> tuple[Array, Array]:
        """The same, averaged over rows whose covariates are taken as fixed. Shape (risk, time)."""
        hazards, weights = self.hazards(z, t), weights[:, None] / weights.sum()
        mean = np.minimum(np.sum(np.exp(-hazards) * weights, axis=1), 1)
        pull = hazards * np.exp(-hazards) * weights
        sd = np.array([self._sd(j, np.sum(self._design(j, z, t) * pull[j], 1)) for j in (0, 1)])
        mean_hazard = -np.log(mean)
        return mean, _band(mean_hazard, np.where(t > 0, sd / (mean * mean_hazard), 0), level)

    @np.errstate(all="ignore")
    def cell_probabilities(self, z: Covariates, edges: Array) -> tuple[Array, Array]:
        """π at each edge, and the chance of failing from each cause between two edges."""
        theta = self.parameters[-1]
        log_phi = self.family.log_phi(self.hazards(z, edges), theta)
        total = log_add_exp(log_phi[0], log_phi[1])
        pi = np.exp(-self.family.log_phi_inverse(total, theta))
        rise = np.exp(log_phi[..., 1:] - total[:, 1:]) - np.exp(log_phi[..., :-1] - total[:, 1:])
        rise = np.fmax(rise, 1e-300)
        return pi, np.maximum(-np.diff(pi), 0) * rise / rise.sum(axis=0)

    def integration_grid(self, t: Array) -> Array:
        """Edges fine enough to integrate the sub-densities, from zero to the last of `t`."""
        knots = np.unique(np.concatenate([margin.time_knots for margin in self.margins]))
        tail = np.ptp(knots) * np.array([0.1, 0.3, 1.0])
        knots = np.concatenate([knots[0] - tail[::-1], knots, knots[-1] + tail])
        fine = np.interp(np.arange(0, len(knots) - 1, 1 / 24), np.arange(len(knots)), knots)
        edges = np.unique(np.concatenate([[0], np.exp(fine), t]))
        return edges[edges <= t.max()]

    def incidence(self, z: Covariates, t: Array, edges: Array) -> Array:
        cumulative = np.cumsum(self.cell_probabilities(z, edges)[1], axis=-1)
        return np.pad(cumulative, [(0, 0), (0, 0), (1, 0)])[..., np.searchsorted(edges, t)]


def _band(hazards: Array, sd: Array, level: float) -> Array:
    spread = np.minimum(ndtri((1 + level) / 2) * sd, 300)
    return np.exp(-hazards[..., None] * np.exp(spread[..., None] * [1, -1]))
