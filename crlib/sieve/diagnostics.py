"""Checks on a sieve fit. A check whose own fit did not converge returns NaN."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import FAMILIES, Array, Family
from crlib.curves import incidence
from crlib.sample import Sample
from crlib.sieve import penalties, sandwich
from crlib.sieve.baseline import Baseline
from crlib.sieve.bases import Basis
from crlib.sieve.layout import CONSTANT, each
from crlib.sieve.likelihood import Likelihood, Tilt
from crlib.sieve.margin import Block, Margin
from crlib.sieve.model import Model
from crlib.sieve.newton import ROUGH, FitFailure, Solution, maximise, solve
from crlib.sieve.problem import Problem
from crlib.sieve.scores import score_products

#: θ counts as identified when an excluded covariate matters at this level (Bonferroni), and the
#: exclusion gives at least this share of the information on it, and alone at most this standard
#: error for τ.
RELEVANCE_LEVEL, LEAST_SHARE, LARGEST_SE = 0.01, 0.25, 1 / 3
BASIS_CHANGES = (-1, 0, 2)
#: With learned penalties, one more basis function stands for penalties this many times weaker.
PENALTY_STEP = 4.0
#: Up to this gain in log-likelihood, one Newton step is as good as a refit: a score test.
ONE_STEP = 3.0
#: The information is estimated from this many rows, and at least this many for each parameter.
SHARE_ROWS, ROWS_PER_PARAMETER = 4_000, 8


def is_relevant(p_values: Array) -> bool:
    """Given one p-value for each risk that has an excluded covariate."""
    return bool(np.any(p_values < RELEVANCE_LEVEL / len(p_values)))


@dataclass(frozen=True)
class Checks:
    """Margins that give up the exclusion, in two ways. Every family is checked against them."""

    baseline: Baseline
    likelihood: Likelihood
    _parts: dict[Problem, tuple[Likelihood, float]] = field(default_factory=dict)

    def _on(self, problem: Problem, margins: tuple[Margin, ...]) -> Likelihood:
        new = penalties.stiffest(margins, penalties.ridge(problem.subjects))
        precision = self.likelihood.padded(self.likelihood.precision, margins, new)
        return problem.likelihood(margins, precision, self.likelihood)

    @cached_property
    def _leaky(self) -> tuple[Margin, ...]:
        """Each excluded covariate enters the other risks linearly."""
        own = self.baseline.layout.own
        return tuple(
            margin.plus(
                [
                    Block("leak", each(basis, basis.plain), CONSTANT, None, held=False)
                    for bases in own[:j] + own[j + 1 :]
                    for basis in bases
                ]
            )
            for j, margin in enumerate(self.likelihood.margins)
        )

    @cached_property
    def _unrestricted(self) -> tuple[Margin, ...]:
        """Each excluded covariate enters the other risks as freely as a control does."""
        baseline, margins = self.baseline, list(self.likelihood.margins)
        for j, leaky in enumerate(self._leaky):
            margins[j], earlier = leaky, baseline.index_bases(j)
            for k, bases in enumerate(baseline.layout.own):
                index = {basis: baseline.effects[k][basis] for basis in bases}
                if k != j and index and (basis := baseline.indices.basis("leak", index, [])):
                    margins[j] = margins[j].plus(baseline.layout.index_blocks(j, basis, earlier))
        return tuple(margins)

    def leak_tests(
        self, problem: Problem, family: Family, best: Solution, tilt: Tilt
    ) -> dict[str, float]:
        """`exclusion_p`, against each excluded covariate entering the other risks linearly.

        Where a risk has several, also `agreement_p`, against their giving different θ.
        """
        start = self.likelihood.padded(best.parameters, self._leaky)
        likelihood = self._on(problem, self._leaky).tilted(tilt)
        leaky, own = (
            maximise(likelihood, family, start, tolerance=ONE_STEP),
            self.baseline.layout.own,
        )
        found = {"exclusion_p": np.nan, "agreement_p": np.nan}
        if not (leaky.converged and best.converged):
            return found
        ratio = max(2 * (leaky.value - best.value), 0)
        free = sum(basis.size - 1 if len(basis.plain) > 1 else 1 for mine in own for basis in mine)
        found["exclusion_p"] = float(chdtrc(free * (len(own) - 1), ratio))
        products = sandwich.products_if_needed(likelihood, leaky.evaluated_at, family)
        if products is None and max(map(len, own)) == 1:
            return found
        inverse = spread = penalties.inverse(-leaky.hessian)
        leaks = [self._leak_columns(likelihood, basis) for mine in own for basis in mine]
        if products is not None:
            weights = sandwich.null_weights(inverse, products, np.concatenate(leaks))
            found["exclusion_p"] = sandwich.weighted_p(weights, ratio)
            spread = inverse @ (products + np.diag(likelihood.precision)) @ inverse
        if max(map(len, own)) > 1:
            found["agreement_p"] = _agreement_p(leaky.parameters, inverse, spread, leaks)
        return found

    def _leak_columns(self, leaky: Likelihood, basis: Basis) -> Array:
        """Where an excluded covariate's leaks into all the other risks are."""
        others = zip(leaky.margins, leaky.risks, self.baseline.layout.own)
        return np.concatenate(
            [at.start + m.using([basis]) for m, at, own in others if basis not in own]
        )

    def _information(self, problem: Problem, family: Family, parameters: Array) -> Array:
        """The information on θ with the exclusion, and without it.

        Both come from outer products of the rows' scores, which unlike a Hessian stay positive
        away from a maximum, and so need no refit.
        """
        margins = self._unrestricted
        if problem not in self._parts:
            size = sum(margin.size for margin in margins)
            part = problem.part(max(SHARE_ROWS, ROWS_PER_PARAMETER * size)) or problem
            self._parts[problem] = self._on(part, margins), problem.subjects / part.subjects
        likelihood, scale = self._parts[problem]
        products = score_products(likelihood, self.likelihood.padded(parameters, margins), family)
        information = products * scale + np.diag(likelihood.precision)

        def on_theta(kept: Array) -> float:
            cross = information[kept, -1]
            solved = solve(information[np.ix_(kept, kept)], cross[:, None])[0]
            return information[-1, -1] - cross @ solved[:, 0]

        ours = np.flatnonzero(self.likelihood.padded(np.ones(self.likelihood.size), margins))
        return np.array([on_theta(ours[:-1]), on_theta(np.arange(likelihood.size - 1))])

    def exclusion_share(self, problem: Problem, family: Family, best: Solution) -> float:
        """1 − (information on θ without the exclusion) / (information with it)."""
        restricted, free = self._information(problem, family, best.parameters)
        return 1 - free / restricted

    def exclusion_se(self, problem: Problem) -> float:
        """The standard error of τ that the exclusion's information alone gives, near independence.

        A share can be large where there is next to nothing to share. Frank's copula serves for
        all, since it is regular there, with τ = θ/9.
        """
        null = self.baseline.stage.null.parameters
        restricted, free = self._information(problem, FAMILIES["frank"], null)
        return max(restricted - free, 1e-12) ** -0.5 / 9


def _agreement_p(parameters: Array, inverse: Array, spread: Array, leaks: list[Array]) -> float:
    """A Wald test that θ is the same whichever one covariate is trusted not to leak.

    Trusting one sets its leaks to zero, which moves θ by their regression coefficients on it.
    """
    shifts = np.zeros((len(leaks), len(parameters)))
    for shift, own in zip(shifts, leaks):
        shift[own] = np.linalg.solve(inverse[np.ix_(own, own)], inverse[own, -1])
    contrasts = shifts[1:] - shifts[0]
    gaps = contrasts @ parameters
    return float(chdtrc(len(gaps), gaps @ np.linalg.solve(contrasts @ spread @ contrasts.T, gaps)))


def theta_under_penalties(
    likelihood: Likelihood, family: Family, best: Solution, change: int
) -> float:
    """θ with every learned penalty weaker or, for a negative `change`, stronger."""
    blocks = [block for margin in likelihood.margins for block in margin.blocks]
    learned = np.repeat([bool(b.least_sd) for b in blocks], [b.size for b in blocks])
    precision = likelihood.precision.copy()
    precision[: len(learned)] *= np.where(learned, PENALTY_STEP**-change, 1)
    precision[likelihood.shape] *= PENALTY_STEP**-change
    hessian = best.hessian + np.diag(likelihood.precision - precision)
    pull = (likelihood.precision - precision) * best.parameters
    start = best.parameters.copy()
    start[:-1] += solve(-hessian[:-1, :-1], pull[:-1, None])[0][:, 0]
    try:
        fit = maximise(
            likelihood.penalised(precision), family, start, tolerance=5 * ROUGH, borrowed=hessian
        )
    except FitFailure:
        return np.nan
    return fit.theta if fit.converged else np.nan


def separated(sample: Sample) -> list[tuple[str, str, int]]:
    """Each (column, level, cause) at which that cause never strikes. Two values are levels too."""
    found = []
    for name, values in sample.covariates.items():
        levels, low, high = sample.levels.get(name), values.min(), values.max()
        if not levels and np.all((values == low) | (values == high)):
            levels, values = [f"{low:g}", f"{high:g}"], values == high
        for cause in sample.risks if levels else ():
            seen = np.bincount(
                values[sample.cause == cause].astype(int), minlength=len(levels or ())
            )
            found += [(name, level, cause) for level, count in zip(levels or (), seen) if not count]
    return found


@np.errstate(invalid="ignore")
def fitted_incidence(problem: Problem, model: Model, t: Array) -> Array:
    """What Aalen–Johansen should give at the recorded failure times `t`, if the model holds.

    Fitted hazards are averaged over those at risk, which respects censoring and delayed entry.
    """
    sample, grid = problem.sample.thinned(5_000), problem.grid
    begin = 0.0 if problem.sample.entry is None else problem.sample.entry.min()
    edges = np.append(begin, grid.end[grid.interval(t)])
    pi, failing = model.at(sample.covariates).cell_probabilities(edges)
    at_risk = sample.counts[:, None] * (sample.time[:, None] > np.append(-1, t[:-1]))
    if sample.entry is not None:
        at_risk *= sample.entry[:, None] < edges[1:]
    expected = np.sum(np.nan_to_num(failing / pi[:, :-1]) * at_risk, axis=1)
    return incidence(np.nan_to_num(expected / at_risk.sum(axis=0)))
