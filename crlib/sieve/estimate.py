"""The estimator from top to bottom: observed hazards, moments, confidence set, latent hazards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from crlib.copulas import FAMILIES, Array, Family
from crlib.errors import DataError
from crlib.hazards.observed import observe
from crlib.hazards.prior import UNDERSMOOTHING
from crlib.sample import Sample, Sizes, is_relevant
from crlib.sieve.confidence import Profile, Solution, critical_value, solve
from crlib.sieve.effects import Effects, average_effects
from crlib.sieve.equation import Equation, equation
from crlib.sieve.evidence import Reach
from crlib.sieve.latent import Latent
from crlib.sieve.model import LatentModel
from crlib.sieve.moments import Moments, part_sums
from crlib.sieve.reference import Reference
from crlib.sieve.specification import specification_tests
from crlib.sieve.twins import Leaks

Values = dict[str, Any]
FEWEST_EVENTS = 5
#: With a larger standard error for τ, the interval covers most of what any copula allows.
LARGEST_SE = 1 / 3
#: θ is found again with step 1's prior variances multiplied by 4 to each of these powers.
BASIS_CHANGES = (-1, 0, 2)
#: In a larger sample that is done on one fold, since only the change in θ is wanted.
REFITTED_ROWS = 50_000


@dataclass(frozen=True)
class Estimate:
    equation: Equation
    solution: Solution
    leaks: Leaks
    values: Values

    @property
    def influences(self) -> Array:
        """Of the units on the copula's parameters, scaled to give θ its standard error."""
        found = self.solution.at_estimate.influences
        return found * self.values["theta_se"] / max(np.linalg.norm(found[0]), 1e-300)


class Sieve:
    """All that no copula changes. Families and leaks then cost no further pass over the rows."""

    def __init__(
        self,
        sample: Sample,
        ties: str = "auto",
        sizes: Sizes | None = None,
        form: str = "smooth",
        on_pass: Callable[[], object] = int,
    ) -> None:
        check_events(sample)
        self.observed = observe(sample, ties, sizes, on_pass)
        self.reference = Reference(self.observed)
        self._sums = part_sums(self.reference, self.observed.parts)
        self.moments = Moments.of(sample, self._sums)
        on_pass()
        self.form, self.latent = form, Latent(self.reference, form)
        self.reach = Reach.of(self.observed)

    def estimate(self, family: Family, level: float, leak: Mapping[str, float]) -> Estimate:
        observed, leaks = self.observed, self.reference.leaks(leak)
        own = equation(family, self.moments, self.reference, leaks)
        found = solve(own, level)
        width, z = np.ptp(found.interval), np.sqrt(critical_value(level))
        wald = np.linalg.norm(found.at_estimate.influences[0])
        tau_se = np.ptp([family.tau(x) for x in found.interval]) / (2 * z)
        tested = observed.relevance[list(map(bool, observed.sample.excluded))]
        loglik = observed.regression.loglik / observed.dispersion
        loglik -= found.at_estimate.anderson_rubin / 2
        values = {
            "theta": found.theta,
            "theta_se": float(np.clip(wald, width / (2 * z), width)),
            "theta_ci": found.interval,
            "tau_se": tau_se,
            "has_gaps": found.has_gaps,
            "whole_range": found.whole_range,
            "on_boundary": found.on_boundary,
            "converged": observed.regression.converged,
            "identified": bool(
                is_relevant(tested) and tau_se <= LARGEST_SE and not found.whole_range
            ),
            "independence_p": found.independence_p,
            "loglik": loglik,
            "aic": 2 * (observed.freedom + len(found.x) - loglik),
            "exclusion_share": min((x.share for x in observed.overlaps), default=1.0),
            "extrapolated_share": self.reach.extrapolated_share(
                family.shaped(found.x[1:]), found.theta
            ),
            "pi_range": np.exp([-self.reach.last, -self.reach.first]),
            "censored_early": 0.0,
            "basis_size": np.array(observed.sizes),
        }
        return Estimate(own, found, leaks, values)

    def tests(self, found: Estimate) -> Values:
        return specification_tests(found.equation, self.observed.sample, found.solution.x)

    def model(self, found: Estimate) -> tuple[LatentModel, Array]:
        """With the covariance of its coefficients with the copula's parameters."""
        family, x = found.equation.family, found.solution.x
        return self.latent.model(family, x, found.influences, found.leaks)

    def assuming_independence(self, leak: Mapping[str, float]) -> LatentModel:
        none, leaks = np.zeros((1, self.moments.units.shape[-1])), self.reference.leaks(leak)
        return self.latent.model(FAMILIES["clayton"], np.zeros(1), none, leaks)[0]

    def effects(self, models: Sequence[LatentModel]) -> list[Effects]:
        """An average needs less smoothing than a curve, so they come from a far looser step 1."""
        loose = Latent(Reference(self.observed, UNDERSMOOTHING), self.form)
        rougher = [
            replace(x, coefficients=loose.coefficients(x.family, x.theta, x.margins.leaks))
            for x in models
        ]
        values, gradients = average_effects(self.observed.sample, [*models, *rougher])
        smooth, rough = np.split(values, 2)
        return list(map(Effects, rough, gradients, rough - smooth))

    @cached_property
    def _other_moments(self) -> list[Moments]:
        sample, parts = self.observed.sample, self.observed.parts
        chosen = [len(sample) <= REFITTED_ROWS or part.fold == parts[0].fold for part in parts]
        parts, sums = list(compress(parts, chosen)), list(compress(self._sums, chosen))
        refits = (part_sums(self.reference, parts, 4.0**k) if k else sums for k in BASIS_CHANGES)
        return [Moments.of(sample, x) for x in refits]

    def theta_by_basis(self, found: Estimate) -> Array:
        """θ with a stiffer step 1, with this one, and with a looser one."""
        own, theta = found.equation, found.solution.theta
        others = np.array([Profile(own.on(x)).estimate() for x in self._other_moments])
        return np.clip(theta + (others - others[BASIS_CHANGES.index(0)]), *own.family.search)


def check_events(sample: Sample) -> None:
    for risk, count in enumerate(sample.observed_events()[1:], start=1):
        if count < FEWEST_EVENTS:
            raise DataError(
                f"Cause {risk} has too few failures ({count:g}); the sieve needs at least "
                f"{FEWEST_EVENTS} from each. Cause must be coded 0 for censored, then 1, 2, ..."
            )
