"""Step 2 from start to end: a pilot, the moments at that pilot, and the confidence set."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array, Family
from crlib.errors import DataError
from crlib.hazards.bins import FEWEST_FAILURES
from crlib.hazards.blocks import Block, pilot
from crlib.hazards.observed import observe
from crlib.sample import Sample, is_relevant
from crlib.sieve.confidence import Generators, Profile, Solution, critical_value
from crlib.sieve.equation import Equation
from crlib.sieve.moments import INSTRUMENTS, Moments, pairs_of
from crlib.sieve.reference import Reference
from crlib.sieve.twins import INDEPENDENCE, Generator
from crlib.threads import Each

FEWEST_EVENTS = 5
#: An interval that spans more of the family's range of τ than this rules out too little.
WIDEST_SHARE = 2 / 3
#: Where the moments reject their own pilot, their estimate is the pilot of another pass.
MOST_PASSES = 3
#: The unwatched hazard may be anything from none to this times the guess. Its values are tried in
#: steps of this ratio, between these cumulative hazards.
MOST_LEAD, LEAD_RATIO, LEAD_HAZARDS = 2.0, 3.0, (0.03, 3.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    generators: Generators
    pairs: list[tuple[int, str]]
    #: For each value of the unwatched hazard, with all instruments.
    equations: list[Equation]
    solution: Solution
    #: The blocks that were used, and each row's score with its slopes, for tests of one τ for all.
    blocks: list[Block]
    scores: list[Array]

    @property
    def identified(self) -> bool:
        widest = WIDEST_SHARE * np.ptp(self.generators.family.tau_search)
        return bool(np.ptp(self.solution.interval) <= widest)


class Sieve:
    """Step 1, and all else that no copula changes."""

    def __init__(
        self, sample: Sample, ties: str, each: Each, additive: Collection[str] = ()
    ) -> None:
        check_events(sample)
        self.observed = observe(sample, ties, each, additive)
        self.sample, self.reference = self.observed.sample, Reference(self.observed)
        self.relevance = self.observed.relevance()

    @cached_property
    def leads(self) -> list[float]:
        """The values of `Generator.lead` that are tried. The middle one is the best guess."""
        unwatched, hazard = self.observed.unwatched(), self.observed.bins.hazard[0]
        least, most = np.divide(LEAD_HAZARDS, hazard)
        if unwatched < least:
            return [unwatched]
        most = min(MOST_LEAD * unwatched, most)
        steps = np.arange(np.log(most / least) / np.log(LEAD_RATIO))
        return [0.0, *most / LEAD_RATIO ** steps[::-1]]

    @property
    def lead(self) -> float:
        return self.leads[len(self.leads) // 2]

    def generators(self, family: Family) -> Generators:
        return Generators(family, self.reference.reached((np.arange(50) + 0.5) / 50, self.lead))

    def leaks(self, leak: Mapping[str, float]) -> Array:
        """As coefficients (risk, column). A leak is zero at its covariate's mean."""
        features, found = self.observed.features, 0 * self.observed.table[:, 0]
        for name, size in leak.items():
            line = features.lines[name].factors[0]
            others = np.not_equal(self.sample.risks, self.sample.risk_of[name])
            sd = np.ptp(line.knots) / np.ptp(line.values)
            found += np.outer(others, features.line(name)) * size * sd
        return found

    def estimate(
        self,
        family: Family,
        level: float,
        leak: Mapping[str, float],
        group: int | None = None,
        between: list[int] | None = None,
    ) -> Estimate:
        """From all rows or one `group`, and for all risks or `between` two, as if alone."""
        blocks, among = self.observed.blocks, list(between or range(len(self.sample.risks)))
        if group is not None:
            chosen = [x.covariates[str(self.sample.by)] == group for x in blocks]
            blocks = [block.where(own) for block, own in zip(blocks, chosen) if own.any()]
        pairs = [
            (j, x) for j, x in pairs_of(self.sample) if {j, self.sample.risk_of[x] - 1} <= {*among}
        ]
        moments = Moments(self.observed, pairs, among, self.leaks(leak), self.lead)
        generators, used = self.generators(family.for_risks(len(among))), shape_moments(len(pairs))
        best, weights, few = replace(INDEPENDENCE, lead=self.lead), None, pilot(blocks)
        for rows in [few] + [blocks] * MOST_PASSES:
            sums, scores = zip(*(moments(rows, best, lead, weights) for lead in self.leads))
            equations = [Equation.of(sums, k) for k in range(len(sums))]
            profile = Profile(generators, [x.only(used) for x in equations], self.leads)
            (least, found, node), share = profile.estimate(0.01), len(few) / len(blocks)
            # Linearising errs by the square of the move, which is small if it is the pilot's noise.
            moved = (profile(best.tau).statistic - least) * share > critical_value(0.95)
            # If the sign is in doubt or nothing fits, more passes drift to where noise hides that.
            turned, fits = best.tau * found.tau < 0, chdtrc(used.sum(), least * share) > 0.001
            if rows is blocks and (not moved or turned or not fits):
                break
            best, here, weights = found, profile.equations[node](found.mixture), np.zeros(len(used))
            weights[used] = here.root.T @ here.root @ here.slopes @ generators.direction(best)
        solution = self._solved(profile, level)
        if moved and turned:
            solution = solution.spanning([best])
        return Estimate(generators, pairs, equations, solution, blocks, scores[solution.node])

    def from_pair(self, found: Estimate, level: float, pair: tuple[int, str]) -> Solution:
        """What one of `found.pairs` says alone."""
        rows = shape_moments(len(found.pairs))
        rows &= np.arange(len(rows)) // INSTRUMENTS == found.pairs.index(pair)
        return self._solved(
            Profile(found.generators, [x.only(rows) for x in found.equations], self.leads), level
        )

    def _solved(self, profile: Profile, level: float) -> Solution:
        found, tested = Solution.of(profile, level), list(map(bool, self.sample.excluded))
        trusted = self.observed.finished and is_relevant(self.relevance[tested])
        return found if trusted else found.spanning(profile(x).generator for x in found.tested)

    def assumed(self, family: Family, tau: float) -> list[Sequence[Generator]]:
        """At the best guess of the unwatched hazard, and then at its two extremes."""
        leads = dict.fromkeys([self.lead, self.leads[0], self.leads[-1]])
        return [[self.generators(family).member(tau, lead)] for lead in leads]

    def assumed_p(self, generator: Generator, leak: Mapping[str, float]) -> float:
        """The test of an assumed copula by the exclusions, if there are any."""
        if not (pairs := pairs_of(self.sample)):
            return np.nan
        among, used = list(range(len(self.sample.risks))), shape_moments(len(pairs))
        moments = Moments(self.observed, pairs, among, self.leaks(leak), self.lead)
        sums = [moments(self.observed.blocks, generator, x, 0.0 * used)[0] for x in self.leads]
        each = (Equation.of(sums, k).only(used)(generator.mixture) for k in range(len(sums)))
        return float(chdtrc(used.sum(), min(x.anderson_rubin for x in each)))


def shape_moments(pairs: int) -> Array:
    """Which moments estimate τ."""
    return np.tile(np.arange(INSTRUMENTS) < INSTRUMENTS - 1, pairs)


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
