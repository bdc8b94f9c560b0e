"""Margins with learned penalties on one sample, fitted for independent risks."""

from dataclasses import dataclass, replace

import numpy as np

from crlib.copulas import Array
from crlib.sieve import penalties
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.margin import Margin
from crlib.sieve.newton import Solution, solve
from crlib.sieve.problem import Problem

#: A pilot hands on its coefficients as they would be under this much more penalty.
CAUTION = 30.0


@dataclass(frozen=True)
class Stage:
    problem: Problem
    likelihood: Likelihood
    null: Solution

    @classmethod
    def learned(
        cls, problem: Problem, margins: tuple[Margin, ...], smaller: "Stage | None" = None
    ) -> "Stage":
        """`smaller` is a fit of the first blocks of these margins, to start from."""
        least = penalties.ridge(problem.subjects)
        precision = penalties.stiffest(margins, least)
        if smaller:
            start = smaller.likelihood.padded(smaller.null.parameters, margins)
            precision = smaller.likelihood.padded(smaller.likelihood.precision, margins, precision)
        else:
            start = problem.weibull_start(margins)
        return cls(problem, *penalties.learn(problem.likelihood(margins, precision), start, least))

    def with_shape(self, precision: Array) -> "Stage":
        """With coefficients for a generator's shape, which are zero under independence."""
        at, null = [self.likelihood.shape.start] * len(precision), self.null
        hessian = np.insert(np.insert(null.hessian, at, 0, axis=0), at, 0, axis=1)
        hessian[self.likelihood.shape, self.likelihood.shape] = -np.diag(precision)
        null = replace(null, parameters=np.insert(null.parameters, at, 0), hessian=hessian)
        return Stage(self.problem, self.likelihood.with_shape(precision), null)

    def likelihood_of(self, problem: Problem) -> Likelihood:
        """The same margins and penalties, on a sample that may be larger."""
        if problem is self.problem:
            return self.likelihood
        precision = np.maximum(self.likelihood.precision, penalties.ridge(problem.subjects))
        return problem.likelihood(self.likelihood.margins, np.append(precision[:-1], 0))

    def cautious(self, fit: Solution) -> Array:
        """A start for a larger sample: stiffer margins, which behave on its outlying rows."""
        extra = CAUTION * self.likelihood.precision
        hessian = (fit.hessian - np.diag(extra))[:-1, :-1]
        change = solve(-hessian, (extra * fit.parameters)[:-1, None])[0][:, 0]
        return fit.parameters - np.append(change, 0)

    def scaled(self, hessian: Array, problem: Problem, likelihood: Likelihood) -> Array:
        """What a Hessian of this sample suggests for that of `likelihood_of(problem)`."""
        from_rows = hessian + np.diag(self.likelihood.precision)
        return from_rows * problem.subjects / self.problem.subjects - np.diag(likelihood.precision)
