"""Step 3: the latent hazards, and how they vary with step 1's coefficients and with θ.

The copula-graphic formula turns each reference row's observed hazards into latent ones. Their logs
are then regressed on what the risk may depend on, which imposes the exclusion and removes noise.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from crlib.copulas import Array, Family
from crlib.hazards.features import Term, in_bin
from crlib.hazards.observed import Observed, cosines
from crlib.hazards.prior import BASELINE
from crlib.hazards.products import RIDGE
from crlib.hazards.uncertainty import Errors
from crlib.sieve.equation import nudge
from crlib.sieve.model import LatentModel, Margins
from crlib.sieve.reference import Reference
from crlib.sieve.twins import LARGEST_HAZARD, ByGroup, Leaks, middles

FORMS = ("smooth", "proportional")
#: A regression of the rows, and the latent coefficients' slopes in some of its risks' own.
Source = tuple[Observed, dict[int, Array]]


class Wide(NamedTuple):
    """An interval that is too wide for a slope. Bands then reach the curves at both of its ends."""

    #: From the estimate of θ to each end, and the standard errors that such a step counts as.
    steps: Array
    z: float


@dataclass(frozen=True, eq=False)
class Fitted:
    """The latent hazards, with all that their errors come from."""

    point: LatentModel
    sources: list[Source]
    #: The coefficients' slopes in the copula's parameters, and the units' influences on those.
    in_copula: Array
    copula_influences: Array
    #: What stands for the slope of a `Wide` θ: the coefficients' errors, (coefficient, end).
    spans: Array
    #: The slopes in the indices, which depend on the coefficients, and the influences on those.
    in_index: Callable[[Array], Array]
    index_influences: Array

    def errors_of(self, gradient: Array | None) -> Errors:
        """Of functions with this `gradient` in the coefficients, or of the coefficients."""

        def chained(slopes: Array) -> Array:
            return slopes if gradient is None else gradient @ slopes

        found = Errors.total(
            observed.errors({j: chained(x) for j, x in slopes.items()})
            for observed, slopes in self.sources
        )
        through_copula = chained(self.in_copula) @ self.copula_influences
        return found._replace(
            influences=found.influences + through_copula.astype(np.float32),
            bias=np.hstack([found.bias, chained(self.spans)]),
        )

    @cached_property
    def errors(self) -> Errors:
        return self.errors_of(None)

    @cached_property
    def model(self) -> LatentModel:
        return replace(self.point, covariance=self.errors.of_smoothed(self.errors.shift))


def margins_of(reference: Reference, form: str) -> Margins:
    """Step 1's terms, less those of the other risks' covariates, and fewer under `form`."""
    observed, found = reference.observed, []
    sample, features = observed.sample, observed.features
    excluded_from = [sample.excluded_from(j) for j in range(len(sample.risks))]
    proportional = form == "proportional" and bool(sample.controls)

    def limited(term: Term, count: int, own: int) -> int:
        if term.kind == "past":  # it stands for the selection by other risks, which is undone
            return 0
        if term.kind == "index":
            return 0 if proportional or not own else count
        if proportional and not term.free_of(sample.controls):
            return int(term.kind == "line")
        return count

    for names, (smooth, _) in zip(excluded_from, observed.sizes):
        counts = zip(features.terms, cosines(sample, features, len(observed.bins), smooth))
        own = len(sample.covariates) - len(names)
        found.append([limited(term, count, own) for term, count in counts if term.free_of(names)])
    return Margins(features, observed.bins, excluded_from, found, reference.leaks({}))


class Latent:
    """The regression's columns and weights do not depend on the copula, so families share them."""

    def __init__(self, reference: Reference, form: str) -> None:
        self.reference, self.margins = reference, margins_of(reference, form)
        self.own, self.factors, self.ridges = [], [], []
        features = self.margins.features
        present = features.columns(features.blocks(reference.covariates))
        for j, layout in enumerate(self.margins.layouts):
            own = self.margins.columns(j, present).astype(float)
            information = layout.information((own * reference.failures[:, j, None]) @ own.mT)
            # Step 1 has done the smoothing. This prior only keeps unseen directions finite.
            ridge = RIDGE * np.diag(information) + np.where(layout.column, 1, 1 / BASELINE[0])
            self.own.append(own)
            self.ridges.append(ridge)
            self.factors.append(cho_factor(information + np.diag(ridge)))

    def coefficients(self, family: Family, theta: float, leaks: Leaks) -> Array:
        reference, found = self.reference, []
        targets = np.log(reference.latent(family, theta) / self.margins.bins.hazard[:, None, None])
        for j, (own, factor) in enumerate(zip(self.own, self.factors)):
            target = targets[:, j] - leaks.into(j, reference.covariates)
            weighted = target * reference.failures[:, j]
            found.append(cho_solve(factor, self.margins.gradient(j, weighted, own)))
            found[j] = self._improved(j, found[j], target)
        return np.concatenate(found)

    def _improved(self, risk: int, coefficients: Array, target: Array) -> Array:
        return coefficients

    def _in_observed(self, family: Family, theta: float) -> Array:
        """The coefficients' derivatives in those of step 1, all risks' joined.

        A latent log hazard is log h_j + a(H) − a(H_j), so a change in h reaches later bins too.
        """
        reference, layout = self.reference, self.reference.observed.regression.layout
        h, steps = reference.hazards, reference.latent(family, theta)
        cumulative = np.concatenate([middles(h.sum(axis=1))[:, None], middles(steps)], axis=1)
        slopes = family.elasticity(np.clip(cumulative, 1e-12, LARGEST_HAZARD), theta) - 1
        damping = np.maximum(1 + slopes[:, 1:] * steps / 2, 0.5)
        h, steps, slopes, damping, failures, columns = (
            x.astype(np.float32)
            for x in (h, steps, slopes, damping, reference.failures, reference.columns)
        )
        bins, risks, rows = h.shape
        # The derivatives of H and of each H_j in the coefficients, (risk, coefficient, row).
        total, *latent = np.zeros((1 + risks, risks, len(layout), rows), np.float32)
        sums = [np.zeros((risks * len(layout), bins, own.shape[1])) for own in self.own]
        for m, path in enumerate(layout.paths.astype(np.float32)):
            in_log_h = path[:, None] * in_bin(columns, m)[layout.column]
            half = in_log_h * (h[m, :, None] / 2)
            total += half
            for j, own in enumerate(self.own):
                change = total * slopes[m, 0]
                change -= latent[j] * slopes[m, 1 + j]
                change[j] += in_log_h
                weighted = in_bin(own, m) * (failures[m, j] / damping[m, j])
                sums[j][:, m] = change.reshape(-1, rows) @ weighted.T.astype(np.float32)
                change *= steps[m, j] / damping[m, j]
                latent[j] += change
            total += half
        parts = zip(self.factors, self.margins.layouts, sums)
        return np.vstack([cho_solve(f, own.gathered(x).T) for f, own, x in parts])

    def _in_index(self, coefficients: Array) -> Array:
        """The regression takes back what it can of the change that an index makes in the fit."""
        found = []
        for j, (own, factor) in enumerate(zip(self.own, self.factors)):
            slopes, plain = self.margins.in_index(j, coefficients, own.astype(np.float32))
            weights = (slopes * self.reference.failures[:, j]).astype(np.float32)
            sums = (plain * weights[:, :, None]) @ own.astype(np.float32).mT
            scores = self.margins.layouts[j].gathered(sums.swapaxes(1, 2))
            found.append(-cho_solve(factor, scores.reshape(-1, scores.shape[-1]).T))
        return np.vstack(found)

    def _sources(self, family: Family, theta: float) -> list[Source]:
        slopes = np.hsplit(self._in_observed(family, theta), len(self.own))
        return [(self.reference.observed, dict(enumerate(slopes)))]

    def point(self, family: Family, x: Array, leaks: Leaks) -> LatentModel:
        """At the copula's parameters `x` (group, parameter), as if nothing were uncertain."""
        members, rows = [(family.shaped(y[1:]), float(y[0])) for y in x], self.reference.rows
        (shaped, theta), margins = members[0], replace(self.margins, leaks=leaks)
        if len(members) > 1:
            shaped, theta = ByGroup(members, rows.covariates[str(rows.by)]), np.nan
        found = self.coefficients(shaped, theta, leaks)
        return LatentModel(shaped, theta, margins, found, np.zeros((len(found), len(found))))

    def fitted(
        self, family: Family, x: Array, influences: Array, leaks: Leaks, wide: Mapping[int, Wide]
    ) -> Fitted:
        """As `point`. The units have `influences` on the parameters, (parameter × group, unit).

        `wide` has the groups whose θ is not identified.
        """
        point = self.point(family, x, leaks)

        def change(group: int, parameter: int, step: float) -> Array:
            moved = x.copy()
            moved[group, parameter] += step
            return self.point(family, moved, leaks).coefficients - point.coefficients

        slopes, spans = np.zeros((len(point.coefficients), x.size)), []
        for k in np.flatnonzero(influences.any(axis=1)):
            parameter, group = divmod(int(k), len(x))
            if not parameter and group in wide:
                spans += [change(group, 0, step) / wide[group].z for step in wide[group].steps]
            else:
                step = nudge(family, x[group])
                slopes[:, k] = change(group, parameter, step) / step
        return Fitted(
            *(point, self._sources(point.family, point.theta), slopes, influences),
            np.reshape(spans, (-1, len(slopes))).T,
            *(self._in_index, self.reference.observed.index_influences),
        )
