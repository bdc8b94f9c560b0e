"""The whole sieve analysis for one family: basis, maximum, profile and diagnostics."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri
from threadpoolctl import ThreadpoolController

from crlib.copulas import Array, Family
from crlib.sieve import diagnostics
from crlib.sieve.model import Model
from crlib.sieve.problem import FINE, ROUGH, Problem, Sizes
from crlib.sieve.profile import Profile, independence_p_value
from crlib.sieve.selection import select
from crlib.sieve.support import censored_early

CHECKS = ("exclusion_p", "theta_by_basis")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Blocks are too small to gain from threaded BLAS, whose sums also vary with the threads."""
    return _controller().limit(limits=1)


@dataclass(frozen=True)
class Estimate:
    model: Model
    profile: Profile
    #: Named as in the result of `crlib.fit`.
    values: dict[str, float | bool | Array]


def estimate(
    problem: Problem, family: Family, sizes: Sizes | None, level: float, checks: Collection[str]
) -> Estimate:
    """`checks` names those of `CHECKS` to compute; each takes further fits."""
    # The last Newton step is taken anyway, and in a large sample it is all but exact.
    fine = 300 * FINE if problem.pilot else FINE
    if sizes is None:
        sizes, rough = select(problem, family)
        best = problem.refit(rough.margins, family, rough, fine)
    else:
        best = problem.first_fit(problem.margins(sizes), family, fine)
    everything, whole = problem, best
    problem = censored_early(everything, family, whole)
    if problem is not everything:
        best = problem.refit(whole.margins, family, whole, fine)
    # Far from independence the p-value is tiny, and a rougher fit under the null will do.
    distance = (best.theta - family.independence) ** 2 * best.information
    rough_enough = ROUGH if distance < 100 else distance / (20 if distance < 400 else 2)
    null = problem.first_fit(best.margins, family, rough_enough, free=False)
    profile = Profile.trace(problem.likelihood(best.margins), family, best, level, null)
    best, (low, high) = profile.best, profile.interval(level)

    on_boundary = best.theta in family.search
    if best.information > 0 and not on_boundary:
        se = best.information**-0.5
    else:  # the curvature says little there, so take the scale from the interval
        se = max(high - best.theta, best.theta - low) / ndtri((1 + level) / 2)
    drift = np.append(best.drift, 1)
    covariance = np.pad(np.linalg.inv(-best.hessian[:-1, :-1]), (0, 1)) + se**2 * np.outer(
        drift, drift
    )
    whole = best if problem is everything else whole  # families are compared on the same data
    loglik = whole.value - problem.likelihood(best.margins).penalty(whole.parameters).value
    values: dict[str, float | bool | Array] = {
        "theta": best.theta,
        "theta_se": se,
        "theta_ci": np.array([low, high]),
        "on_boundary": on_boundary,
        "converged": profile.converged and null.converged,
        "censored_early": float(np.sum(everything.events - problem.events)),
        "loglik": loglik,
        "aic": 2 * (best.degrees_of_freedom - loglik),
        "independence_p": independence_p_value(family, best, null),
        "basis_size": np.array([margin.shape for margin in best.margins]),
    }
    if "exclusion_p" in checks:
        values["exclusion_p"] = diagnostics.exclusion(problem, family, best)
    if "theta_by_basis" in checks:
        values["theta_by_basis"] = diagnostics.theta_by_basis(problem, family, sizes, best)
    return Estimate(Model(family, best.margins, best.parameters, covariance), profile, values)
