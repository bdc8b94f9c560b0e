"""Tests of what an estimate assumes, from the moments that it did not need.

Each is a score test: how much of the Anderson–Rubin statistic would further parameters remove?
"""

import numpy as np
from scipy.special import chdtrc

from crlib.copulas import Array
from crlib.copulas.free import SHAPES
from crlib.sample import Sample
from crlib.sieve.equation import Equation, Whitened, shape_directions, whitened
from crlib.sieve.moments import INSTRUMENTS, Moments

#: The moments are linear in the mixture, so only their weights keep a refit from taking one step.
REFITTING_STEPS = 4


def p_of(gain: float, freedom: int) -> float:
    return float(chdtrc(freedom, max(gain, 0))) if freedom > 0 else np.nan


def refitted(moments: Moments, mixture: Array, directions: Array, freed: Array) -> Whitened:
    """On all instruments, after moving along the `freed` directions for as long as that helps."""
    found = whitened(moments, mixture, directions, INSTRUMENTS)
    for _ in range(REFITTING_STEPS):
        step = np.linalg.lstsq(found.slopes[:, freed], found.value)[0]
        mixture = mixture - np.tensordot(step, directions[freed], 1)
        moved = whitened(moments, mixture, directions, INSTRUMENTS)
        if not moved.anderson_rubin < found.anderson_rubin:
            break
        found = moved
    return found


def leak_directions(moments: Moments, sample: Sample, shape: tuple[int, ...]) -> Array:
    """For each pair, the change in a mixture of this shape if its covariate leaks into its risk."""
    found, names = np.zeros((len(moments.pairs), *shape)), list(sample.risk_of)
    for direction, (risk, name) in zip(found, moments.pairs):
        direction[np.equal(moments.risks, risk), len(SHAPES) + names.index(name)] = 1
    return found


def specification_tests(equation: Equation, sample: Sample, x: Array) -> dict[str, float]:
    """The family against the free generator, and the exclusion against a leak.

    A false exclusion can make a family look wrong, and the reverse. So each is also tested with
    the other given up. Where a risk has several covariates, one θ is tested against one for each.
    """
    moments, (mixture, own) = equation.moments, equation.mixture(x)
    names = list(sample.risk_of)
    leaks = leak_directions(moments, sample, mixture.shape)
    apart = own[0] * np.array([[[used == name] for _, used in moments.pairs] for name in names])
    groups = own, shape_directions(moments), leaks, apart[1:]
    directions = np.concatenate(groups)
    family, free, leak, each = np.split(
        np.arange(len(directions)), np.cumsum([len(group) for group in groups[:-1]])
    )
    on_shapes = whitened(moments, mixture, directions).explained
    on_all = whitened(moments, mixture, directions, INSTRUMENTS).explained
    leaky, both = np.r_[family, leak], np.r_[free, leak]
    any_leak, any_family = (
        refitted(moments, mixture, directions, freed).explained for freed in (leaky, free)
    )
    wider, several = len(free) - len(family), max(map(len, sample.excluded)) > 1
    return {
        "family_p": p_of(on_shapes(free) - on_shapes(family), wider),
        "exclusion_p": p_of(on_all(leaky) - on_all(family), len(leak)),
        "family_p_any_leak": p_of(any_leak(both) - any_leak(leaky), wider),
        "exclusion_p_any_family": p_of(any_family(both) - any_family(free), len(leak)),
        "agreement_p": p_of(on_shapes(np.r_[family, each]) - on_shapes(family), len(each))
        if several
        else np.nan,
    }
