"""J, the sum of the outer products of the scores (gradients) of subjects or of clusters."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from crlib.copulas import Array, Family
from crlib.sieve.contribution import Contribution, Factors, pulls
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.spells import Batch


def _scores(
    likelihood: Likelihood, weights: Array, factors: list[Factors], found: Contribution
) -> Array:
    """Each row's gradient times its weight, without the penalty. Shape (parameter, row)."""
    scores = np.empty((likelihood.size, len(weights)), np.float32)
    in_copula = scores[likelihood.shape.start :]
    in_copula[:] = weights * np.atleast_2d(found.term.first[-1])[: len(in_copula)]
    for j, (margin, each) in enumerate(zip(likelihood.margins, factors)):
        parts = [times * (weights * first) for times, first in pulls(found, j, each)]
        features = each.features.astype(np.float32)
        margin.design(features, sum(parts[1:], parts[0]), scores[likelihood.risks[j]].ravel())
    scores[:, ~np.isfinite(scores[-1])] = 0  # rows that these parameters make impossible
    return scores


def _changes(
    likelihood: Likelihood, factors: list[Factors], found: Contribution, steps: Array
) -> Contribution:
    """How the derivatives in `found` change when each row's margins take that row's `steps`."""

    def moved(risk: int, times: Array) -> Array:
        own = steps[likelihood.risks[risk]]
        design = likelihood.margins[risk].design(factors[risk].features, times, np.empty(own.size))
        return np.einsum("pn,pn->n", design, own)

    ends = range((len(found.term.first) - 1) // len(factors))  # an entry term may use only one
    etas = [moved(j, each.times[end]) for end in ends for j, each in enumerate(factors)]
    first = [
        sum(found.term.second.get((min(i, k), max(i, k)), 0) * eta for k, eta in enumerate(etas))
        for i in range(len(etas) + 1)
    ]
    in_slope = [-(bend**2) * moved(j, factors[j].slopes) for j, bend in enumerate(found.bend)]
    return found._replace(term=found.term._replace(first=first), in_slope=in_slope)


def _by_unit(scores: Array, units: Array) -> tuple[Array, Array]:
    """The units that are present, and the sum of each one's scores. Shape (unit, parameter)."""
    present, index = np.unique(units, return_inverse=True)
    belongs = np.ones(len(index), np.float32), (index, np.arange(len(index)))
    return present, csr_array(belongs, (len(present), len(index))) @ scores.T


def score_products(
    likelihood: Likelihood, parameters: Array, family: Family | None, by_unit: bool = False
) -> Array:
    """Weights count subjects, unless the sum is `by_unit`; see `crlib.sieve.sandwich`."""
    sample, size = likelihood.sample, likelihood.size
    units, copies = np.arange(len(sample)), sample.counts
    if by_unit and sample.cluster is not None:
        units, copies = sample.cluster, np.ones_like(copies)
    elif by_unit and sample.copies is not None:
        copies = sample.copies
    # A unit that has several rows, or is in several batches, has its parts added up first.
    split = np.bincount(np.concatenate([units[batch.rows] for batch in likelihood.batches])) > 1
    place = np.cumsum(split) - 1

    def work(batch: Batch, *terms: Any) -> tuple[Array, tuple[Array, Array] | None]:
        scores = _scores(likelihood, batch.weights / np.sqrt(copies[batch.rows]), *terms)
        if not (later := split[units[batch.rows]]).any():
            return scores @ scores.T, None
        alone, rest = scores[:, ~later], scores if later.all() else scores[:, later]
        return alone @ alone.T, _by_unit(rest, place[units[batch.rows[later]]])

    total, gathered = np.zeros((size, size)), np.zeros((split.sum(), size), np.float32)
    for products, parts in likelihood.map_batches(work, parameters, family):
        total += products
        if parts:
            gathered[parts[0]] += parts[1]
    return total + gathered.T @ gathered


def restored_products(
    likelihood: Likelihood, parameters: Array, family: Family | None, inverse: Array
) -> Array:
    """The clusters' J, with what the fit took from each cluster's score given back.

    A cluster with the score s and the information A draws the estimate towards itself, which
    shrinks s. As in Mancl and DeRouen's correction, to first order, s becomes s + A V s,
    where V is the `inverse` of all the information.
    """
    cluster = likelihood.sample.cluster
    assert cluster is not None
    sums = np.zeros((cluster.max() + 1, likelihood.size))

    def plain(batch: Batch, *terms: Any) -> tuple[Array, Array]:
        return _by_unit(_scores(likelihood, batch.weights, *terms), cluster[batch.rows])

    def taken(batch: Batch, factors: list[Factors], found: Contribution) -> tuple[Array, Array]:
        changes = _changes(likelihood, factors, found, steps[cluster[batch.rows]].T)
        return plain(batch, factors, changes)

    for present, parts in likelihood.map_batches(plain, parameters, family):
        sums[present] += parts
    steps = -sums @ inverse
    for present, parts in likelihood.map_batches(taken, parameters, family, curved=True):
        sums[present] += parts
    return sums.T @ sums
