"""Keeps the likelihood regular where survival reaches zero at a finite time.

For Clayton with θ < 0 the last rows to fail lie near the end of the support, which moves with the
parameters. The score then has heavy tails (no fourth moment from θ = −1/4, no variance from
−1/2), and intervals under-cover. Censoring those rows a little earlier bounds the score.
"""

from dataclasses import replace

import numpy as np

from crlib.copulas import Array, Family
from crlib.errors import DataError
from crlib.sieve.newton import Solution
from crlib.sieve.problem import Problem
from crlib.sieve.spells import BLOCK_ROWS

#: Follow-up ends where fitted overall survival is this multiple of 1/√n, and at most 0.1.
CUT = 2.0


@np.errstate(all="ignore")
def _joint_hazard(fit: Solution, family: Family, log_time: Array, z: dict[str, Array]) -> Array:
    parts = np.split(fit.parameters[:-1], [fit.margins[0].size])
    h1, h2 = (
        np.exp(margin.factors(log_time, z, len(log_time)).eta(part))
        for margin, part in zip(fit.margins, parts)
    )
    return family.joint_hazard(h1, h2, fit.theta)


def censored_early(problem: Problem, family: Family, fit: Solution) -> Problem:
    """The same rows, each followed only until its fitted survival is small, if that is needed.

    Rounded times need no cut: an interval's probability does not vanish as a density does.
    """
    if fit.theta >= family.irregular_below or problem.intervals.ties != "exact":
        return problem
    sample = problem.sample
    limit = -np.log(min(CUT / np.sqrt(sample.counts.sum()), 0.1))
    time, cause = sample.time.copy(), sample.cause.copy()
    positive = np.flatnonzero(time > 0)
    for rows in np.array_split(positive, -(-len(positive) // BLOCK_ROWS)):
        late = rows[
            _joint_hazard(fit, family, np.log(time[rows]), sample.take(rows).covariates) > limit
        ]
        z, log_time = sample.take(late).covariates, np.log(time[late]) - 16
        for step in 8 * 0.5 ** np.arange(24):  # bisection
            log_time += np.where(_joint_hazard(fit, family, log_time, z) > limit, -step, step)
        time[late], cause[late] = np.exp(log_time), 0
    cut = replace(sample, time=time, cause=cause)
    if sample.entry is not None:  # a row that enters after its cut is never at risk
        cut = cut.take((time > sample.entry) | (sample.entry == 0))
    try:
        return Problem(cut.sorted(), "exact", problem.on_pass)
    except DataError:  # too few failures would be left; the result shows that none was cut
        return problem
