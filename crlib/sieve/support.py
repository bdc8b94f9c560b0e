"""Keeps the likelihood regular where survival reaches zero at a finite time.

For Clayton with θ < 0 the last rows to fail lie near the end of the support, which moves with the
parameters. The score then has heavy tails (no fourth moment from θ = −1/4, no variance from
−1/2), and intervals under-cover. Censoring those rows a little earlier bounds the score.
"""

from dataclasses import replace

import numpy as np

from crlib.copulas import Array, Family
from crlib.errors import DataError
from crlib.sieve.bases import Rows
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.newton import Solution
from crlib.sieve.problem import Problem
from crlib.sieve.spells import BATCH_ROWS

#: Follow-up ends where fitted overall survival is this multiple of 1/√n, and at most 0.1.
CUT = 2.0


def censored_early(
    problem: Problem, likelihood: Likelihood, family: Family, fit: Solution
) -> Problem:
    """The same rows, each followed only until its fitted survival is small."""
    sample, margins = problem.sample, likelihood.margins
    limit = -np.log(min(CUT / np.sqrt(problem.subjects), 0.1))
    tables = [margin.table(fit.parameters[own]) for margin, own in zip(margins, likelihood.risks)]

    family = family.shaped(fit.parameters[likelihood.shape], fit.theta)

    @np.errstate(all="ignore")
    def past_limit(by_time: list[Array], log_time: Array) -> Array:
        etas = (np.sum(m.times(log_time)[0] * each, axis=0) for m, each in zip(margins, by_time))
        return family.joint_hazard_of(map(np.exp, etas), fit.theta) > limit

    time, cause = sample.time.copy(), sample.cause.copy()
    positive = np.flatnonzero(time > 0)
    for part in np.array_split(positive, -(-len(positive) // BATCH_ROWS)):
        rows = Rows(sample.take(part).covariates)
        by_time = [table @ margin.features(rows) for table, margin in zip(tables, margins)]
        late = past_limit(by_time, np.log(time[part]))
        by_time, log_time = [each[:, late] for each in by_time], np.log(time[part[late]]) - 16
        for step in 8 * 0.5 ** np.arange(24):  # bisection
            log_time += np.where(past_limit(by_time, log_time), -step, step)
        time[part[late]], cause[part[late]] = np.exp(log_time), 0
    cut = replace(sample, time=time, cause=cause)
    if sample.entry is not None:
        cut = cut.take((time > sample.entry) | (sample.entry == 0))
    try:
        found = Problem.of(cut.sorted(), "exact", problem.on_pass)
        _ = found.log_times
    except DataError:  # too few failures would be left; the result shows that none was cut
        return problem
    return found
