"""One data set, ready to be fitted on any margins."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from crlib.copulas import Array
from crlib.errors import DataError
from crlib.sample import Sample
from crlib.sieve import grid as grids
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.margin import Margin
from crlib.sieve.spells import batches
from crlib.sieve.splines import Quantiles

#: A large sample is first fitted on a tenth of its rows, but on at least this many.
PILOT_ROWS = 8_000
#: A part of the sample keeps at least this many failures from each cause.
PART_FAILURES = 300


class Problem:
    def __init__(self, sample: Sample, grid: grids.Grid, on_pass: Callable[[], object]) -> None:
        self.sample, self.grid, self.on_pass = sample, grid, on_pass
        self.batches = batches(sample, grid)
        self.subjects = float(sample.counts.sum())

    @classmethod
    def of(cls, sample: Sample, ties: str, on_pass: Callable[[], object] = int) -> "Problem":
        """`sample` must be sorted. `on_pass` is called at each pass over the rows."""
        return cls(*grids.read(sample, ties), on_pass)

    def likelihood(
        self, margins: tuple[Margin, ...], precision: Array, smaller: Likelihood | None = None
    ) -> Likelihood:
        lent = smaller if smaller and smaller.batches is self.batches else None
        found = Likelihood(self.sample, self.batches, margins, self.on_pass, lent)
        return found.penalised(precision)

    @cached_property
    def log_times(self) -> list[Quantiles]:
        """For each risk, the distribution of the log times at which it strikes."""
        found = []
        for cause in self.sample.risks:
            own = [batch for batch in self.batches if batch.cause == cause]
            log_time = np.concatenate([batch.log_time for batch in own] or [np.empty(0)])
            if not own or np.ptp(log_time) == 0:
                raise DataError(
                    f"Cause {cause} occurs at too few distinct times to fit a curve. "
                    "Check the cause codes, or pool a rare cause with another."
                )
            plain = self.sample.weights is None and self.grid.trust in (0, 1)
            weights = None if plain else np.concatenate([batch.weights for batch in own])
            found.append(Quantiles(log_time, weights))
        return found

    @cached_property
    def pilot(self) -> "Problem | None":
        return self.part(max(PILOT_ROWS, len(self.sample) // 10))

    def part(self, rows: int) -> "Problem | None":
        """About this many evenly spaced rows, if that is at most half of them."""
        failures = np.bincount(self.sample.cause, minlength=len(self.sample.risks) + 1)[1:]
        stride = min(len(self.sample) // rows, failures.min() // PART_FAILURES)
        if stride < 2:
            return None
        return Problem(self.sample.take(slice(stride // 2, None, stride)), self.grid, self.on_pass)

    def weibull_start(self, margins: tuple[Margin, ...]) -> Array:
        """No covariate effects, and levels at which as many failures are expected as were seen."""
        parts = []
        for cause, margin in enumerate(margins, start=1):
            at_zero, slope = (found[1, 0] for found in margin.times(np.zeros(1)))
            # A Weibull's shape is π/√6 over the standard deviation of log time.
            shape = np.pi / np.sqrt(6)
            seen = sum(batch.weights.sum() for batch in self.batches if batch.cause == cause)
            exposure = sum(
                batch.weights @ np.exp(np.minimum(shape * (at_zero + slope * batch.log_time), 300))
                for batch in self.batches
            )
            parts += [[np.log(max(seen, 1) / exposure), shape], np.zeros(margin.size - 2)]
        return np.concatenate([*parts, [0]])
