"""Tests of what an estimate assumes, from the moments that it did not need.

Each is a score test: how much of the Anderson–Rubin statistic would further parameters remove?
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.copulas.free import SHAPES
from crlib.hazards.observed import Observed
from crlib.sample import Sample
from crlib.sieve.equation import Equation
from crlib.sieve.estimate import Estimate, shape_moments
from crlib.sieve.moments import INSTRUMENTS

#: The moments are linear in the mixture, so only their weights keep a refit from taking one step.
REFITTING_STEPS = 4


def _score_test(
    equation: Equation, mixture: Array, null: Array, wider: Array, refit: bool
) -> float:
    """The `null` and the `wider` directions have the shape (direction, moment, regressor)."""
    here, both = equation(mixture), np.concatenate([null, wider])

    def along(directions: Array) -> Array:
        return here.root @ np.einsum("ir,dir->id", here.slopes, directions)

    for _ in range(REFITTING_STEPS * refit):
        moved = mixture - np.tensordot(np.linalg.lstsq(along(null), here.value)[0], null, 1)
        if not (there := equation(moved)).anderson_rubin < here.anderson_rubin:
            break
        mixture, here = moved, there
    explained, ranks = [], []
    for slopes in map(along, (null, both)):
        slopes /= np.linalg.norm(slopes, axis=0) + 1e-300
        step, _, rank, _ = np.linalg.lstsq(slopes, here.value, 1e-9)
        explained.append(here.value @ slopes @ step)
        ranks.append(rank)
    freedom = ranks[1] - ranks[0]
    return float(chdtrc(freedom, max(explained[1] - explained[0], 0))) if freedom else np.nan


def specification_tests(found: Estimate, sample: Sample) -> dict[str, float]:
    """The family against the free generator, the exclusion against a leak, and one τ against more.

    A false exclusion can make a family look wrong, and the reverse. So each is also tested with
    the other given up.
    """
    estimate, equation = found.solution.estimate, found.equations[found.solution.node]
    pair = np.arange(len(equation.total)) // INSTRUMENTS
    mixture = np.tile(np.append(estimate.mixture, 0), (len(pair), 1))
    stronger = np.append(found.generators.direction(estimate), 0) + 0 * mixture
    free = np.eye(len(SHAPES), INSTRUMENTS)[:, None] + 0 * mixture
    own = stronger[None] if found.generators.family.parametric else free
    leaks = np.equal.outer(range(len(found.pairs)), pair)[..., None] * np.eye(INSTRUMENTS)[-1]

    def apart(keys: list[str]) -> Array:
        return np.equal.outer(np.unique(keys)[1:], np.array(keys)[pair])[..., None] * stronger

    def test(null: list[Array], wider: Array, refit: bool = False) -> float:
        joined, rows = np.concatenate(null), shape_moments(len(found.pairs))
        if refit or wider is leaks:
            return _score_test(equation, mixture, joined, wider, refit)
        only = equation.only(rows, INSTRUMENTS)
        return _score_test(only, mixture[rows], joined[:, rows], wider[:, rows], refit)

    risks = apart([str(sorted([j + 1, sample.risk_of[name]])) for j, name in found.pairs])
    several = max(map(len, sample.excluded)) > 1
    return {
        "family_p": test([own], free),
        "exclusion_p": test([own], leaks, own is free),
        "family_p_any_leak": test([own, leaks], free, True),
        "exclusion_p_any_family": test([free], leaks, True),
        "agreement_p": test([own], apart([name for _, name in found.pairs])) if several else np.nan,
        "pair_p": test([own], risks),
        "exclusion_p_any_pair": test([own, risks], leaks, True) if len(risks) else np.nan,
    }


def constant_p(observed: Observed, estimates: Sequence[Estimate], name: str) -> float:
    """Does τ's score go with a control? Each of the `estimates` covers some of the rows."""
    line = observed.features.lines[name].factors[0]
    score, variance = 0.0, 0.0
    for found in estimates:
        best = found.solution.estimate
        point = np.append(1, best.mixture)
        direction = np.append(0, found.generators.direction(best))
        # A control that changes is taken at its first value.
        firsts = [x.covariates[name] * x.first for x in found.blocks]
        values = [x + block.carried(x) for x, block in zip(firsts, found.blocks)]
        slopes = [direction @ x * block.weights for x, block in zip(found.scores, found.blocks)]
        # About this centre, the estimation of τ does not move the score.
        centre = sum(line(x) @ w for x, w in zip(values, slopes)) / sum(map(np.sum, slopes))
        for block, x, own in zip(found.blocks, values, found.scores):
            terms = (line(x) - np.reshape(centre, (-1, 1))) * (point @ own)
            units = block.by_unit(terms)
            score, variance = score + terms @ block.weights, variance + units @ units.T
    solution, _, rank, _ = np.linalg.lstsq(variance, score, 1e-9)
    return float(chdtrc(rank, score @ solution)) if rank else np.nan
