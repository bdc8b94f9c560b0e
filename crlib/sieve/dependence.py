"""The dependence in a sample: one τ for all, each group's, or each pair's where those disagree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crlib.copulas import Array, Family
from crlib.sieve.confidence import Solution
from crlib.sieve.estimate import Estimate, Sieve
from crlib.sieve.latent import Copula
from crlib.sieve.specification import constant_p, specification_tests

#: Pairs of risks have no common τ if a test of one rejects at this level.
PAIR_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class Dependence:
    sieve: Sieve
    level: float
    common: Estimate
    #: With `by`, each group's own.
    groups: list[Estimate]
    #: If the pairs of risks disagree, what each of `common.pairs` says of its two risks alone.
    apart: list[Solution]

    @classmethod
    def of(
        cls, sieve: Sieve, family: Family, level: float, leak: Mapping[str, float]
    ) -> "Dependence":
        sample, common = sieve.sample, sieve.estimate(family, level, leak)
        groups = [sieve.estimate(family, level, leak, group=k) for k in range(len(sample.groups))]
        found = cls(sieve, level, common, groups, [])
        if len(sample.risks) < 3 or not found.tests["pair_p"] < PAIR_LEVEL:
            return found
        risks = [frozenset([j, sample.risk_of[name] - 1]) for j, name in common.pairs]
        alone = {x: sieve.estimate(family, level, leak, between=sorted(x)) for x in set(risks)}
        apart = [sieve.from_pair(alone[x], level, pair) for x, pair in zip(risks, common.pairs)]
        ends = [end for one in apart for end in one.ends]
        common, *groups = (
            replace(x, solution=x.solution.spanning(ends)) for x in (common, *groups)
        )
        return cls(sieve, level, common, groups, apart)

    @property
    def identified(self) -> bool:
        return self.common.identified and not self.apart

    @property
    def pairs(self) -> list[Solution]:
        """What each of `common.pairs` says."""
        common = self.common
        if len(common.pairs) == 1:
            return [common.solution]
        return self.apart or [self.sieve.from_pair(common, self.level, x) for x in common.pairs]

    @property
    def copulas(self) -> list[Copula]:
        """The estimate, then others in the set: all groups' ends at once, and each group alone."""
        each = [x.solution for x in self.groups or [self.common]]
        best = [x.estimate for x in each]
        alone = [
            [*best[:k], other, *best[k + 1 :]]
            for k, x in enumerate(each)
            for other in (*x.inner, *(x.ends if self.groups else ()))
        ]
        return [best, *zip(*(x.ends for x in each)), *alone]

    @cached_property
    def tests(self) -> dict[str, float]:
        """With groups, each has its own tests, and Bonferroni's rule joins them."""
        each = [specification_tests(x, self.sieve.sample) for x in self.groups or [self.common]]
        return {k: np.minimum(np.fmin.reduce([x[k] for x in each]) * len(each), 1) for k in each[0]}

    @property
    def constant_p(self) -> Array:
        """For each control."""
        observed, own = self.sieve.observed, self.groups or [self.common]
        each = {
            x: [self.common] if x == observed.sample.by else own for x in observed.sample.controls
        }
        return np.array([constant_p(observed, found, name) for name, found in each.items()])
