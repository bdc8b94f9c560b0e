"""Intervals and tests for clustered rows and for sampling weights.

The weighted log-likelihood is maximised as if it were a true one. Its curvature A then misjudges
the noise, which is measured instead by J, the outer product of the independent units' scores. A
unit is a cluster, or else a subject. Estimates have the covariance A⁻¹ J A⁻¹.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from crlib.copulas import Array, Family
from crlib.sieve import penalties
from crlib.sieve.layout import Layout
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.newton import Solution, maximise
from crlib.sieve.problem import Problem
from crlib.sieve.scores import restored_products, score_products

#: The sizes, in time and in each covariate, of the margins that measure the design effect.
SMALL_BASIS = (4, 4)
#: With fewer effective parameters than this for each cluster, leverage is negligible.
LEAST_LEVERAGE = 0.005


def products_if_needed(
    likelihood: Likelihood, parameters: Array, family: Family | None, hessian: Array | None = None
) -> Array | None:
    """J. With G clusters it is enlarged, so that a 95% interval is Student's on G − 1 degrees.

    Given the `hessian`, it also allows for the clusters' leverage on the margins.
    """
    if not likelihood.sample.needs_sandwich:
        return None
    if (cluster := likelihood.sample.cluster) is None:
        return score_products(likelihood, parameters, family, by_unit=True)
    degrees = max(int(np.count_nonzero(np.bincount(cluster))) - 1, 1)
    if hessian is None or penalties.freedom(likelihood, hessian).sum() < LEAST_LEVERAGE * degrees:
        products = score_products(likelihood, parameters, family, by_unit=True)
    else:
        inverse = np.pad(penalties.inverse(-hessian[:-1, :-1]), (0, 1))
        products = restored_products(likelihood, parameters, family, inverse)
    return products * (1 + 1 / degrees) * (stdtrit(degrees, 0.975) / ndtri(0.975)) ** 2


def discounted(problem: Problem) -> Problem:
    """With weights divided by the clusters' design effect, so that they sum to an effective size.

    Penalties and knots suit the amount of information, which dependent rows would overstate. The
    design effect is the median, over a small model's uncorrelated scores, of J over its value for
    independent rows.
    """
    sample = problem.sample
    if sample.cluster is None:
        return problem
    layout = Layout(sample, problem.log_times, (SMALL_BASIS,) * len(sample.risks))
    margins = tuple(layout.proportional(j) for j in range(len(sample.risks)))
    precision = penalties.stiffest(margins, penalties.ridge(problem.subjects))
    small = (problem.pilot or problem).likelihood(margins, precision)
    fit = maximise(small, None, problem.weibull_start(margins), tolerance=penalties.TOLERANCE)
    whole = problem.likelihood(margins, precision, small)
    prior = np.diag(precision[:-1])
    by_row, by_cluster = (
        score_products(whole, fit.parameters, None, by_unit)[:-1, :-1] + prior
        for by_unit in (False, True)
    )
    whitening = np.linalg.inv(np.linalg.cholesky(by_row + 1e-6 * np.diag(np.diag(by_row))))
    informed = whitening**2 @ precision[:-1] < 0.5
    ratios = np.sum(whitening @ by_cluster * whitening, axis=1)[informed]
    effect = max(np.median(ratios), 1) if ratios.size else 1
    return Problem(replace(sample, weights=sample.counts / effect), problem.grid, problem.on_pass)


def widening(
    likelihood: Likelihood, family: Family, fit: Solution, products: Array | None
) -> float:
    """θ's variance, over what it would be if the weights counted independent subjects."""
    if products is None:
        return 1.0
    along, plain = np.append(fit.drift, 1), score_products(likelihood, fit.evaluated_at, family)
    prior = likelihood.precision @ along**2
    return float((along @ products @ along + prior) / (along @ plain @ along + prior))


def covariance(likelihood: Likelihood, fit: Solution, se: float, products: Array | None) -> Array:
    """Of all parameters, given θ's standard error and, where a sandwich is needed, J.

    The penalty counts as a prior in both cases, which allows for the bias of smoothing.
    """
    along = np.append(fit.drift, 1)
    given_theta = np.pad(penalties.inverse(-fit.hessian[:-1, :-1]), (0, 1))
    if products is None:
        return given_theta + se**2 * np.outer(along, along)
    meat = products + np.diag(likelihood.precision)
    bread = given_theta + np.outer(along, along) * (se and se / np.sqrt(along @ meat @ along))
    return bread @ meat @ bread


def null_weights(inverse: Array, products: Array, tested: Array | slice) -> Array:
    """A test of these parameters is a sum of χ²(1), weighted by this matrix's eigenvalues."""
    rows = inverse[tested]
    return np.linalg.solve(rows[:, tested], rows @ products @ rows.T)


def weighted_p(weights: Array, statistic: float) -> float:
    """Its p-value, from the scaled χ² with the same mean and variance (Satterthwaite)."""
    mean, square = np.trace(weights), np.trace(weights @ weights)
    return float(chdtrc(mean**2 / square, statistic * mean / square))
