"""Newton's method for the sieve likelihood, with θ free inside its range or held fixed."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from crlib.copulas import Array, Family
from crlib.sieve.likelihood import Evaluation, Likelihood
from crlib.sieve.margin import Margin

MAX_STEPS = 100
#: No step shrinks a slope below this share of its value, so slopes stay positive.
MOST_SHRINKAGE = 0.15


class FitFailure(ArithmeticError):
    """The likelihood could not be evaluated anywhere near the starting values."""


@dataclass(frozen=True)
class Solution:
    """A maximum, with the local quadratic model of the profile likelihood in θ."""

    margins: tuple[Margin, ...]
    parameters: Array
    value: float
    slope: float
    information: float
    #: How the best coefficients move with θ.
    drift: Array
    hessian: Array
    converged: bool

    @property
    def theta(self) -> float:
        return float(self.parameters[-1])

    @property
    def degrees_of_freedom(self) -> int:
        return 1 + sum(margin.degrees_of_freedom for margin in self.margins)

    @property
    def aic(self) -> float:
        return 2 * (self.degrees_of_freedom - self.value)

    def on(self, margins: tuple[Margin, ...]) -> Array:
        """Starting values on other bases."""
        parts = np.split(self.parameters[:-1], [self.margins[0].size])
        moved = [new.transfer(old, part) for new, old, part in zip(margins, self.margins, parts)]
        return np.concatenate([*moved, [self.theta]])


def advance(likelihood: Likelihood, parameters: Array, step: Array) -> Array:
    floor = np.where(likelihood.slopes, MOST_SHRINKAGE * parameters, -np.inf)
    return np.maximum(parameters + step, floor)


def reach(family: Family, theta: float, direction: float, tau_step: float) -> float:
    """The θ that lies `tau_step` further in τ, or the end of the search range."""
    tau = family.tau(theta)
    tau += np.sign(direction) * min(tau_step, (1 - abs(tau)) / 2)
    if family.tau_search[0] < tau < family.tau_search[1]:
        return family.theta(tau)
    return family.search[int(direction > 0)]


def _feasible(
    likelihood: Likelihood, family: Family, start: Array, borrowed: Array | None
) -> tuple[Array, Evaluation]:
    """Lower both hazards until every row is possible: Clayton's support is bounded for θ < 0."""
    for drop in (0, *0.02 * 2.0 ** np.arange(12)):
        parameters = start - drop * likelihood.levels
        if (evaluation := likelihood(parameters, family, borrowed)) is not None:
            return parameters, evaluation
    raise FitFailure("the likelihood is not finite at any starting value")


def _solve(precision: Array, right: Array) -> tuple[Array, bool]:
    """Solve, and say whether the matrix was positive definite; if not, use |eigenvalues|."""
    factor, failed = dpotrf(precision)
    if not failed:
        return dpotrs(factor, right)[0], True
    scale = np.abs(np.diag(precision))[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * precision * scale.T)
    values = np.maximum(np.abs(values), 1e-6)[:, None]
    return scale * (vectors @ (vectors.T @ (scale * right) / values)), False


def maximise(
    likelihood: Likelihood,
    family: Family,
    start: Array,
    *,
    tolerance: float,
    free: bool = True,
    borrowed: Array | None = None,
) -> Solution:
    """Climb until a further step promises less than `tolerance`, and count that promise in.

    A Hessian `borrowed` from a nearby fit is used for as long as it gives quick progress.
    """
    parameters, current = _feasible(likelihood, family, start, borrowed)
    converged, trust, promised = False, 1.0, np.inf
    for _ in range(MAX_STEPS):
        value, gradient, hessian = current
        theta, precision, cross = parameters[-1], -hessian[:-1, :-1], hessian[:-1, -1]
        solved, concave = _solve(precision, np.column_stack([gradient[:-1], cross]))
        inner, drift = solved.T
        slope, information = gradient[-1] + cross @ inner, -hessian[-1, -1] - cross @ drift
        move = 0.0
        if free and slope:
            room = abs(reach(family, theta, slope, 0.2 * trust) - theta)
            move = np.sign(slope) * min(room, abs(slope) / information if information > 0 else room)
        step = np.append(inner + drift * move, move)
        promise = gradient[:-1] @ inner / 2 + slope * move - information * move**2 / 2
        held_back = move and abs(move) == room and trust < 1
        if concave and promise < tolerance and not held_back:
            converged, value, slope = True, value + promise, slope - information * move
            parameters = advance(likelihood, parameters, step)
            break
        borrowed, promised = borrowed if promise < promised / 8 else None, promise
        for length in 0.5 ** np.arange(25):
            trial = advance(likelihood, parameters, length * step)
            trial[-1] = np.clip(trial[-1], *family.search)
            result = likelihood(trial, family, borrowed)
            enough = value + 1e-4 * length * promise - 1e-13 * abs(value)
            if result is not None and result.value > enough:
                break
            borrowed = None
        else:
            break
        # θ and the marginals lie along a curved ridge: after a failed step, move θ less.
        trust = min(4 * trust, 1.0) if length == 1 else max(trust * length, 1e-3)
        parameters, current = trial, result
    ends = np.isclose(parameters[-1], family.search, rtol=1e-12, atol=1e-12)
    if ends.any():
        parameters[-1] = family.search[np.argmax(ends)]
    return Solution(
        likelihood.margins, parameters, value, slope, information, drift, hessian, converged
    )
