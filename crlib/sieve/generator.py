"""What a fit says of its generator: Kendall's function, its reach, and a test of the family."""

import numpy as np
from scipy.special import ndtri

from crlib.copulas import Array, Family
from crlib.copulas.free import Departures, terms
from crlib.copulas.local import HAZARDS, tau_lacking
from crlib.sieve import penalties, sandwich
from crlib.sieve.bases import Rows
from crlib.sieve.diagnostics import ROWS_PER_PARAMETER, SHARE_ROWS
from crlib.sieve.likelihood import Likelihood, no_tilt
from crlib.sieve.model import LARGEST_ETA, Model
from crlib.sieve.newton import Solution
from crlib.sieve.problem import Problem
from crlib.sieve.scores import score_products

#: The observed range of π leaves out this share of the failures at each end.
STRAGGLERS = 0.005
#: The test looks along the level and these of the free generator's terms. The tail term is left
#: out: it rests on the earliest failures, where the margins' errors bias its score.
TESTED, TESTED_PRECISION = slice(1, 3), np.array([1.0, 1.0, 8.0])
#: Noise in the margins widens the score, by about this times parameters/failures in simulations.
WIDENING = 10.0


def kendall(model: Model, s: Array, level: float) -> tuple[Array, Array]:
    """K(s) = P(C(U, V) ≤ s) = s (1 + H w), and its band by the delta method on log w."""
    H, theta, own = -np.log(s), model.parameters[-1], slice(model.risks[-1].stop, None)
    local, w = model.family.local(H, theta), model.family.w(H, theta)
    gradient = np.atleast_2d(local.q / (H * w) - local.a_p)
    sd = np.sqrt(np.sum(model.covariance[own, own] @ gradient * gradient, axis=0))
    spread = np.exp(np.clip(ndtri((1 + level) / 2) * np.outer(sd, [-1, 1]), -50, 50))
    return s * (1 + H * w), np.minimum(s[:, None] * (1 + (H * w)[:, None] * spread), 1)


def extrapolation(problem: Problem, model: Model) -> tuple[float, Array]:
    """The share of τ's integral that lies outside the observed range of π, and that range."""
    sample, theta = problem.sample, model.parameters[-1]
    failed = sample.take(np.flatnonzero((sample.cause > 0) & (sample.time > 0))).thinned(2000)
    rows, log_time = Rows(failed.covariates), np.log(failed.time)
    etas = [
        np.sum(m.table(model.parameters[own]) @ m.features(rows) * m.times(log_time)[0], axis=0)
        for m, own in zip(model.margins, model.risks)
    ]
    joint = model.family.joint_hazard_of(np.exp(np.minimum(etas, LARGEST_ETA)), theta)
    ends = [STRAGGLERS, 1 - STRAGGLERS]
    first, last = np.quantile(joint, ends, weights=failed.counts, method="inverted_cdf")
    w = model.family.w(HAZARDS, theta)
    outside = tau_lacking(w * ((first > HAZARDS) | (last < HAZARDS)))
    return outside / tau_lacking(w), np.exp([-last, -first])


def family_p(problem: Problem, likelihood: Likelihood, family: Family, best: Solution) -> float:
    """A score test towards the free generator, under its penalties. It needs no refit."""
    if not (family.parametric and best.converged):
        return np.nan
    departures = Departures(family, best.theta, terms(TESTED.stop)[TESTED])
    wider = likelihood.tilted(no_tilt).with_shape(TESTED_PRECISION)
    parameters = np.insert(best.parameters, [-1] * len(TESTED_PRECISION), 0)
    if (found := wider(parameters, departures, borrowed=np.empty(0))) is None:
        return np.nan
    part = problem.part(max(SHARE_ROWS, ROWS_PER_PARAMETER * wider.size)) or problem
    fewer = part.likelihood(wider.margins, wider.precision, wider)
    products = score_products(fewer, parameters, departures) * problem.subjects / part.subjects
    inverse = penalties.inverse(products + np.diag(wider.precision))
    step, covariance = inverse[wider.shape] @ found.gradient, inverse[wider.shape, wider.shape]
    used = 1 - wider.precision * np.diag(inverse)
    statistic = step @ np.linalg.solve(covariance, step)
    statistic /= 1 + WIDENING * used.sum() / problem.sample.events()[1:].sum()
    if (by_unit := sandwich.products_if_needed(wider, parameters, departures)) is None:
        return sandwich.weighted_p(np.eye(len(step)) - covariance * TESTED_PRECISION, statistic)
    return sandwich.weighted_p(sandwich.null_weights(inverse, by_unit, wider.shape), statistic)
