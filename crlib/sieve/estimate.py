"""The whole sieve analysis: margins, then each family's maximum, interval and diagnostics."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from crlib.copulas import Array, Family
from crlib.copulas.free import shape_precision
from crlib.sieve import diagnostics, generator, overfit, penalties, sandwich
from crlib.sieve.baseline import Baseline
from crlib.sieve.diagnostics import is_relevant
from crlib.sieve.effects import effect_rows
from crlib.sieve.layout import Sizes
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.model import Model
from crlib.sieve.newton import ROUGH, FitFailure, Solution, maximise
from crlib.sieve.problem import Problem
from crlib.sieve.profile import Profile
from crlib.sieve.support import censored_early

CHECKS = ("exclusion_p", "family_p", "theta_by_basis")
#: A pilot with this log-likelihood ratio has p < 1e-14, and a fit to all rows would add nothing.
SETTLED_RATIO = 30.0
Lead = tuple[overfit.Gain, Solution, list[Solution]]
#: Named as in the result of `crlib.fit`.
Values = dict[str, float | bool | Array]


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
    values: Values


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
        self.exclusion_se = self.checks.exclusion_se(problem)
        #: The margins' effective number of parameters.
        self.freedom = penalties.freedom(self.likelihood, hessian).sum()

    def _with_shape(self) -> "Sieve":
        """The same margins, with room for the free generator."""
        other, precision = copy(self), shape_precision(self.problem.sample.events()[1:].sum())
        other.baseline = replace(self.baseline, stage=self.baseline.stage.with_shape(precision))
        other.likelihood = self.likelihood.with_shape(precision)
        other.checks = diagnostics.Checks(other.baseline, other.likelihood)
        vars(other).pop("_null", None)
        return other

    def _on(self, problem: Problem) -> Likelihood:
        whole = problem is self.problem
        return self.likelihood if whole else self.baseline.stage.likelihood_of(problem)

    def _lead(self, problem: Problem, family: Family, irregular: float) -> Lead:
        """Free θ from independence; in a large sample, on its pilot."""
        small = self._on(problem.pilot or problem)
        start = _at_independence(self.baseline.stage.null.parameters, family)
        gain, walked = overfit.measure(small, family, start, irregular)
        near = walked[0]
        if near.theta > 1.5 * irregular:
            borrowed, start = near.hessian, near.parameters
            near = maximise(small.tilted(gain), family, start, tolerance=ROUGH, borrowed=borrowed)
        return gain, near, walked

    def _maximum(self, family: Family) -> tuple[Problem, Likelihood, list[Solution]]:
        """The rows used, their corrected likelihood, and fits: the best, independence, others."""
        stage, problem = self.baseline.stage, self.problem
        # Rounded times are regular: an interval's probability does not vanish as a density does.
        irregular = family.irregular_below if problem.grid.ties == "exact" else -np.inf
        gain, near, walked = self._lead(problem, family, irregular)
        if near.theta < irregular:
            problem = censored_early(problem, self.likelihood, family, near)
            gain, near, walked = self._lead(problem, family, -np.inf)
        likelihood, ratio = self._on(problem).tilted(gain), near.value - stage.null.value
        if problem.pilot:
            near = maximise(likelihood, family, stage.cautious(near), tolerance=ROUGH, reuse=True)
        # The last Newton step is taken anyway, and from this close it is all but exact.
        best = maximise(likelihood, family, near.parameters, tolerance=ROUGH)
        if problem is not self.problem:
            null = self._independent(problem)
        elif problem.pilot and ratio > SETTLED_RATIO:
            ratio *= problem.subjects / problem.pilot.subjects
            null = replace(stage.null, value=best.value - ratio)
        else:
            null = self._null
        null = replace(null, parameters=_at_independence(null.parameters, family))
        return problem, likelihood, [best, null, *([] if problem.pilot else walked)]

    def _independent(self, problem: Problem) -> Solution:
        stage = self.baseline.stage
        if problem is stage.problem:
            return stage.null
        start = stage.cautious(stage.null)
        return maximise(self._on(problem), None, start, tolerance=ROUGH, reuse=True)

    @cached_property
    def _null(self) -> Solution:
        return self._independent(self.problem)

    def estimate(self, family: Family, level: float, checks: Collection[str]) -> Estimate:
        """`checks` names those of `CHECKS` to compute; each takes further fits."""
        sieve = self if family.parametric else self._with_shape()
        return sieve._estimate(family, level, checks)

    def _estimate(self, family: Family, level: float, checks: Collection[str]) -> Estimate:
        problem, likelihood, (best, null, *others) = self._maximum(family)
        products = sandwich.products_if_needed(likelihood, best.evaluated_at, family, best.hessian)
        widening = sandwich.widening(likelihood, family, best, products)
        profile = Profile.trace(likelihood, family, best, level, [null, *others], widening)
        best, se = profile.best, profile.standard_error(level)
        covariance = sandwich.covariance(likelihood, best, se, products)
        model = Model.of(family, likelihood.margins, best.parameters, covariance)
        loglik = self._loglik(problem, likelihood, family, best)
        freedom = 1 + penalties.freedom(likelihood, best.hessian)[likelihood.shape.start :].sum()
        cut = self.problem.sample.observed_events() - problem.sample.observed_events()
        values: Values = {
            "theta": best.theta,
            "theta_se": se,
            "theta_ci": np.array(profile.interval(level)),
            "on_boundary": best.theta in family.search,
            "converged": profile.converged and null.converged,
            "censored_early": float(cut[1:].sum()),
            "loglik": loglik,
            "aic": 2 * (self.freedom + widening * freedom - loglik),
            "independence_p": profile.independence_p(null, freedom),
            "basis_size": self.baseline.layout.sizes,
            **self._identification(problem, family, best),
            **self._checked(problem, likelihood, family, best, checks),
        }
        values["extrapolated_share"], values["pi_range"] = generator.extrapolation(problem, model)
        return Estimate(model, profile, values)

    def _loglik(
        self, problem: Problem, likelihood: Likelihood, family: Family, best: Solution
    ) -> float:
        """Without the penalty, and on all the rows, so that families can be compared."""
        if problem is not self.problem:
            uncut = self.likelihood.tilted(likelihood.tilt)
            best = maximise(uncut, family, best.parameters, tolerance=ROUGH, free=False)
        return best.value + likelihood.penalty(best.parameters)

    def _identification(self, problem: Problem, family: Family, best: Solution) -> Values:
        share = self.checks.exclusion_share(problem, family, best)
        strong = share >= diagnostics.LEAST_SHARE and self.exclusion_se <= diagnostics.LARGEST_SE
        tested = self.baseline.relevance[list(map(bool, self.baseline.layout.own))]
        return {"exclusion_share": share, "identified": bool(strong and is_relevant(tested))}

    def _checked(
        self,
        problem: Problem,
        likelihood: Likelihood,
        family: Family,
        best: Solution,
        checks: Collection[str],
    ) -> Values:
        values: Values = {}
        if "exclusion_p" in checks:
            values |= self.checks.leak_tests(problem, family, best, likelihood.tilt)
        if "family_p" in checks:
            values["family_p"] = generator.family_p(problem, likelihood, family, best)
        if "theta_by_basis" in checks:
            values["theta_by_basis"] = np.array(
                [self._changed(likelihood, family, best, c) for c in diagnostics.BASIS_CHANGES]
            )
        return values

    def assuming_independence(self) -> tuple[Array, Array]:
        """The margins' coefficients if the risks are independent, and their covariance."""
        null = self._null
        products = sandwich.products_if_needed(
            self.likelihood, null.evaluated_at, None, null.hessian
        )
        covariance = sandwich.covariance(self.likelihood, null, 0.0, products)
        return null.parameters[:-1] * (1 if null.converged else np.nan), covariance[:-1, :-1]

    def effect_rows(self) -> Array:
        return effect_rows(self.problem.sample, self.likelihood.margins, self.problem.log_times)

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
