"""Sums the rows' terms, block by block, into a value, a gradient and a Hessian.

Parameters are risk 1's coefficients, risk 2's, and θ last.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crlib.copulas import Array, Family
from crlib.sieve import terms
from crlib.sieve.margin import Factors, Margin
from crlib.sieve.spells import Block

#: Each slope has a log-barrier worth this many failures, centred on the risk's crude slope. It
#: keeps slopes positive and settles those that no row informs.
BARRIER = 0.25
#: A ridge on the levels and controls, a prior standard deviation of about 30 on the log hazard.
RIDGE = 1e-3
#: Beyond this many rows the spline bases are recomputed at each pass, to bound the memory.
CACHED_ROWS = 2_000_000


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


def _cross_product(left: Array, right: Array) -> Array:
    """left @ right.T, in strips: BLAS multiplies small matrices twice as fast, without copying."""
    total = np.zeros((len(left), len(right)))
    for start in range(0, left.shape[1], 1000):
        total += left[:, start : start + 1000] @ right[:, start : start + 1000].T
    return total


class Likelihood:
    """The log-likelihood on one pair of bases, with the weak penalty described above."""

    def __init__(
        self,
        blocks: list[Block],
        margins: tuple[Margin, ...],
        crude_slopes: Array,
        on_pass: Callable[[], object],
    ) -> None:
        self.blocks, self.margins, self.on_pass = blocks, margins, on_pass
        # Once glibc has freed an array this large, it keeps smaller ones for reuse. Otherwise
        # page faults on each block's temporaries take a sixth of the time.
        np.empty(30_000_000, np.uint8)
        ends = np.cumsum([0, *(margin.size for margin in margins)])
        self.risks = [slice(a, b) for a, b in zip(ends, ends[1:])]
        self.size = ends[-1] + 1
        self.slopes = np.zeros(self.size, dtype=bool)
        self.levels = np.zeros(self.size, dtype=bool)
        self.crude = np.zeros(self.size)
        for margin, risk, crude in zip(margins, self.risks, crude_slopes):
            self.levels[risk][: margin.shape[1]] = True
            self.slopes[risk][margin.additive_size :] = True
            self.crude[risk][margin.additive_size :] = crude
        small = sum(len(block.weights) for block in blocks) <= CACHED_ROWS
        self._cache = [self._factors(block) for block in blocks] if small else None

    def _factors(self, block: Block) -> tuple[list[Factors], Factors | None]:
        """The design of each η in the block's term, and of ∂η/∂log t for an exact failure."""
        rows = len(block.weights)
        designs = [m.factors(block.log_time, block.covariates, rows) for m in self.margins]
        if block.log_start is not None:
            log_start = np.where(np.isfinite(block.log_start), block.log_start, block.log_time)
            starts = [d._replace(time=m.ramps(log_start)) for d, m in zip(designs, self.margins)]
            return designs + starts, None
        if block.cause == 0:
            return designs, None
        slopes = self.margins[block.cause - 1].ramp_slopes(block.log_time)
        return designs, Factors(np.empty((0, rows)), slopes, designs[block.cause - 1].covariate)

    def penalty(self, parameters: Array) -> Evaluation:
        gradient, curvature = -RIDGE * parameters, np.full(self.size, -RIDGE)
        gradient[-1] = curvature[-1] = 0
        slopes, crude = parameters[self.slopes], self.crude[self.slopes]
        gradient[self.slopes] = BARRIER * (1 / slopes - 1 / crude)
        curvature[self.slopes] = -BARRIER / slopes**2
        value = BARRIER * np.sum(np.log(slopes / crude) - slopes / crude + 1)
        value -= RIDGE / 2 * np.sum(parameters[~self.slopes][:-1] ** 2)
        return Evaluation(value, gradient, np.diag(curvature))

    @np.errstate(all="ignore")
    def __call__(
        self, parameters: Array, family: Family, borrowed: Array | None = None
    ) -> Evaluation | None:
        """None where the parameters make an observed row impossible.

        A `borrowed` Hessian is returned in place of the true one, which saves most of the work.
        """
        self.on_pass()
        value, gradient, hessian = self.penalty(parameters)
        theta, curved = float(parameters[-1]), borrowed is None
        for number, block in enumerate(self.blocks):
            designs, slope = self._cache[number] if self._cache else self._factors(block)
            etas = [design.eta(parameters[self.risks[i % 2]]) for i, design in enumerate(designs)]
            if block.log_start is None:
                term = terms.exact(block.cause, etas, family, theta, curved)
            else:
                term = terms.interval(block.cause, etas, np.isinf(block.log_start), family, theta)
            value += block.weights @ term.value
            if not np.isfinite(value):
                return None
            gradient[-1] += block.weights @ term.first[-1]
            for i, design in enumerate(designs):
                gradient[self.risks[i % 2]] += design.weighted_sum(block.weights * term.first[i])
            if curved:
                self._add_curvature(term, designs, block.weights, hessian)
            if slope is not None:
                end = self.risks[block.cause - 1].stop
                own = slice(end - len(slope.time) * len(slope.covariate), end)
                rate = slope.eta(parameters[own])
                value += block.weights @ (np.log(rate) - block.log_time)
                gradient[own] += slope.weighted_sum(block.weights / rate)
                if curved:
                    matrix = slope.matrix()
                    hessian[own, own] -= _cross_product(matrix * (block.weights / rate**2), matrix)
        if not (np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(hessian).all()):
            return None
        return Evaluation(float(value), gradient, hessian if borrowed is None else borrowed)

    def _add_curvature(
        self, term: terms.Term, designs: list[Factors], weights: Array, hessian: Array
    ) -> None:
        """The chain rule from the η and θ to the parameters."""
        matrices, last = [design.matrix() for design in designs], len(designs)
        hessian[-1, -1] += weights @ term.second[last, last]
        for i, matrix in enumerate(matrices):
            rows = self.risks[i % 2]
            with_theta = matrix @ (weights * term.second[i, last])
            hessian[rows, -1] += with_theta
            hessian[-1, rows] += with_theta
            for k in range(i, last):
                columns = self.risks[k % 2]
                product = _cross_product(matrix * (weights * term.second[i, k]), matrices[k])
                hessian[rows, columns] += product
                if k > i:
                    hessian[columns, rows] += product.T
