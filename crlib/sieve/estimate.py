"""The estimator from top to bottom: observed hazards, moments, confidence set, latent hazards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from crlib.copulas import FAMILIES, Array, Family
from crlib.errors import DataError
from crlib.hazards.bins import FEWEST_FAILURES
from crlib.hazards.observed import observe
from crlib.sample import Sample, Sizes, is_relevant
from crlib.sieve import differences
from crlib.sieve.confidence import Profile, Solution, critical_value, solve
from crlib.sieve.equation import Equation, equation
from crlib.sieve.evidence import Reach
from crlib.sieve.latent import Fitted, Wide
from crlib.sieve.moments import Moments, Sums, exclusions_of, part_sums
from crlib.sieve.proportional import latent_of
from crlib.sieve.reference import Reference
from crlib.sieve.specification import p_of, specification_tests
from crlib.sieve.twins import Leaks

Values = dict[str, Any]
FEWEST_EVENTS = 5
#: An interval that spans more of the family's range of τ than this rules out too little.
WIDEST_SHARE = 2 / 3
#: θ is found again with step 1's prior variances multiplied by 4 to each of these powers.
BASIS_CHANGES = (-1, 0, 2)
#: In a larger sample that is done on one fold, since only the change in θ is wanted.
REFITTED_ROWS = 50_000


@dataclass(frozen=True)
class Dependence:
    """A copula, estimated or assumed."""

    family: Family
    #: Its parameters, and the units' influences on them, (parameter, unit).
    x: Array
    influences: Array
    leaks: Leaks
    values: Values
    #: With `by`, each group's own.
    groups: Sequence["Estimate"]

    def in_groups(self) -> tuple[Array, Array]:
        """The parameters (group, parameter) and the influences, as step 3 takes them."""
        each: Sequence[Dependence] = self.groups or [self]
        influences = np.stack([one.influences for one in each], axis=1)
        return np.array([one.x for one in each]), np.concatenate(influences)


@dataclass(frozen=True)
class Estimate(Dependence):
    equation: Equation
    solution: Solution
    level: float

    @classmethod
    def of(cls, own: Equation, leaks: Leaks, level: float) -> "Estimate":
        found = solve(own, level)
        width, z = np.ptp(found.interval), np.sqrt(critical_value(level))
        wald = float(np.linalg.norm(found.influences[0]))
        theta_se = float(np.clip(wald, width / (2 * z), width))
        tau_width = np.ptp([own.family.tau(x) for x in found.interval])
        values = {
            "theta": found.theta,
            "theta_se": theta_se,
            "theta_ci": found.interval,
            "tau_se": tau_width / (2 * z),
            "has_gaps": found.has_gaps,
            "whole_range": found.whole_range,
            "on_boundary": found.on_boundary,
            "identified": bool(tau_width <= WIDEST_SHARE * np.ptp(own.family.tau_search)),
            "independence_p": found.independence_p,
        }
        scaled = found.influences * theta_se / max(wald, 1e-300)
        return cls(own.family, found.x, scaled, leaks, values, (), own, found, level)


class Sieve:
    """All that no copula changes. Families and leaks then cost no further pass over the rows."""

    def __init__(
        self,
        sample: Sample,
        ties: str = "auto",
        sizes: Sizes | None = None,
        form: str = "smooth",
        on_pass: Callable[[], object] = int,
        tests_controls: bool = True,
    ) -> None:
        check_events(sample)
        self.observed = observe(sample, ties, sizes, on_pass)
        self.sample, self.reference = self.observed.sample, Reference(self.observed)
        self.factors = differences.Factors(self.observed, tests_controls)
        self.form, self.latent = form, latent_of(self.reference, form)
        self.reach = Reach.of(self.observed)

    @cached_property
    def _sums(self) -> list[Sums]:
        return part_sums(self.reference, self.observed.parts, factors=self.factors)

    def _in_group(self, group: int, factor: int = 0) -> Moments:
        return Moments.of(self.sample, self._sums, slice(group, group + 1), factor)

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self.sample, self._sums)

    def estimate(self, family: Family, level: float, leak: Mapping[str, float]) -> Estimate:
        leaks = self.reference.leaks(leak)
        moments = [self.moments, *map(self._in_group, range(len(self.sample.groups)))]
        found, *groups = (
            Estimate.of(equation(family, x, self.reference, leaks), leaks, level) for x in moments
        )
        relevant = is_relevant(self.observed.relevance[list(map(bool, self.sample.excluded))])
        for one in (found, *groups):
            one.values["identified"] &= relevant
        misfit = sum(x.solution.at_estimate.anderson_rubin for x in groups or [found])
        described = self._described(family, found.x, misfit, len(found.x) * max(len(groups), 1))
        return replace(found, values=found.values | described, groups=groups)

    def assumed(self, family: Family, theta: float, leak: Mapping[str, float]) -> Dependence:
        x, none = np.array([theta]), np.zeros((1, self.observed.units))
        values = {"theta": theta, "theta_se": 0.0, "theta_ci": np.full(2, theta), "tau_se": 0.0}
        values |= dict.fromkeys(("has_gaps", "whole_range", "on_boundary", "identified"), False)
        values |= {"independence_p": np.nan} | self._described(family, x, 0.0, 0)
        return Dependence(family, x, none, self.reference.leaks(leak), values, ())

    def _described(self, family: Family, x: Array, misfit: float, parameters: int) -> Values:
        observed = self.observed
        loglik = observed.regression.loglik / observed.dispersion - misfit / 2
        return {
            "converged": observed.regression.converged,
            "loglik": loglik,
            "aic": 2 * (observed.freedom + parameters - loglik),
            "exclusion_share": min((x.share for x in observed.overlaps), default=1.0),
            "extrapolated_share": self.reach.extrapolated_share(family.shaped(x[1:]), x[0]),
            "pi_range": np.exp([-self.reach.last, -self.reach.first]),
            "censored_early": 0.0,
            "basis_size": np.array(observed.sizes),
        }

    def assumed_p(self, found: Dependence) -> float:
        """The test of an assumed copula by the exclusions, if there are any."""
        if not self.sample.risk_of:
            return np.nan
        own = equation(found.family, self.moments, self.reference, found.leaks)(found.x)
        return p_of(own.anderson_rubin, len(own.value))

    def tests(self, found: Estimate) -> Values:
        """With groups, each has its own tests, and Bonferroni's rule joins them."""
        each = [specification_tests(x.equation, self.sample, x.x) for x in found.groups or [found]]
        joined = {
            k: np.minimum(np.fmin.reduce([x[k] for x in each]) * len(each), 1) for k in each[0]
        }
        pairs = differences.pair_tests(found.equation.on(self._pair_moments), self.sample, found.x)
        return joined | pairs | {"constant_p": self._constant_p(found)}

    def _constant_p(self, found: Estimate) -> Array:
        """For each control. NaN for those that did not fit into `Factors`."""
        p_values, each = dict.fromkeys(self.sample.controls, np.nan), found.groups or [found]
        for name, places in self.factors.places.items():
            scores = [
                differences.scores(one.equation, one.x, [self._in_group(g, k) for k in places])
                for g, one in enumerate(each)
            ]
            p_values[name] = differences.constant_p(*(np.sum(x, axis=0) for x in zip(*scores)))
        if self.sample.by:
            others = [one.equation.moments for one in found.groups[1:]]
            between = differences.scores(found.equation, found.x, others)
            p_values[self.sample.by] = differences.constant_p(*between)
        return np.array(list(p_values.values()))

    @cached_property
    def _pair_moments(self) -> Moments:
        """Each pair's moments with every other excluded covariate as a control."""
        singly = [(risk, [name]) for risk, name in self.moments.pairs]
        if singly == exclusions_of(self.sample):
            return self.moments
        sums = part_sums(self.reference, self.observed.parts, exclusions=singly)
        return Moments.of(self.sample, sums)

    def pairs(self, found: Estimate, level: float) -> list[Estimate]:
        """What each of `moments.pairs` finds alone."""
        own = found.equation.on(self._pair_moments)
        if len(own.moments.pairs) == 1:
            return [found]
        return [Estimate.of(own.only(k), found.leaks, level) for k in range(len(own.moments.pairs))]

    def fitted(self, found: Dependence) -> Fitted:
        each: Sequence[Dependence] = found.groups or [found]
        wide = {
            k: Wide(one.solution.interval - one.x[0], np.sqrt(critical_value(one.level)))
            for k, one in enumerate(each)
            if isinstance(one, Estimate) and not one.values["identified"]
        }
        return self.latent.fitted(found.family, *found.in_groups(), found.leaks, wide)

    def assuming_independence(self, leak: Mapping[str, float]) -> Fitted:
        return self.fitted(self.assumed(FAMILIES["clayton"], 0.0, leak))

    @cached_property
    def other_moments(self) -> dict[int, Moments]:
        """Of the `_refitted` parts, for each of `BASIS_CHANGES` but zero."""
        parts = [self.observed.parts[k] for k in self._refitted]
        return {
            k: Moments.of(self.sample, part_sums(self.reference, parts, 4.0**k))
            for k in BASIS_CHANGES
            if k
        }

    @property
    def _refitted(self) -> list[int]:
        parts, few = self.observed.parts, len(self.sample) <= REFITTED_ROWS
        return [k for k, part in enumerate(parts) if few or part.fold == parts[0].fold]

    def theta_by_basis(self, found: Estimate) -> Array:
        """θ with a stiffer step 1, with this one, and with a looser one."""
        own, theta = found.equation, found.solution.theta
        usual = Moments.of(self.sample, [self._sums[k] for k in self._refitted])
        moments = self.other_moments | {0: usual}
        others = np.array([Profile(own.on(moments[k])).estimate() for k in BASIS_CHANGES])
        return np.clip(theta + (others - others[BASIS_CHANGES.index(0)]), *own.family.search)


def check_events(sample: Sample) -> None:
    for risk, count in enumerate(sample.observed_events()[1:], start=1):
        if count < FEWEST_EVENTS:
            raise DataError(
                f"Cause {risk} has too few failures ({count:g}); the sieve needs at least "
                f"{FEWEST_EVENTS} from each. Cause must be coded 0 for censored, then 1, 2, ..."
            )
    for code, group in enumerate(sample.groups):
        counts = sample.take(sample.covariates[str(sample.by)] == code).observed_events()[1:]
        if counts.min() < FEWEST_FAILURES:
            raise DataError(
                f"The group {group!r} of {sample.by!r} has {counts.min():g} failures from cause "
                f"{counts.argmin() + 1}, and needs {FEWEST_FAILURES} from each for a tau of its "
                "own. Merge it with another."
            )
