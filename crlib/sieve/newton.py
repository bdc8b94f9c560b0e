"""Newton's method for the sieve likelihood, with θ free inside its range or held fixed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from crlib.copulas import Array, Family
from crlib.sieve.likelihood import Evaluation, Likelihood

MAX_STEPS = 100
#: Tolerances, as the gain in log-likelihood that a further step may still promise.
ROUGH, FINE = 0.02, 1e-5
#: No step moves τ, or a coefficient, further than this.
TAU_STEP, COEFFICIENT_STEP = 0.2, 2.0
#: A borrowed Hessian is kept while two steps cut the promised gain by this factor.
PROGRESS = 6
#: A step must gain this share of its promise, apart from the value's relative rounding error.
ENOUGH, ROUNDING_ERROR = 1e-4, 1e-13
#: A step is halved at most this often. One shorter than SHORT_STEP blames a borrowed Hessian.
HALVINGS, SHORT_STEP = 25, 0.2


class FitFailure(ArithmeticError):
    """The likelihood could not be evaluated anywhere near the starting values."""


def _allowed(change: Array) -> float:
    """The share of a change in the coefficients that may be made at once."""
    return COEFFICIENT_STEP / max(np.abs(change).max(), COEFFICIENT_STEP)


@dataclass(frozen=True)
class Solution:
    """A maximum, with the local quadratic model of the profile likelihood in θ."""

    parameters: Array
    value: float
    slope: float
    information: float
    #: How the best coefficients move with θ.
    drift: Array
    hessian: Array
    #: The last point evaluated, one step short of `parameters`.
    evaluated_at: Array
    converged: bool

    @property
    def theta(self) -> float:
        return float(self.parameters[-1])

    def along_ridge(self, family: Family, theta: float) -> Array:
        """The best parameters at another θ, if they are linear in τ."""
        here, nudge = family.tau(self.theta), 1e-3 * (theta - self.theta)
        moved = family.tau(self.theta + nudge) - here
        distance = nudge * (family.tau(theta) - here) / moved if moved else 0
        change = self.drift * distance
        return np.append(self.parameters[:-1] + _allowed(change) * change, theta)


class Step(NamedTuple):
    """A Newton step, the gain that it promises, and the profile's slope and curvature after it."""

    change: Array
    promise: float
    slope: float
    information: float
    drift: Array
    #: Whether the quadratic model has a maximum, and the step reaches it.
    final: bool


def reach(family: Family, theta: float, direction: float, tau_step: float) -> float:
    """The θ that lies `tau_step` further in τ, or the end of the search range."""
    tau = family.tau(theta)
    tau += np.sign(direction) * min(tau_step, (1 - abs(tau)) / 2)
    if family.tau_search[0] < tau < family.tau_search[1]:
        return family.theta(tau)
    return family.search[int(direction > 0)]


def solve(precision: Array, right: Array) -> tuple[Array, bool]:
    """Solve, and say whether the matrix was positive definite; if not, use |eigenvalues|."""
    factor, failed = dpotrf(precision)
    if not failed:
        return dpotrs(factor, right)[0], True
    scale = np.abs(np.diag(precision))[:, None] ** -0.5
    values, vectors = np.linalg.eigh(scale * precision * scale.T)
    values = np.maximum(np.abs(values), 1e-6)[:, None]
    return scale * (vectors @ (vectors.T @ (scale * right) / values)), False


def _feasible(
    likelihood: Likelihood, family: Family | None, start: Array, borrowed: Array | None
) -> tuple[Array, Evaluation]:
    """Move towards low Weibull hazards until every row is possible.

    Each η must rise where its risk strikes, and Clayton's support is bounded for θ < 0.
    """
    weibull, levels = start.copy(), np.zeros_like(start)
    weibull[likelihood.shape] = 0
    for margin, own in zip(likelihood.margins, likelihood.risks):
        weibull[own][margin.places[0] > 0] = 0
        weibull[own][1], levels[own.start] = max(start[own][1], 0.1), 1
    for share in (0, *0.01 * 2.0 ** np.arange(13)):
        parameters = start + min(share, 1) * (weibull - start) - share * levels
        if (evaluation := likelihood(parameters, family, borrowed)) is not None:
            return parameters, evaluation
    raise FitFailure("the likelihood is not finite at any starting value")


@np.errstate(over="ignore", invalid="ignore")
def _step(current: Evaluation, moving: Family | None, theta: float, trust: float) -> Step:
    """Coefficients go to their best at the new θ. θ moves if `moving` is its family."""
    _, gradient, hessian = current
    cross = hessian[:-1, -1]
    solved, concave = solve(-hessian[:-1, :-1], np.column_stack([gradient[:-1], cross]))
    inner, drift = solved.T
    slope, information = gradient[-1] + cross @ inner, -hessian[-1, -1] - cross @ drift
    move, held_back = 0.0, False
    if moving and slope:
        room = abs(reach(moving, theta, slope, TAU_STEP * trust) - theta)
        move = np.sign(slope) * min(room, abs(slope) / information if information > 0 else room)
        held_back = bool(move) and abs(move) == room and trust < 1
    promise = gradient[:-1] @ inner / 2 + slope * move - information * move**2 / 2
    change, after = np.append(inner + drift * move, move), slope - information * move
    return Step(change, promise, after, information, drift, concave and not held_back)


def _corrected(new: Evaluation, step: Array, old_gradient: Array) -> Evaluation:
    """Mend a borrowed Hessian along the step just taken, by the BFGS formula."""
    seen, expected = new.gradient - old_gradient, new.hessian @ step
    if not (seen @ step < 0 and expected @ step < 0):
        return new
    change = np.outer(seen, seen / (seen @ step)) - np.outer(expected, expected / (expected @ step))
    return new._replace(hessian=new.hessian + change)


def maximise(
    likelihood: Likelihood,
    family: Family | None,
    start: Array,
    *,
    tolerance: float,
    free: bool = True,
    borrowed: Array | None = None,
    reuse: bool = False,
) -> Solution:
    """Climb until a further step promises less than `tolerance`, and count that promise in.

    A Hessian `borrowed` from a nearby fit is used for as long as it gives quick progress. With
    `reuse`, so is each true one.
    """
    parameters, current = _feasible(likelihood, family, start, borrowed)
    converged, trust, promised = False, 1.0, [np.inf, np.inf]
    for _ in range(MAX_STEPS):
        step = _step(current, family if free else None, parameters[-1], trust)
        if converged := bool(step.final and step.promise < tolerance):
            break
        quick, promised = step.promise < promised[0] / PROGRESS, [promised[1], step.promise]
        borrowed = current.hessian if quick and (borrowed is not None or reuse) else None
        found = _line_search(likelihood, family, parameters, current, step, borrowed)
        if found is None:
            break
        length, trial, result, borrowed = found
        # θ and the marginals lie along a curved ridge: after a failed step, move θ less.
        trust = min(4 * trust, 1.0) if length == 1 else max(trust * length, 1e-3)
        if borrowed is not None:
            result = _corrected(result, trial - parameters, current.gradient)
        parameters, current = trial, result
    return _solution(family, parameters, current, step, converged)


def _line_search(
    likelihood: Likelihood,
    family: Family | None,
    parameters: Array,
    current: Evaluation,
    step: Step,
    borrowed: Array | None,
) -> tuple[float, Array, Evaluation, Array | None] | None:
    """Halve the step until it gains enough.

    Returns its length, where it leads, the likelihood there, and any Hessian still borrowed.
    """
    for length in _allowed(step.change[:-1]) * 0.5 ** np.arange(HALVINGS):
        trial = parameters + length * step.change
        trial[-1] = np.clip(trial[-1], *family.search) if family else 0
        result = likelihood(trial, family, borrowed)
        gain = ENOUGH * length * step.promise - ROUNDING_ERROR * abs(current.value)
        if result is not None and result.value > current.value + gain:
            return length, trial, result, borrowed
        borrowed = borrowed if length > SHORT_STEP else None
    return None


def _solution(
    family: Family | None, last: Array, current: Evaluation, step: Step, converged: bool
) -> Solution:
    """At convergence the last step is taken on trust, and its promise is counted in."""
    parameters = last + step.change if converged and _allowed(step.change[:-1]) == 1 else last
    if family and (ends := np.isclose(parameters[-1], family.search, 1e-12, 1e-12)).any():
        parameters[-1] = family.search[np.argmax(ends)]
    value = current.value + converged * step.promise
    profile = step.slope, step.information, step.drift
    return Solution(parameters, value, *profile, current.hessian, last, converged)
