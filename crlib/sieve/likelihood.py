"""The penalised log-likelihood of a sample, with its gradient and Hessian.

Parameters are each risk's coefficients in turn, then any of the generator's shape, and θ last. A
family of None is independence.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from typing import NamedTuple, TypeVar

import numpy as np

from crlib.copulas import Array, Family
from crlib.sample import Sample
from crlib.sieve.bases import Rows
from crlib.sieve.contribution import SLOPE_FLOOR, Contribution, Factors, Sums, contribution
from crlib.sieve.margin import Margin, consecutive
from crlib.sieve.spells import Batch, lanes_for

#: Batches beyond this much memory have their splines recomputed at each pass.
CACHE_BYTES = 800e6
Done = TypeVar("Done")


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


#: A function of θ with its first two derivatives.
Tilt = Callable[[float], tuple[float, float, float]]


def no_tilt(theta: float) -> tuple[float, float, float]:
    return 0.0, 0.0, 0.0


class Likelihood:
    """The log-likelihood of some margins, less ½ Σ `precision` × coefficient² and a `tilt`."""

    def __init__(
        self,
        sample: Sample,
        batches: list[Batch],
        margins: tuple[Margin, ...],
        on_pass: Callable[[], object],
        smaller: "Likelihood | None" = None,
    ) -> None:
        """`smaller` has the same rows and these margins' first blocks, and lends its work."""
        self.sample, self.batches, self.margins, self.on_pass = sample, batches, margins, on_pass
        self.risks = consecutive([margin.size for margin in margins])
        self.precision = np.zeros(self.risks[-1].stop + 1)
        self.shape = slice(self.risks[-1].stop, -1)
        self.tilt: Tilt = no_tilt
        self._smaller = smaller
        self._cache: dict[int, list[Factors]] = {}
        rows = max(len(batch.rows) for batch in batches)
        widths = sum(margin.places[1].max() + 3 * margin.time.size for margin in margins)
        self._cached = CACHE_BYTES // (8 * rows * widths)
        cells = rows * max(margin.size for margin in margins)
        self._buffers = np.empty((lanes_for(sample), 2, cells), np.float32)

    @property
    def size(self) -> int:
        return len(self.precision)

    def penalised(self, precision: Array) -> "Likelihood":
        """The same, sharing its cache, under another penalty."""
        other = copy(self)
        other.precision = precision
        return other

    def with_shape(self, precision: Array) -> "Likelihood":
        """With coefficients for the generator's shape, under these penalties."""
        return self.penalised(np.concatenate([self.precision[: self.shape.start], precision, [0]]))

    def tilted(self, tilt: Tilt) -> "Likelihood":
        other = copy(self)
        other.tilt = tilt
        return other

    def penalty(self, parameters: Array) -> float:
        return float(self.precision @ parameters**2 / 2)

    def padded(self, values: Array, larger: tuple[Margin, ...], rest: Array | None = None) -> Array:
        """One value for each parameter of margins that extend these: ours, then `rest` or zero."""
        places = consecutive([margin.size for margin in larger])
        out = np.zeros(places[-1].stop) if rest is None else rest[: places[-1].stop].copy()
        for own, place in zip(self.risks, places):
            out[place][: own.stop - own.start] = values[own]
        return np.append(out, values[self.shape.start :])

    def _factors(self, number: int) -> list[Factors]:
        if number in self._cache:
            return self._cache[number]
        batch, found = self.batches[number], []
        rows = Rows({name: values[batch.rows] for name, values in self.sample.covariates.items()})
        if self._smaller:
            lent = zip(self.margins, self._smaller._factors(number))
            return [each._replace(features=m.features(rows, each.features)) for m, each in lent]
        for margin in self.margins:
            ends, slopes = margin.times(batch.log_time)
            found.append(Factors(margin.features(rows), [ends], slopes))
            if batch.log_start is not None:
                log_start = np.where(np.isinf(batch.log_start), batch.log_time, batch.log_start)
                found[-1].times.append(margin.times(log_start)[0].copy())
        if number < self._cached:
            self._cache[number] = found
        return found

    def _contributions(
        self, parameters: Array, family: Family | None, curved: bool
    ) -> Callable[[int], tuple[Batch, list[Factors], Contribution]]:
        """A function from a batch's number to its terms at these parameters."""
        tables = [margin.split(parameters[own]) for margin, own in zip(self.margins, self.risks)]
        # With delayed entry a high, level η costs nothing, so a floor would be exploited.
        floor = SLOPE_FLOOR if self.sample.entry is None else 0.0

        def terms(number: int) -> tuple[Batch, list[Factors], Contribution]:
            batch, factors = self.batches[number], self._factors(number)
            found = contribution(batch, factors, tables, family, parameters[-1], curved, floor)
            return batch, factors, found

        return terms

    def __call__(
        self, parameters: Array, family: Family | None, borrowed: Array | None = None
    ) -> Evaluation | None:
        """None where the parameters make an observed row impossible.

        A `borrowed` Hessian is returned in place of the true one, which saves most of the work.
        """
        self.on_pass()
        curved, lanes = borrowed is None, len(self._buffers)
        found = [Sums(self.margins, self.risks, self.size, curved) for _ in range(lanes)]
        try:
            family = family and family.shaped(parameters[self.shape], parameters[-1], curved)
        except FloatingPointError:
            return None
        terms = self._contributions(parameters, family, curved)

        @np.errstate(all="ignore")
        def run(lane: int) -> None:
            numbers = range(lane, len(self.batches), lanes)
            for batch, factors, each in map(terms, numbers):
                found[lane].add(batch.weights, factors, each)
                if not all(np.isfinite(sums.value) for sums in found):
                    return
                if curved:
                    found[lane].add_curvature(batch.weights, factors, each, self._buffers[lane])

        self._map(run, range(lanes))
        gain, slope, bend = self.tilt(parameters[-1])
        value = sum(sums.value for sums in found) - self.penalty(parameters) - gain
        gradient = sum((sums.gradient for sums in found), -self.precision * parameters)
        gradient[-1] -= slope
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return None
        if borrowed is not None:
            return Evaluation(value, gradient, borrowed)
        with np.errstate(all="ignore"):
            hessian = sum((sums.hessian() for sums in found), -np.diag(self.precision))
        hessian[-1, -1] -= bend
        return Evaluation(value, gradient, hessian) if np.isfinite(hessian).all() else None

    def map_batches(
        self,
        work: Callable[[Batch, list[Factors], Contribution], Done],
        parameters: Array,
        family: Family | None,
        curved: bool = False,
    ) -> Iterator[Done]:
        """The results of `work` on each batch's terms, in the batches' order."""
        family = family and family.shaped(parameters[self.shape], parameters[-1], curved)
        terms = self._contributions(parameters, family, curved)

        @np.errstate(all="ignore")
        def run(number: int) -> Done:
            return work(*terms(number))

        numbers, at_once = range(len(self.batches)), len(self._buffers) ** 2
        for start in numbers[::at_once]:  # few at a time, since their results can be large
            yield from self._map(run, numbers[start : start + at_once])

    def _map(self, work: Callable[[int], Done], numbers: range) -> list[Done]:
        if (lanes := len(self._buffers)) == 1:
            return list(map(work, numbers))
        with ThreadPoolExecutor(min(lanes, os.cpu_count() or 1)) as threads:
            return list(threads.map(work, numbers))
