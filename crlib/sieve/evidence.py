"""What a reader needs to judge a fit: the twin picture, the generator's shape and its reach."""

from collections.abc import Sequence

import numpy as np

from crlib.copulas import Array
from crlib.copulas.free import integrated
from crlib.copulas.table import HAZARDS, tau_lacking
from crlib.hazards.model import hazards
from crlib.sample import weighted_quantiles
from crlib.sieve.curves import joined_interval
from crlib.sieve.moments import direction_of
from crlib.sieve.reference import Reference
from crlib.sieve.twins import INDEPENDENCE, Generator, leak_terms

#: The twin picture sets a covariate to these quantiles.
LOW_AND_HIGH = (0.1, 0.9)
#: It leaves out a bin in which either value would give under this share of the usual failures.
LEAST_SUPPORT = 0.05
#: Its regression has a prior with this times the variances: next to no smoothing.
UNDERSMOOTHING = 64.0
#: The observed range of π leaves out this share of the failures at each end.
STRAGGLERS = 0.005


class Twin:
    """The reference subjects with one covariate set low and then high, seen from another risk."""

    def __init__(self, reference: Reference, risk: int, name: str) -> None:
        self.reference, self.risk, self.name = reference, risk, name
        observed, z = reference.observed, reference.rows.episodes.covariates[name]
        ends = weighted_quantiles(z, reference.rows.episodes.counts, LOW_AND_HIGH)
        ends = ends if ends[0] < ends[1] else np.array([z.min(), z.max()])
        levels = observed.sample.levels.get(name, [])
        if len(levels) > 2:  # the least and the most at risk
            ends = np.argsort(direction_of(observed, name)[observed.features.line(name)])[[0, -1]]
        self.labels = [levels[int(x)] if levels else f"{x:.3g}" for x in ends]
        self.columns = [reference.columns_at(reference.covariates | {name: x}) for x in ends]
        self.hazards = [hazards(observed.table.swapaxes(0, 1), x) for x in self.columns]
        low, high = (reference.failing(h)[:, risk] + 1e-200 for h in self.hazards)
        weights = 1 / (1 / low + 1 / high)  # the precision of a log ratio
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        fewer = np.minimum(low.sum(axis=1), high.sum(axis=1))
        self.supported = fewer > LEAST_SUPPORT * reference.failures[:, risk].sum(axis=1) + 1e-100

    def observed(self, level: float) -> tuple[Array, Array]:
        """The risk's log hazard ratio in each bin, with its band."""
        observed = self.reference.observed
        fit, layout = observed.fits[self.risk], observed.layout
        gaps = ((self.columns[1] - self.columns[0]) @ self.weights[..., None])[..., 0]
        gradient = gaps[:, layout.column] * layout.waves[layout.cosine].T
        slopes = np.linalg.solve(
            fit.information + np.diag(fit.penalty / UNDERSMOOTHING), gradient.T
        ).T
        own = slice(self.risk * len(layout), (self.risk + 1) * len(layout))
        se = np.sqrt(np.sum(slopes @ observed.score_covariance[own, own] * slopes, axis=1))
        ratio = np.where(self.supported, slopes @ fit.targets.sum(axis=0), np.nan)
        return ratio, joined_interval(ratio[None], se, level)

    def predicted(self, generator: Generator, leaks: Array) -> Array:
        """The same, as a generator and the leaks would make it."""
        block, terms = self.reference.block, []
        for columns, h in zip(self.columns, self.hazards):
            total, leak = h.sum(axis=1), list(leaks[self.risk] @ columns)
            before = np.cumsum(total, axis=0) - total + generator.lead * total[0]
            leaked = leak_terms(block, block.bins(), list(h), generator, self.risk, leak)
            terms.append(generator.term(before, total)[0] + np.array(leaked)[:, 0])
        return np.where(self.supported, np.sum((terms[0] - terms[1]) * self.weights, 1), np.nan)


def kendall(generators: Sequence[Generator], s: Array) -> tuple[Array, Array]:
    """K(s) = P(C(U, V) ≤ s) = s (1 + H w) for the first generator, and the range over all."""
    H = -np.log(s)
    each = [s * (1 + H * np.interp(H, HAZARDS, integrated(x.a(HAZARDS))[1])) for x in generators]
    return each[0], np.stack([np.min(each, axis=0), np.max(each, axis=0)], axis=-1)


def reach(reference: Reference, generator: Generator, parametric: bool) -> tuple[Array, float]:
    """The range of π in which nearly all failures occur, and the share of τ's integral outside.

    A free generator's tail may be a wild guess that leaves little of the integral there, so its
    share is at least that under independence.
    """
    first, last = reference.reached(np.array([STRAGGLERS, 1 - STRAGGLERS]), generator.lead)
    outside = (first > HAZARDS) | (last < HAZARDS)
    ws = (integrated(x.a(HAZARDS))[1] for x in (generator, INDEPENDENCE)[: 2 - parametric])
    return np.exp([-last, -first]), max(tau_lacking(w * outside) / tau_lacking(w) for w in ws)
