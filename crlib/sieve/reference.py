"""A few hundred rows, followed through every bin, on which smooth averages are taken.

Their main use is to write any family's term A as a mixture of the three shapes. The moments are
linear in A, so one pass over the sample then serves every family, every θ and every leak.
"""

from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache

import numpy as np

from crlib.copulas import Array, Family
from crlib.copulas.free import SHAPES, shapes
from crlib.hazards.bins import FEWEST_FAILURES
from crlib.hazards.observed import Observed
from crlib.hazards.products import RIDGE, partial_out
from crlib.sieve.rows import choose
from crlib.sieve.twins import Leaks, dependence_term, latent_steps, leak_term, middles


class Reference:
    """The *regressors* are the shapes at mid-bin, and then each excluded covariate."""

    def __init__(self, observed: Observed) -> None:
        self.observed, self.table, sample = observed, observed.table, observed.sample
        self._chosen = choose(observed)
        self.rows, self.covariates = self._chosen.rows, self._chosen.covariates
        #: The cumulative hazard that so few outlive that no later hazard can be known.
        self.furthest = np.log(max(sample.counts.sum() / FEWEST_FAILURES, 10))
        self.columns = self.columns_at(self.covariates)
        self.hazards = self.hazards_at(self.columns)
        self.failures = self.expected_failures(self.hazards)
        self.directions = observed.excluded_lines
        self.regressors = len(SHAPES) + len(self.directions)
        self.latent = lru_cache(32)(self._latent)

    def columns_at(self, covariates: Mapping[str, Array]) -> Array:
        hazard = self.observed.bins.hazard
        return self.observed.features.along(covariates, hazard, np.arange(len(hazard)))

    def hazards_at(self, columns: Array) -> Array:
        """(bin, risk, row)"""
        log_hazards = self.table.swapaxes(0, 1) @ columns
        return np.exp(np.clip(log_hazards.astype(float), *self.observed.features.limits))

    def _failing(self, hazards: Array) -> Array:
        total = hazards.sum(axis=1, keepdims=True)
        return self.rows.counts * self._chosen.exposure(total[:, 0])[:, None] * hazards

    def expected_failures(self, hazards: Array) -> Array:
        """What each row would add to each bin's failures, on the scale of the whole sample."""
        bins, fitted = self.observed.bins, self._failing(self.hazards).sum(axis=2, keepdims=True)
        # A bin in which a risk never strikes must still count, or step 3 could put anything there.
        seen = np.maximum(bins.failures, 0.5) * bins.trust
        return self._failing(hazards) * seen.T[..., None] / fitted

    def _latent(self, family: Family, theta: float) -> Array:
        return np.array(list(latent_steps(family, theta, self.hazards)))

    def used(self, names: Collection[str]) -> Array:
        """Which regressors are the shapes and these excluded covariates."""
        others = [name in names for name in self.observed.sample.risk_of]
        return np.flatnonzero([True] * len(SHAPES) + others)

    def _failures_watched(self, risk: int) -> Array:
        """`failures`, tilted so that each bin's rows have the sample's sums of the lines.

        Those rows are never censored, while some of the sample's groups may be watched for longer.
        """
        features, weights = self.observed.features, self.failures[:, risk]
        lines = features.where(x.kind in ("constant", "line") for x in features.terms)
        x, sums = self.columns[:, lines], self.observed.regression.grams[:, risk, :, 0].sum(axis=0)
        crossed = (x * weights[:, None]) @ x.mT
        crossed += np.eye(lines.sum()) * (RIDGE * crossed[:, :1, :1] + 1e-200)
        tilt = np.linalg.solve(crossed, sums[:, lines, None]).mT @ x
        return weights * np.maximum(tilt[:, 0], 0)

    @cached_property
    def _residuals(self) -> dict[int, tuple[Array, Array]]:
        """For each risk that has an exclusion: the regressors less what the risk may depend on.

        Only the rows that the moments count have weight. What a mixture misses of A is then
        uncorrelated with the instruments, and leaves no bias.
        """
        sample, features, found = self.observed.sample, self.observed.features, {}
        own = shapes(middles(self.hazards.sum(axis=1))).swapaxes(0, 1)
        counted = np.cumsum(self.hazards.sum(axis=1), axis=0) < self.furthest
        every = len(own), len(self.directions), len(self.rows)
        regressors = np.hstack([own, np.broadcast_to(self.directions @ self.columns, every)])
        for j in (j for j in range(len(sample.risks)) if sample.excluded_from(j)):
            centred = features.centred(self.columns, sample.excluded_from(j))
            neutral = shapes(middles(self.hazards_at(centred).sum(axis=1))).swapaxes(0, 1)
            allowed = centred[:, features.free_of(sample.excluded_from(j))]
            basis = np.hstack([np.broadcast_to(allowed, (len(own), *allowed.shape[1:])), neutral])
            left = regressors[:, self.used(sample.excluded_from(j))]
            weights = self._failures_watched(j) * counted
            for _ in range(2):  # the second time removes what the ridge left
                left = np.array([partial_out([x], [y], w) for x, y, w in zip(left, basis, weights)])
            left = left.swapaxes(0, 1).reshape(left.shape[1], -1)
            found[j] = left * weights.ravel(), (left * weights.ravel()) @ left.T
        return found

    def _regressed(self, terms: Mapping[int, Array], count: int | None = None) -> Array:
        """Each risk's term as a mixture of its first `count` regressors, (risk, regressor)."""
        found = np.zeros((self.hazards.shape[1], self.regressors))
        for j, term in terms.items():
            weighted, crossed = self._residuals[j]
            crossed, term = crossed[:count, :count], term - term.mean(axis=1, keepdims=True)
            crossed = crossed + np.diag(1e-10 * np.diag(crossed) + 1e-200)
            used = self.used(self.rows.excluded_from(j))[:count]
            found[j, used] = np.linalg.solve(crossed, weighted[:count] @ term.ravel())
        return found

    def mixture(self, family: Family, theta: float, leaks: Leaks) -> Array:
        """The family's term A, for each risk, in the regressors."""
        term = dependence_term(family, theta, self.hazards)
        found = self._regressed(dict.fromkeys(self._residuals, term), len(SHAPES))
        shifts = {j: leaks.into(j, self.covariates) for j in self._residuals}
        extra = {
            j: leak_term(family, theta, self.latent(family, theta)[:, j], shift)
            for j, shift in shifts.items()
            if np.any(shift)
        }
        return found + self._regressed(extra)

    def leaks(self, sizes: Mapping[str, float]) -> Leaks:
        rows = self.rows
        centres = {x: float(np.average(rows.covariates[x], weights=rows.counts)) for x in sizes}
        return Leaks(dict(sizes), self.rows.risk_of, centres)
