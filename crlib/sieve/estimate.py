"""The whole sieve analysis for one family: basis, maximum, profile and diagnostics."""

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
    problem: Problem, family: Family, sizes: Sizes | None, level: float, checks: bool
) -> Estimate:
    if sizes is None:
        sizes, rough = select(problem, family)
    else:
        rough = problem.first_fit(problem.margins(sizes), family)
    best = problem.refit(rough.margins, family, rough, FINE)
    # Far from independence the p-value is tiny, and a rougher fit under the null will do.
    distance = (best.theta - family.independence) ** 2 * best.information
    null = problem.first_fit(best.margins, family, ROUGH if distance < 100 else 1.0, free=False)
    profile = Profile.trace(problem.likelihood(best.margins), family, best, level, null)
    best, (low, high) = profile.best, profile.interval(level)

    on_boundary = best.theta in family.search
    if best.information > 0 and not on_boundary:
        se = best.information**-0.5
    else:  # the curvature says little there, so take the scale from the interval
        se = max(high - best.theta, best.theta - low) / ndtri((1 + level) / 2)
    drift = np.append(best.drift, 1)
    covariance = np.pad(np.linalg.inv(best.precision), (0, 1)) + se**2 * np.outer(drift, drift)
    loglik = best.value - problem.likelihood(best.margins).penalty(best.parameters).value
    values: dict[str, float | bool | Array] = {
        "theta": best.theta,
        "theta_se": se,
        "theta_ci": np.array([low, high]),
        "on_boundary": on_boundary,
        "converged": profile.converged and null.converged,
        "loglik": loglik,
        "aic": 2 * (best.degrees_of_freedom - loglik),
        "independence_p": independence_p_value(family, best, null),
        "basis_size": np.array([margin.shape for margin in best.margins]),
    }
    if checks:
        values["exclusion_p"] = diagnostics.exclusion(problem, family, best)
        values["theta_by_basis"] = diagnostics.theta_by_basis(problem, family, sizes, best)
    return Estimate(Model(family, best.margins, best.parameters, covariance), profile, values)
