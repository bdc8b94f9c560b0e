"""The whole sieve analysis: margins, then each family's maximum, interval and diagnostics."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtri
from threadpoolctl import ThreadpoolController

from crlib.copulas import Array, Family
from crlib.sieve import diagnostics, overfit, penalties
from crlib.sieve.baseline import Baseline
from crlib.sieve.layout import Sizes
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.model import Model
from crlib.sieve.newton import FINE, ROUGH, FitFailure, Solution, maximise
from crlib.sieve.problem import Problem
from crlib.sieve.profile import Profile, independence_p_value
from crlib.sieve.support import censored_early

CHECKS = ("exclusion_p", "theta_by_basis")
#: A pilot with this log-likelihood ratio has p < 1e-14, and a fit to all rows would add nothing.
SETTLED_RATIO = 30.0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Batches are too small to gain from threaded BLAS, whose sums also vary with the threads."""
    return _controller().limit(limits=1)


@dataclass(frozen=True)
class Estimate:
    model: Model
    profile: Profile
    #: Named as in the result of `crlib.fit`.
    values: dict[str, float | bool | Array]


def _at_independence(parameters: Array, family: Family) -> Array:
    return np.append(parameters[:-1], family.independence)


class Sieve:
    """One sample's margins, which every family shares. `sizes` fixes the bases."""

    def __init__(self, problem: Problem, sizes: Sizes | None, form: str) -> None:
        self.problem, self.sizes, self.form = problem, sizes, form
        self.baseline = Baseline.of(problem, sizes, form)
        stage = self.baseline.stage
        self.likelihood = stage.likelihood_of(problem)
        self.checks = diagnostics.Checks(self.baseline, self.likelihood)
        hessian = stage.scaled(stage.null.hessian, problem, self.likelihood)
        #: The margins' effective number of parameters.
        self.freedom = penalties.freedom(self.likelihood, hessian).sum()

    def _maximum(self, family: Family) -> tuple[Likelihood, Solution, float]:
        """The likelihood corrected for overfitting, and its maximum.

        A large sample's pilot leads the way. Last comes the pilot's log-likelihood ratio to
        independence, scaled to the whole sample, if that settles the test; else zero.
        """
        stage, ratio = self.baseline.stage, 0.0
        start = _at_independence(stage.null.parameters, family)
        gain, near = overfit.measure(stage.likelihood, family, start)
        small, likelihood = stage.likelihood.tilted(gain), self.likelihood.tilted(gain)
        near = maximise(small, family, near.parameters, tolerance=ROUGH, borrowed=near.hessian)
        if stage.problem is not self.problem:
            if near.value - stage.null.value > SETTLED_RATIO:
                ratio = (near.value - stage.null.value) * len(self.problem.sample)
                ratio /= len(stage.problem.sample)
            near = maximise(likelihood, family, stage.cautious(near), tolerance=ROUGH, reuse=True)
        # The last Newton step is taken anyway, and from this close it is all but exact.
        return likelihood, maximise(likelihood, family, near.parameters, tolerance=ROUGH), ratio

    @cached_property
    def _null(self) -> Solution:
        """The maximum under independence."""
        stage = self.baseline.stage
        if stage.problem is self.problem:
            return stage.null
        start = stage.cautious(stage.null)
        return maximise(self.likelihood, None, start, tolerance=ROUGH, reuse=True)

    def estimate(self, family: Family, level: float, checks: Collection[str]) -> Estimate:
        """`checks` names those of `CHECKS` to compute; each takes further fits."""
        likelihood, whole, ratio = self._maximum(family)
        best, tilt = whole, likelihood.tilt
        null = replace(self.baseline.stage.null, value=best.value - ratio) if ratio else self._null
        null = replace(null, parameters=_at_independence(null.parameters, family))
        problem = censored_early(self.problem, likelihood, family, whole)
        if problem is not self.problem:
            likelihood = problem.likelihood(likelihood.margins, likelihood.precision).tilted(tilt)
            best = maximise(likelihood, family, whole.parameters, tolerance=FINE)
            null = maximise(likelihood, family, null.parameters, tolerance=ROUGH, free=False)
        profile = Profile.trace(likelihood, family, best, level, null)
        best, interval = profile.best, profile.interval(level)
        whole = best if problem is self.problem else whole  # families are compared on the same data
        loglik = whole.value + likelihood.penalty(whole.parameters)
        se = _standard_error(family, best, interval, level)
        share = self.checks.exclusion_share(problem, family, best)
        relevant = diagnostics.is_relevant(self.baseline.relevance, problem.sample)
        layout = self.baseline.layout
        values: dict[str, float | bool | Array] = {
            "theta": best.theta,
            "theta_se": se,
            "theta_ci": np.array(interval),
            "on_boundary": best.theta in family.search,
            "converged": profile.converged and null.converged,
            "censored_early": float(np.sum(self.problem.sample.events()[1:]))
            - float(np.sum(problem.sample.events()[1:])),
            "loglik": loglik,
            "aic": 2 * (self.freedom + 1 - loglik),
            "independence_p": independence_p_value(family, best, null),
            "exclusion_share": share,
            "identified": bool(relevant and share >= diagnostics.LEAST_SHARE),
            "basis_size": np.array(
                [(t.size, own[0].size if own else 1) for t, own in zip(layout.times, layout.own)]
            ),
        }
        if "exclusion_p" in checks:
            values["exclusion_p"] = self.checks.exclusion_p(problem, family, best, tilt)
        if "theta_by_basis" in checks:
            values["theta_by_basis"] = np.array(
                [self._changed(likelihood, family, best, c) for c in diagnostics.BASIS_CHANGES]
            )
        drift = np.append(best.drift, 1)
        covariance = np.pad(penalties.inverse(-best.hessian[:-1, :-1]), (0, 1))
        covariance += se**2 * np.outer(drift, drift)
        model = Model(family, likelihood.margins, best.parameters, covariance)
        return Estimate(model, profile, values)

    @cached_property
    def _resized(self) -> dict[int, "Sieve"]:
        return {}

    def _changed(self, likelihood: Likelihood, family: Family, best: Solution, by: int) -> float:
        """θ on margins that are `by` steps more flexible."""
        if not by:
            return best.theta
        if self.sizes is None:
            return diagnostics.theta_under_penalties(likelihood, family, best, by)
        try:
            if by not in self._resized:
                sizes = tuple((max(time + by, 2), max(z + by, 2)) for time, z in self.sizes)
                self._resized[by] = Sieve(self.problem, sizes, self.form)
            found = self._resized[by].estimate(family, 0.5, ()).profile.best
        except FitFailure:
            return np.nan
        return found.theta if found.converged else np.nan


def _standard_error(
    family: Family, best: Solution, interval: tuple[float, float], level: float
) -> float:
    """From the curvature; on a boundary that says little, so there from the interval."""
    if best.information > 0 and best.theta not in family.search:
        return best.information**-0.5
    return max(interval[1] - best.theta, best.theta - interval[0]) / ndtri((1 + level) / 2)
