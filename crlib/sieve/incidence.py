"""Cumulative incidence from step 1 alone. It rests on no copula and no exclusion."""

from collections.abc import Iterator

import numpy as np

from crlib.changes import Changes
from crlib.copulas import FAMILIES, Array
from crlib.hazards.observed import Observed
from crlib.hazards.prior import UNDERSMOOTHING
from crlib.sieve.model import Curves, LatentModel, Margins
from crlib.sieve.moments import WIDER_PRIOR
from crlib.sieve.twins import Leaks
from crlib.survival import band, standard_errors


def observed_model(margins: Margins, coefficients: Array, covariance: Array) -> LatentModel:
    """Independent risks that had the observed hazards would show the same data."""
    return LatentModel(FAMILIES["clayton"], 0.0, margins, coefficients, covariance)


def model_of(observed: Observed) -> LatentModel:
    """With the moments' wider prior, since the differences of curves must not be shrunk."""
    regression, risks = observed.regression, len(observed.sample.risks)
    cosines, none = [regression.layout.cosines] * risks, Leaks({}, {}, {})
    margins = Margins(observed.features, observed.bins, [[]] * risks, cosines, none)
    coefficients = regression.coefficients(looser=WIDER_PRIOR).ravel()
    slopes = dict(enumerate(np.hsplit(np.eye(len(coefficients)), risks)))
    gap = regression.coefficients(looser=UNDERSMOOTHING).ravel() - coefficients
    return observed_model(margins, coefficients, observed.errors(slopes).of_smoothed(gap))


class Incidence(Curves):
    """Of an `observed_model`, at the times `t`. Curves have shape (risk, row, time)."""

    def __init__(
        self, model: LatentModel, covariates: dict[str, Array], changes: Changes | None, t: Array
    ) -> None:
        super().__init__(model, covariates, changes)
        self.t, self.edges = (
            t,
            np.union1d(model.integration_grid(t), self.starts[self.starts < t.max()]),
        )
        self.pi, self.failing = self.cell_probabilities(self.edges)
        self.values = self._up_to(self.failing, axis=2)

    def _up_to(self, by_cell: Array, axis: int) -> Array:
        sums = np.insert(np.cumsum(by_cell, axis=axis), 0, 0, axis=axis)
        return sums.take(self.edges.searchsorted(self.t), axis=axis)

    def _slopes(self, risk: int) -> Iterator[Array]:
        """In each cause's log hazard over each stretch, (row, time, stretch).

        A hazard removes subjects who would have failed later, and a risk's own adds failures.
        """
        passed, failing = self.passed(self.edges), self.failing[risk][..., None]
        inside = self.starts.searchsorted(self.edges[:-1], "right")[:, None] - 1
        for k, steps in enumerate(self.steps):
            found = (
                self._up_to(failing * (passed[k, 1:] + passed[k, :-1]), 1) * -steps.T[:, None] / 2
            )
            if k == risk:
                found += self._up_to(failing * (inside == np.arange(len(steps))), 1)
            yield found

    def intervals(self, level: float) -> Array:
        variances, pi = [], self.pi[:, self.edges.searchsorted(self.t)]
        for j, timing in enumerate(self.timing_variances(self.t)):
            gradient = np.dstack([self.row_gradients(*x) for x in enumerate(self._slopes(j))])
            variances.append(standard_errors(gradient, self.model.covariance) ** 2 + pi**2 * timing)
        spared = np.clip(1 - self.values, 1e-12, 1)
        hazard = -np.log(spared)
        return (
            1
            - band(hazard, np.sqrt(variances) / np.fmax(spared * hazard, 1e-300), level)[..., ::-1]
        )

    def total(self, weights: Array) -> tuple[Array, Array]:
        """Σ weights × incidence (risk, time), and its gradient (risk, time, parameter)."""

        def summed(k: int, slopes: Array) -> Array:
            by_stretch = self.own[k] @ (slopes * weights[:, None, None]).transpose(2, 0, 1)
            return self.gathered(k, by_stretch.transpose(2, 0, 1))

        risks = range(len(self.steps))
        gradient = [np.hstack([summed(*x) for x in enumerate(self._slopes(j))]) for j in risks]
        return weights @ self.values, np.array(gradient)
