"""Chooses the sizes of the bases by AIC, growing them from a floor set by the number of events."""

from crlib.copulas import Family
from crlib.sieve.newton import Solution
from crlib.sieve.problem import Problem, Sizes

LARGEST = 15


def resized(sizes: Sizes, axes: list[tuple[int, int]], change: int) -> Sizes:
    """`sizes` with `change` added on each (risk, axis), where axis 0 is time."""
    new = [list(size) for size in sizes]
    for risk, axis in axes:
        new[risk][axis] = max(new[risk][axis] + change, 2)
    return tuple((time, covariate) for time, covariate in new)


AXES = [(risk, axis) for risk in (0, 1) for axis in (0, 1)]


def select(problem: Problem, family: Family) -> tuple[Sizes, Solution]:
    """Try two more functions on each axis in turn, for as long as that lowers the AIC.

    Steps of two, because one more knot moves all the others and can fit worse by chance.
    """
    sizes = problem.smallest_sizes
    best = problem.first_fit(problem.margins(sizes), family)
    waiting = list(AXES)
    while waiting:
        risk, axis = growing = waiting.pop(0)
        larger = resized(sizes, [growing], 2)
        margins = problem.margins(larger)
        crowded = 10 * margins[risk].size > problem.events[risk]
        if margins == best.margins or larger[risk][axis] > LARGEST or crowded:
            continue
        candidate = problem.refit(margins, family, best, tolerance=0.3)
        if candidate.converged and candidate.aic < best.aic:
            sizes, best = larger, candidate
            waiting.append(growing)
    return sizes, best
