"""Builds the margins that every family shares, and fits them for independent risks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.sieve import penalties, sandwich
from crlib.sieve.bases import Basis
from crlib.sieve.indices import Indices, Loadings, main_effects
from crlib.sieve.layout import Layout, Sizes
from crlib.sieve.margin import Margin
from crlib.sieve.newton import ROUGH, maximise
from crlib.sieve.problem import Problem
from crlib.sieve.stage import Stage

#: A p-value below this is not worth making exact.
SETTLED = 1e-12


@dataclass(frozen=True)
class Baseline:
    """What no copula changes."""

    #: In a large sample, of its pilot: a penalty is a prior, and so does not depend on n.
    stage: Stage
    layout: Layout
    form: str
    #: Each risk's index, from a first fit with proportional controls.
    effects: list[Loadings]
    indices: Indices
    #: For each risk, the p-value that its excluded covariates leave its hazard alone.
    relevance: Array

    @classmethod
    def of(cls, problem: Problem, sizes: Sizes | None, form: str) -> "Baseline":
        layout = Layout(problem.sample, problem.log_times, sizes)
        margins = tuple(layout.proportional(j) for j in range(len(layout.times)))
        stage = Stage.learned(problem.pilot or problem, margins)
        relevance = _relevance(stage, layout)
        if problem.pilot and not np.nanmax(relevance) < SETTLED:
            relevance = _relevance(Stage.learned(problem, margins, stage), layout)
        effects = [
            main_effects(margin, stage.null.parameters[own])
            for margin, own in zip(margins, stage.likelihood.risks)
        ]
        indices = Indices(stage.problem.sample, layout.order + 2)
        found = cls(stage, layout, form, effects, indices, relevance)
        if form == "smooth" and (layout.controls or max(map(len, layout.own)) > 1):
            margins = tuple(found._freed(j, margin) for j, margin in enumerate(margins))
            stage = Stage.learned(stage.problem, margins, stage)
        return replace(found, stage=stage)

    def index_bases(self, risk: int) -> list[Basis]:
        """The risk's own index, then what its covariates can tell of each rival's."""
        own = list(self.effects[risk])
        found: list[Basis] = []
        for j in sorted(range(len(self.effects)), key=lambda j: j != risk):
            if own and self.effects[j] and (j == risk or self.layout.controls):
                index = self.indices.predicted(self.effects[j], own)
                if basis := self.indices.basis(f"index {j + 1}", index, found):
                    found.append(basis)
        return found

    def _freed(self, risk: int, margin: Margin) -> Margin:
        bases = self.index_bases(risk)
        if len(self.effects[risk]) < 2 and not self.layout.controls:
            return margin  # one covariate acts freely already
        for i, basis in enumerate(bases):
            margin = margin.plus(self.layout.index_blocks(risk, basis, bases[:i]))
        return margin.plus(self.layout.control_blocks(risk))


def _relevance(stage: Stage, layout: Layout) -> Array:
    """Likelihood-ratio tests that leave out each risk's own covariates.

    Smoothness alone gives θ a finite standard error, so only a separate test can tell that θ is
    not identified. Under its null, independence fits as well as any copula, so none is used.
    """
    likelihood, full = stage.likelihood, stage.null
    covariance = penalties.inverse(-full.hessian[:-1, :-1])
    used, p_values = penalties.freedom(likelihood, full.hessian), np.full(len(layout.own), np.nan)
    products = sandwich.products_if_needed(likelihood, full.parameters, None)
    for j, (margin, own) in enumerate(zip(likelihood.margins, likelihood.risks)):
        if not (layout.own[j] and full.converged):
            continue
        tested = own.start + margin.using(layout.own[j])
        pull = np.linalg.solve(covariance[np.ix_(tested, tested)], full.parameters[tested])
        p_value = partial(chdtrc, used[tested].sum())
        if products is not None:
            weights = sandwich.null_weights(covariance, products[:-1, :-1], tested)
            p_value = partial(sandwich.weighted_p, weights)
        p_values[j] = p_value(pull @ full.parameters[tested])
        if p_values[j] > SETTLED:
            start, precision = full.parameters.copy(), likelihood.precision.copy()
            start[:-1] -= covariance[:, tested] @ pull
            start[tested], precision[tested] = 0, 1e15
            null = maximise(likelihood.penalised(precision), None, start, tolerance=ROUGH)
            ratio = max(2 * (full.value - null.value), 0) if null.converged else np.nan
            p_values[j] = p_value(ratio)
    return p_values
