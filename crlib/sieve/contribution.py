"""What one batch of rows adds to the log-likelihood, and the chain rule to the coefficients."""

from typing import NamedTuple

import numpy as np

from crlib.copulas import FAMILIES, Array, Family
from crlib.copulas.local import hessian_from
from crlib.sieve import terms
from crlib.sieve.margin import Margin
from crlib.sieve.spells import Batch

#: A row at which η falls with time costs this times half the squared slope, with log time in
#: standard deviations. The likelihood itself asks for a rise only where that risk strikes.
FALL_PENALTY = 20.0
#: Below this slope of η, in the same units, its logarithm continues as a parabola. A trial step
#: that turns one row's hazard negative is then poor, but not impossible.
SLOPE_FLOOR = 0.02


class Factors(NamedTuple):
    """One risk's design in one batch, rows last."""

    features: Array
    #: The functions of time at the rows' ends and, for intervals, at their starts.
    times: list[Array]
    #: Their derivatives in log time, at the ends.
    slopes: Array


class Contribution(NamedTuple):
    """A batch's terms before weighting. The lists have one entry for each risk."""

    term: terms.Term
    #: The derivative in the slope ∂η/∂log t; zero for most rows unless they fail from the risk.
    in_slope: list[Array]
    #: The root of the curvature in that slope.
    bend: list[Array]


def _term(
    batch: Batch, etas: list[Array], family: Family | None, theta: float, curved: bool
) -> terms.Term:
    if batch.weights[0] < 0:
        at_entry = _term(
            batch._replace(log_start=None, weights=-batch.weights),
            etas[: len(etas) // 2],
            family,
            theta,
            curved,
        )
        return terms.with_falls(at_entry, etas)
    if batch.log_start is not None:
        family, theta = (family, theta) if family else (FAMILIES["clayton"], 0.0)
        return terms.interval(batch.cause, etas, np.isinf(batch.log_start), family, theta, curved)
    if family is None:
        return terms.independent(batch.cause, etas)
    return terms.exact(batch.cause, etas, family, theta, curved)


def contribution(
    batch: Batch,
    factors: list[Factors],
    tables: list[tuple[Array, Array]],
    family: Family | None,
    theta: float,
    curved: bool,
    floor: float,
) -> Contribution:
    """`tables` holds each risk's coefficients, as `Margin.split` gives them."""
    by_time = [mixed @ each.features for (mixed, _), each in zip(tables, factors)]

    def combined(risk: int, times: Array) -> Array:
        shared = len(by_time[risk])
        varying = np.einsum("kn,kn->n", by_time[risk], times[:shared])
        return varying + tables[risk][1] @ times[shared:]

    ends = range(len(factors[0].times))
    etas = [combined(j, each.times[end]) for end in ends for j, each in enumerate(factors)]
    term = _term(batch, etas, family, theta, curved)
    value, in_slope, bend = term.value, [], []
    for j, each in enumerate(factors):
        # The first function of time is log time, standardised.
        slope, unit = combined(j, each.slopes), each.slopes[1, 0]
        if batch.cause == j + 1 and batch.log_start is None:
            held = np.maximum(slope, floor * unit)
            short = 1 - slope / held
            value = value + np.log(held) - short * (1 + short / 2) - batch.log_time
            bend.append(1 / held)
            in_slope.append((1 + short) * bend[-1])
        else:
            root = np.sqrt(FALL_PENALTY) / unit
            bend.append(root * ((slope < 0) & (batch.weights > 0)))
            in_slope.append(-root * bend[-1] * slope)
            value = value + in_slope[-1] * slope / 2
    return Contribution(term._replace(value=value), in_slope, bend)


def pulls(found: Contribution, risk: int, factors: Factors) -> list[tuple[Array, Array]]:
    """Pairs (functions of time, derivative) whose products sum to each row's pull on them."""
    ends = found.term.first[risk : -1 : len(found.bend)]
    slopes = [(factors.slopes, found.in_slope[risk])] if found.bend[risk].any() else []
    return [*zip(factors.times, ends), *slopes]


class Sums:
    """Gathers the value, the gradient and, if `curved`, the Hessian."""

    def __init__(
        self, margins: tuple[Margin, ...], risks: list[slice], size: int, curved: bool
    ) -> None:
        self.margins, self.risks, self._in_copula = margins, risks, size - risks[-1].stop
        self.value, self.gradient = 0.0, np.zeros(size)
        self._upper = np.zeros((size, size) if curved else 0)
        self._varying = [np.flatnonzero(margin.places[0] > 0) for margin in margins if curved]
        self._in_slopes = [np.zeros((len(columns), len(columns))) for columns in self._varying]

    def _singly(self, derivative: Array) -> Array:
        """One row for each of the copula's parameters, or for θ alone."""
        return np.atleast_2d(derivative)[: self._in_copula]

    def add(self, weights: Array, factors: list[Factors], found: Contribution) -> None:
        self.value += weights @ found.term.value
        in_copula = self._singly(found.term.first[-1]) @ weights
        self.gradient[-len(in_copula) :] += in_copula
        for j, (margin, each) in enumerate(zip(self.margins, factors)):
            parts = [(times, weights * first) for times, first in pulls(found, j, each)]
            self.gradient[self.risks[j]] += margin.column_sums(each.features, parts)

    def add_curvature(
        self, weights: Array, factors: list[Factors], found: Contribution, buffers: Array
    ) -> None:
        """The Hessian only steers the search and scales intervals, so single precision will do."""
        second, count, theta = found.term.second, len(factors), len(found.term.first) - 1
        features = [each.features.astype(np.float32) for each in factors]

        def design(risk: int, times: Array, buffer: int) -> Array:
            return self.margins[risk].design(features[risk], times, buffers[buffer])

        if (theta, theta) in second:
            size = len(self._singly(second[theta, theta]))
            bends = np.atleast_1d(second[theta, theta] @ weights)
            self._upper[-size:, -size:] += hessian_from(bends, size)
        for i in range(theta):
            end, j = divmod(i, count)
            scale = weights * second[i, i]
            # A matrix times its own transpose takes half the work.
            symmetric = theta == count and scale.max() < 0
            scale = np.sqrt(-scale) if symmetric else np.ones_like(scale)
            left = design(j, factors[j].times[end] * scale, 0)
            if (i, theta) in second:
                mixed = weights * self._singly(second[i, theta]) / scale
                self._upper[self.risks[j], -len(mixed) :] += left @ mixed.T.astype(np.float32)
            if symmetric:
                self._upper[self.risks[j], self.risks[j]] -= left @ left.T
            for k in range(j + symmetric, count):
                pairs = [(min(i, m), max(i, m)) for m in range(k, theta, count)]
                if pairs[0] in second:
                    by_end = zip(factors[k].times, pairs)
                    parts = [times * (weights * second[pair] / scale) for times, pair in by_end]
                    right = design(k, sum(parts[1:], parts[0]), 1)
                    self._upper[self.risks[j], self.risks[k]] += left @ right.T
        for j, bend in enumerate(found.bend):
            if bend.any():
                rows = slice(None) if bend.all() else bend > 0
                slopes = factors[j].slopes[:, rows] * (bend[rows] * np.sqrt(weights[rows]))
                left = self.margins[j].design(features[j][:, rows], slopes, buffers[0], 1)
                self._in_slopes[j] += left @ left.T

    def hessian(self) -> Array:
        upper = self._upper.copy()
        for own, columns, part in zip(self.risks, self._varying, self._in_slopes):
            upper[own, own][np.ix_(columns, columns)] -= part
            upper[own, own] = (upper[own, own] + upper[own, own].T) / 2
        return np.triu(upper) + np.triu(upper, 1).T
