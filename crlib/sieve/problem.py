"""One data set, ready to be fitted on any basis: its blocks, its knots and a starting point."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from crlib.copulas import Array, Family
from crlib.errors import DataError
from crlib.numerics.sample import Sample
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.margin import Margin
from crlib.sieve.newton import Solution, maximise
from crlib.sieve.spells import Intervals, blocks
from crlib.sieve.splines import Knots, Quantiles

#: For each risk, the number of basis functions in time and in its covariate.
Sizes = tuple[tuple[int, int], ...]
#: Larger samples start from a fit to about this many of their rows.
PILOT_ROWS = 8_000
ROUGH, FINE = 0.02, 1e-5


class Problem:
    def __init__(self, sample: Sample, ties: str, on_pass: Callable[[], object] = int) -> None:
        """`sample` must be sorted. `on_pass` is called at each pass over the rows."""
        self.sample, self.on_pass = sample, on_pass
        self.intervals = Intervals.of(sample, ties)
        self.blocks = blocks(sample, self.intervals)
        self.events = sample.events()[1:]
        self._covariates = {
            name: Quantiles(values, sample.weights) for name, values in sample.covariates.items()
        }
        self._log_times, spreads = [], []
        for risk in (1, 2):
            own = [block for block in self.blocks if block.cause == risk]
            log_time = np.concatenate([block.log_time for block in own] or [np.empty(0)])
            if not own or np.ptp(log_time) == 0:
                raise DataError(
                    f"Cause {risk} occurs at too few distinct times to fit a curve. "
                    "Check the cause codes, or pool a rare cause with another."
                )
            weights = np.concatenate([block.weights for block in own])
            self._log_times.append(Quantiles(log_time, None if sample.weights is None else weights))
            mean = np.average(log_time, weights=weights)
            spreads.append(np.sqrt(np.average((log_time - mean) ** 2, weights=weights)))
        # A Weibull's shape is π/√6 over the standard deviation of log time.
        self.crude_slopes = np.pi / np.sqrt(6) / np.array(spreads)
        self._last: Likelihood | None = None
        self._independent: dict[tuple[tuple[Margin, ...], str], Solution] = {}

    @property
    def smallest_sizes(self) -> Sizes:
        """Where the search starts. Too small a basis costs more than too large a one."""
        steps = np.searchsorted([200, 500, 1_500], self.events, side="right")
        return tuple((3 + int(step), 2 + int(step)) for step in steps)

    def knots(self, name: str | None, size: int) -> Knots:
        if name is None:
            return 1
        levels = self.sample.levels.get(name)
        return len(levels) if levels else self._covariates[name].knots(size)

    def margins(self, sizes: Sizes) -> tuple[Margin, ...]:
        return tuple(
            Margin(
                times.knots(size[0]),
                float(times(np.array([0.5]))[0]),
                name,
                self.knots(name, size[1]),
                tuple((control, self.knots(control, least[1])) for control in self.sample.controls),
            )
            for times, name, size, least in zip(
                self._log_times, self.sample.excluded, sizes, self.smallest_sizes
            )
        )

    def likelihood(self, margins: tuple[Margin, ...]) -> Likelihood:
        if self._last is None or self._last.margins != margins:
            self._last = None  # frees the old bases before the new ones are built
            self._last = Likelihood(self.blocks, margins, self.crude_slopes, self.on_pass)
        return self._last

    def refit(
        self,
        margins: tuple[Margin, ...],
        family: Family,
        near: Solution,
        tolerance: float = ROUGH,
        free: bool = True,
    ) -> Solution:
        likelihood = self.likelihood(margins)
        return maximise(likelihood, family, near.on(margins), tolerance=tolerance, free=free)

    @cached_property
    def pilot(self) -> "Problem | None":
        return self.part(PILOT_ROWS)

    def part(self, rows: int) -> "Problem | None":
        """Evenly spaced rows of a large sample, keeping a few hundred failures from each cause."""
        failures = np.bincount(self.sample.cause, minlength=3)[1:]
        stride = min(len(self.sample) // rows, failures.min() // 300)
        if stride < 2:
            return None
        try:
            return Problem(self.sample.take(slice(stride // 2, None, stride)), self.intervals.ties)
        except DataError:  # thinning lost a rare failure time; the whole sample still has it
            return None

    def first_fit(
        self,
        margins: tuple[Margin, ...],
        family: Family,
        tolerance: float = ROUGH,
        free: bool = True,
    ) -> Solution:
        """Fit the marginals under independence, then free θ; in a large sample, on a part first."""
        if self.pilot:
            near = self.pilot.first_fit(margins, family, free=free)
            likelihood, borrowed = self.likelihood(margins), None
            if tolerance >= 1:  # the part's curvature is good enough for so rough a fit
                penalty = likelihood.penalty(near.parameters).hessian
                borrowed = (
                    near.hessian - penalty
                ) * self.events.sum() / self.pilot.events.sum() + penalty
            return maximise(
                likelihood,
                family,
                near.parameters,
                tolerance=tolerance,
                free=free,
                borrowed=borrowed,
            )
        likelihood, key = self.likelihood(margins), (margins, family.name)
        if key not in self._independent:
            start = self._weibull_start(likelihood, family)
            self._independent[key] = maximise(
                likelihood, family, start, tolerance=1.0 if free else tolerance, free=False
            )
            if not free:
                return self._independent[key]
        return self.refit(margins, family, self._independent[key], tolerance, free)

    def _weibull_start(self, likelihood: Likelihood, family: Family) -> Array:
        """Crude slopes, and levels at which as many failures are expected as were seen."""
        start = likelihood.crude.copy()
        start[-1] = family.independence
        for j, margin in enumerate(likelihood.margins):
            seen = sum(block.weights.sum() for block in likelihood.blocks if block.cause == j + 1)
            exposure = sum(
                block.weights
                @ np.exp(np.minimum(self.crude_slopes[j] * (block.log_time - margin.origin), 300))
                for block in likelihood.blocks
            )
            start[likelihood.risks[j]][: margin.shape[1]] = np.log(max(seen, 1) / exposure)
        return start

    def with_leaks(self, margins: tuple[Margin, ...]) -> tuple[Margin, ...]:
        """The same bases, with each excluded covariate entering the other risk linearly."""
        return tuple(
            replace(margin, terms=(*margin.terms, (name, self.knots(name, 2)))) if name else margin
            for margin, name in zip(margins, self.sample.excluded[::-1])
        )
