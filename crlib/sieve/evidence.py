"""What a reader needs to judge a fit: the twin picture, the generator's shape and its reach."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from crlib.copulas import FAMILIES, Array, Family
from crlib.copulas.table import HAZARDS, tau_lacking
from crlib.curves import incidence
from crlib.hazards.observed import Observed
from crlib.sample import weighted_quantiles
from crlib.sieve.equation import nudge
from crlib.sieve.model import LatentModel
from crlib.sieve.reference import Reference
from crlib.sieve.twins import ByGroup, Leaks, dependence_term, latent_steps, leak_term
from crlib.survival import standard_errors, wald_interval

#: The twin picture sets a covariate to these quantiles.
LOW_AND_HIGH = (0.1, 0.9)
#: It leaves out a bin in which either value would give under this share of the usual failures.
LEAST_SUPPORT = 0.05
#: The observed range of π leaves out this share of the failures at each end.
STRAGGLERS = 0.005
#: Curves for the summary and the plots are averaged over this many rows.
CURVE_ROWS = 2_000


class Twin:
    """The reference rows with one covariate set low and then high, seen from another risk."""

    def __init__(self, reference: Reference, risk: int, name: str) -> None:
        self.reference, self.risk, self.name = reference, risk, name
        self.values, count = self._low_and_high(), len(reference.rows)
        self.covariates = [reference.covariates | {name: np.full(count, z)} for z in self.values]
        self.columns = list(map(reference.columns_at, self.covariates))
        self.hazards = [reference.hazards_at(x) for x in self.columns]
        low, high = (reference.expected_failures(h)[:, risk] + 1e-200 for h in self.hazards)
        weights = 1 / (1 / low + 1 / high)  # the precision of a log ratio
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        usual, fewer = reference.failures[:, risk], np.minimum(low.sum(axis=1), high.sum(axis=1))
        self.supported = fewer > LEAST_SUPPORT * usual.sum(axis=1) + 1e-100

    def _low_and_high(self) -> Array:
        """For a category, the levels with the lowest and the highest hazard of its own risk."""
        rows, name = self.reference.rows.episodes, self.name
        z = rows.covariates[name]
        if len(rows.levels.get(name, ())) > 2:
            line = self.reference.directions[list(rows.risk_of).index(name)]
            features = self.reference.observed.features
            effect = line @ features.columns(features.blocks(rows.covariates))[0]
            return z[[effect.argmin(), effect.argmax()]]
        ends = weighted_quantiles(z, rows.counts, LOW_AND_HIGH)
        return ends if ends[0] < ends[1] else np.array([z.min(), z.max()])

    @property
    def labels(self) -> list[str]:
        levels = self.reference.rows.levels.get(self.name)
        return [levels[int(z)] if levels else f"{z:.3g}" for z in self.values]

    def observed(self, level: float) -> tuple[Array, Array]:
        """The risk's log hazard ratio in each bin, with its band, and with hardly any smoothing."""
        observed, risk = self.reference.observed, self.risk
        regression, layout = observed.regression, observed.regression.layout
        gaps = ((self.columns[1] - self.columns[0]) @ self.weights[..., None])[..., 0]
        gradient = gaps[:, layout.column] * layout.paths
        errors = observed.errors({risk: gradient})
        se = np.linalg.norm(errors.influences, axis=1)
        smooth = gradient @ regression.coefficients()[risk]
        ratio = np.where(self.supported, smooth + errors.shift, np.nan)
        return ratio, wald_interval(ratio, se, level)

    def predicted(self, family: Family, theta: float, leaks: Leaks) -> Array:
        """The ratio at which the twin would be the same for both values."""
        terms = []
        for h, covariates in zip(self.hazards, self.covariates):
            terms.append(dependence_term(family, theta, h))
            if np.any(leak := leaks.into(self.risk, covariates)):
                steps = np.array([x[self.risk] for x in latent_steps(family, theta, h)])
                terms[-1] += leak_term(family, theta, steps, leak)
        return np.where(self.supported, np.sum((terms[0] - terms[1]) * self.weights, 1), np.nan)


def kendall(
    family: Family, x: Array, covariance: Array, s: Array, level: float
) -> tuple[Array, Array]:
    """K(s) = P(C(U, V) ≤ s) = s (1 + H w), and its band by the delta method on log w."""
    H, step = -np.log(s), nudge(family, x)
    w, *moved = (family.shaped(y[1:]).w(H, y[0]) for y in (x, *(x + step * np.eye(len(x)))))
    sd = standard_errors(np.log(np.divide(moved, w)).T / step, covariance)
    spread = np.exp(np.clip(ndtri((1 + level) / 2) * np.outer(sd, [-1, 1]), -50, 50))
    return s * (1 + H * w), np.minimum(s[:, None] * (1 + (H * w)[:, None] * spread), 1)


class Reach(NamedTuple):
    """The cumulative hazards between which nearly all failures occur."""

    first: float
    last: float

    @classmethod
    def of(cls, observed: Observed) -> "Reach":
        part = max(observed.parts, key=lambda x: np.count_nonzero(x.spells.cause))
        H, middle = np.zeros(len(part.rows)), (part.spells.low + part.spells.high) / 2
        running = part.running()
        for m, window in enumerate(part.windows[: np.count_nonzero(part.present)]):
            total = part.hazards(observed.table, m).sum(axis=0)
            H[window] = part.gathered(
                m, running, total * np.clip(middle[window] - part.begin(m), 0, 1)
            )
        weights, ends = part.weights * (part.spells.cause > 0), [STRAGGLERS, 1 - STRAGGLERS]
        return cls(*weighted_quantiles(H, weights, ends))

    def extrapolated_share(self, family: Family, theta: float) -> float:
        """Of the integral that gives τ.

        A free generator's tail may be a wild guess that leaves little of the integral there, so its
        share is at least that under independence.
        """
        w = family.w(HAZARDS, theta)
        share = tau_lacking(w * ((self.first > HAZARDS) | (self.last < HAZARDS))) / tau_lacking(w)
        floor = 0.0 if family.parametric else self.extrapolated_share(FAMILIES["clayton"], 0.0)
        return max(share, floor)


def mean_survival(
    observed: Observed, model: LatentModel, t: Array, level: float
) -> tuple[Array, Array]:
    """With its band, at the recorded failure times `t`. Covariates keep their first values."""
    rows, grid = observed.sample.thinned(CURVE_ROWS), observed.grid
    return model.at(rows.covariates).mean_survival(rows.counts, grid.end[grid.interval(t)], level)


@np.errstate(invalid="ignore", divide="ignore")
def fitted_incidence(observed: Observed, model: LatentModel, t: Array) -> Array:
    """What Aalen–Johansen should give at the recorded failure times `t`, if the model holds.

    Fitted hazards are averaged over those at risk, which respects censoring and delayed entry.
    """
    sample, grid = observed.sample.thinned(CURVE_ROWS), observed.grid
    edges = np.append(observed.bins.edges[0], grid.end[grid.interval(t)])
    if isinstance(model.family, ByGroup):
        codes = sample.covariates[str(sample.by)][:, None]
        model = replace(model, family=ByGroup(model.family.members, codes))
    changes = sample.changes and sample.changes.moved_to(observed.bins.edges)
    pi, failing = model.at(sample.covariates, changes).cell_probabilities(edges)
    at_risk = sample.counts[:, None] * (sample.time[:, None] > np.append(-1, t[:-1]))
    if sample.entry is not None:
        at_risk *= sample.entry[:, None] < edges[1:]
    expected = np.sum(np.nan_to_num(failing / pi[:, :-1]) * at_risk, axis=1)
    return incidence(np.nan_to_num(expected / at_risk.sum(axis=0)))
