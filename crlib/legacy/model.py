"""Latent curves from stored margins and their coefficients."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from crlib.copulas import Array
from crlib.errors import DataError
from crlib.legacy.margin import Margin
from crlib.survival import Generator, LatentCurves, log_band

#: Survival stops at about 1e-280, before anything underflows.
LARGEST_ETA = 6.47
#: Points between two knots: for integrating the sub-densities, and for checking that η rises.
INTEGRATION_POINTS, CHECK_POINTS = 24, 6


@dataclass(frozen=True)
class SplineModel:
    family: Generator
    margins: list[Margin]
    #: Each margin's coefficients, then any shape of the generator, then θ.
    parameters: Array
    covariance: Array

    @cached_property
    def risks(self) -> list[slice]:
        """Where each margin's coefficients are."""
        ends = accumulate((margin.size for margin in self.margins), initial=0)
        return [slice(a, b) for a, b in pairwise(ends)]

    def at(self, covariates: dict[str, Array], changes: object = None) -> "SplineCurves":
        if changes:
            raise DataError("A fit saved in format 1 or 2 cannot follow a path. Refit it.")
        return SplineCurves(self, covariates)

    def integration_grid(self, t: Array) -> Array:
        knots = np.unique(np.concatenate([margin.knots for margin in self.margins]))
        tail = np.ptp(knots) * np.array([0.1, 0.3, 1.0])
        knots = np.concatenate([knots[0] - tail[::-1], knots, knots[-1] + tail])
        fine = _between(knots, INTEGRATION_POINTS)[:-1]
        edges = np.unique(np.concatenate([[0], np.exp(fine), t]))
        return edges[edges <= t.max()]


class SplineCurves(LatentCurves):
    def __init__(self, model: SplineModel, covariates: dict[str, Array]) -> None:
        self.model, self.family, self.theta = model, model.family, model.parameters[-1]
        self.features = [margin.features(covariates) for margin in model.margins]

    def _times(self, risk: int, t: Array) -> Array:
        """Time zero is evaluated at 1; callers mask it."""
        return self.model.margins[risk].times(np.log(np.where(t > 0, t, 1)))

    def _eta(self, risk: int, t: Array) -> Array:
        """The fitted η where it rises, and level where it would fall.

        It was made to rise only near the data, so elsewhere it is held at its running maximum
        after the middle knot, and at its running minimum before it.
        """
        margin, order = self.model.margins[risk], np.argsort(t)
        table = margin.table(self.model.parameters[self.model.risks[risk]])
        by_time = (table @ self.features[risk]).T
        nodes = _between(np.array(margin.knots), CHECK_POINTS)
        bounds = np.full((len(by_time), len(nodes) + 2), np.inf)
        bounds[:, 0], bounds[:, 1:-1] = -np.inf, by_time @ margin.times(nodes)
        later, earlier = bounds[:, len(nodes) // 2 :], bounds[:, len(nodes) // 2 :: -1]
        np.maximum.accumulate(later, axis=1, out=later)
        np.minimum.accumulate(earlier, axis=1, out=earlier)
        cell = np.searchsorted(np.exp(nodes), t)
        eta = np.clip(by_time @ self._times(risk, t), bounds[:, cell], bounds[:, cell + 1])
        eta[:, t == 0] = -np.inf
        eta[:, order] = np.maximum.accumulate(eta[:, order], axis=1)
        return eta

    def hazards(self, t: Array) -> Array:
        etas = [self._eta(risk, t) for risk in range(len(self.features))]
        return np.exp(np.minimum(etas, LARGEST_ETA))

    def _sd(self, risk: int, t: Array) -> Array:
        """The standard error of η, through that of each function of time's coefficient."""
        (function, feature), own = self.model.margins[risk].places, self.model.risks[risk]
        columns, times = self.features[risk][feature], self._times(risk, t)
        belongs, variance = 1.0 * (function == np.arange(len(times))[:, None]), 0.0
        for k, time in enumerate(times):
            with_k = self.model.covariance[own, own][:, function == k] @ columns[function == k]
            variance = variance + (belongs @ (columns * with_k)).T @ (times * time)
        return np.sqrt(variance)

    def survival(self, t: Array, level: float) -> tuple[Array, Array]:
        hazards = self.hazards(t)
        sd = np.array([self._sd(risk, t) for risk in range(len(hazards))])
        return np.exp(-hazards), log_band(hazards, sd, level)

    def total_survival(self, weights: Array, t: Array) -> tuple[Array, Array]:
        hazards, weights = self.hazards(t), weights[:, None]
        gradient = np.zeros((len(hazards), len(t), len(self.model.parameters)))
        for j, pull in enumerate(-hazards * np.exp(-hazards) * weights):
            function, feature = self.model.margins[j].places
            own = (self.features[j] @ pull)[feature] * self._times(j, t)[function]
            gradient[j, :, self.model.risks[j]] = own.T
        return np.sum(np.exp(-hazards) * weights, axis=1), gradient


def _between(knots: Array, points: int) -> Array:
    """The knots, and even steps between them."""
    steps = np.arange((len(knots) - 1) * points + 1) / points
    return np.interp(steps, np.arange(len(knots)), knots)
