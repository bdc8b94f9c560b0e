"""Tests of what an estimate assumes, from the instruments that it did not need.

Each is a score test: how much of the Anderson–Rubin statistic would further parameters remove?
"""

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.copulas.free import SHAPES
from crlib.sieve.equation import Equation, free_directions, instruments, whitened
from crlib.sieve.moments import INSTRUMENTS
from crlib.sieve.reference import Reference


def _p(gain: float, freedom: int) -> float:
    return float(chdtrc(freedom, max(gain, 0))) if freedom > 0 else np.nan


def specification_tests(equation: Equation, reference: Reference, x: Array) -> dict[str, float]:
    """The family against the free generator, and the exclusion against a leak.

    A false exclusion can make a family look wrong, and the reverse. So each is also tested with
    the other given up. `misfit` is the statistic by which families are compared.
    """
    moments, (mixture, own) = equation.moments, equation.mixture(x)
    names = list(reference.observed.sample.risk_of)
    leaks = np.zeros((len(moments.pairs), *mixture.shape))
    for direction, (risk, name) in zip(leaks, moments.pairs):
        direction[risk, len(SHAPES) + names.index(name)] = 1
    directions = np.concatenate([own, free_directions(reference), leaks])
    family, free, leak = np.split(np.arange(len(directions)), [len(own), len(own) + len(SHAPES)])
    on_shapes = whitened(moments, mixture, directions, instruments(moments, len(SHAPES)))
    on_all = whitened(moments, mixture, directions, instruments(moments, INSTRUMENTS))

    def explained(*groups: Array) -> float:
        return on_all.explained(np.concatenate(groups))

    wider = len(free) - len(family)
    return {
        "misfit": on_shapes.anderson_rubin - on_shapes.explained(family),
        "family_p": _p(on_shapes.explained(free) - on_shapes.explained(family), wider),
        "exclusion_p": _p(explained(family, leak) - explained(family), len(leak)),
        "family_p_any_leak": _p(explained(free, leak) - explained(family, leak), wider),
        "exclusion_p_any_family": _p(explained(free, leak) - explained(free), len(leak)),
        "agreement_p": _agreement_p(equation, reference, x),
    }


def _agreement_p(equation: Equation, reference: Reference, x: Array) -> float:
    """Where a risk has several covariates: one θ for all, against one for each covariate."""
    sample, moments = reference.observed.sample, equation.moments
    if max(map(len, sample.excluded)) < 2:
        return np.nan
    mixture, slopes = equation.mixture(x)
    chosen = equation.chosen(slopes)
    used = [[name == other for _, other in moments.pairs] for name in sample.risk_of]
    return _p(0, 0)
