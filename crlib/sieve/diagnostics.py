"""Checks on a sieve fit. A check whose own fit did not converge returns NaN."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import FAMILIES, Array, Family
from crlib.numerics.product_limit import incidence
from crlib.sieve.model import Model
from crlib.sieve.newton import Solution
from crlib.sieve.problem import Problem, Sizes
from crlib.sieve.selection import AXES, resized

#: θ counts as identified when an excluded covariate matters at this level (Bonferroni).
RELEVANCE_LEVEL = 0.01
BASIS_CHANGES = (-1, 0, 2)


def _likelihood_ratio(larger: Solution, smaller: Solution) -> float:
    if not (larger.converged and smaller.converged):
        return np.nan
    extra = larger.degrees_of_freedom - smaller.degrees_of_freedom
    return float(chdtrc(extra, max(2 * (larger.value - smaller.value), 0)))


def relevance(problem: Problem) -> Array:
    """For each risk, the p-value that its covariate leaves its cause-specific hazard alone.

    The spline shapes alone give θ a finite standard error, so only a separate test can tell that
    θ is not identified. Under its null independence fits as well as any copula, so none is used.
    Where a part of a large sample already settles the matter, its p-values are returned.
    """
    if part := problem.part(max(len(problem.sample) // 50, 2_000)):
        settled = relevance(part)
        if all(p < 1e-12 for p, name in zip(settled, problem.sample.excluded) if name):
            return settled
    family = FAMILIES["clayton"]
    margins = problem.margins(tuple((time, min(z, 3)) for time, z in problem.smallest_sizes))
    full = problem.first_fit(margins, family, free=False)
    p_values = np.full(2, np.nan)
    for risk, margin in enumerate(margins):
        if margin.covariate:
            without = list(margins)
            without[risk] = replace(margin, covariate=None, covariate_knots=1)
            null = problem.refit(tuple(without), family, full, free=False)
            p_values[risk] = _likelihood_ratio(full, null)
    return p_values


def is_identified(problem: Problem, p_values: Array) -> bool:
    tested = sum(name is not None for name in problem.sample.excluded)
    return bool(np.any(p_values < RELEVANCE_LEVEL / tested))


def exclusion(problem: Problem, family: Family, best: Solution) -> float:
    """The p-value against each excluded covariate entering the other risk linearly."""
    return _likelihood_ratio(problem.refit(problem.with_leaks(best.margins), family, best), best)


def theta_by_basis(problem: Problem, family: Family, sizes: Sizes, best: Solution) -> Array:
    """θ with each of `BASIS_CHANGES` added to every basis size."""
    fits = [
        problem.refit(problem.margins(resized(sizes, AXES, change)), family, best)
        if change
        else best
        for change in BASIS_CHANGES
    ]
    return np.array([fit.theta if fit.converged else np.nan for fit in fits])


def thinned(rows: Array, most: int) -> Array:
    """Evenly spaced rows, for averages that need not be exact."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


@np.errstate(invalid="ignore")
def fitted_incidence(problem: Problem, model: Model, t: Array) -> Array:
    """What Aalen–Johansen should give at the recorded failure times `t`, if the model holds.

    Fitted hazards are averaged over those at risk, which respects censoring and delayed entry.
    """
    sample, intervals = problem.sample, problem.intervals
    begin = 0.0 if sample.entry is None else sample.entry.min()
    edges = np.append(begin, intervals.end[np.searchsorted(intervals.recorded, t)])
    firsts = np.append(0, np.searchsorted(sample.time, t[:-1], side="right"))
    hazards = np.zeros((2, len(t)))
    for cell, first in enumerate(firsts):
        rows = np.arange(first, len(sample))
        if sample.entry is not None:
            rows = rows[sample.entry[rows] < edges[cell + 1]]
        part = sample.take(thinned(rows, max(1000, min(len(sample) // 25, 20_000))))
        if len(part):
            pi, failing = model.cell_probabilities(part.covariates, edges[cell : cell + 2])
            chance = np.nan_to_num(failing[..., 0] / pi[:, 0])
            hazards[:, cell] = np.average(chance, axis=1, weights=part.counts)
    return incidence(hazards)
