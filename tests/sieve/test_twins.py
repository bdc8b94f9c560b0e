"""The twin and the latent hazards, on exact hazards from the textbook copulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from crlib.copulas.families import Clayton
from crlib.copulas.free import CLAYTON
from crlib.hazards.blocks import Block
from crlib.sieve.confidence import Generators
from crlib.sieve.twins import cumulative, latent_hazards, leak_terms

BINS = 60
T = np.linspace(0, 1.5, BINS + 1)[:, None]
Z = np.array([-0.5, 0.0, 0.8])


def survivors(first, start):
    """Episodes of subjects who outlast all bins."""
    first, start, ones = np.array(first), np.array(start, dtype=float), np.ones(len(first))
    stop = np.where(np.roll(first, -1), BINS, np.roll(start, -1))
    outcome = {"entry": start, "low": stop, "high": stop, "cause": np.zeros(len(first), int)}
    units = {"weights": ones, "copies": ones, "cluster": None, "trust": np.ones(BINS)}
    return Block(first, start, fold=0, covariates={}, **outcome, **units)


STEADY = survivors([True] * 3, [0] * 3)


def member(family, tau, lead=0.0):
    return Generators(family, np.linspace(0.1, 2, 20)).member(tau, lead)


def exact(family, textbook, leak=0.0, t=T):
    """The latent and the observed hazards (bin, risk, subject) at τ = 0.3. Z moves risk 1."""
    (phi, inverse), theta = textbook[family.name], family.theta(0.3)
    H = np.array([0.6 * t**1.3 * np.exp(Z), np.log1p(t**1.3) * np.exp(leak * Z)])
    with np.errstate(divide="ignore"):
        terms = phi(np.exp(-H), theta, np)
    total, rises = (
        np.diff(-np.log(inverse(terms.sum(0), theta, np)), axis=0),
        np.diff(terms, axis=1),
    )
    return np.diff(H, axis=1).swapaxes(0, 1), (total * rises / rises.sum(0)).swapaxes(0, 1)


def twin(generator, h):
    total = h.sum(axis=1)
    return np.log(h[:, 1]) + generator.term(total.cumsum(axis=0) - total, total)[0]


def spread(values):
    return np.ptp(values, axis=1).max()


def test_only_the_true_tau_stills_the_twin(family, textbook):
    _, h = exact(family, textbook)
    assert spread(twin(member(family, 0.3), h)) < 1e-4
    assert spread(twin(member(family, 0.2), h)) > 0.05


def test_a_stated_leak_stills_it_too(family, textbook):
    (_, h), true = exact(family, textbook, leak=0.3), member(family, 0.3)
    gains = leak_terms(STEADY, STEADY.bins(), list(h), true, 1, [0.3 * Z] * BINS)
    assert spread(twin(true, h)) > 0.3
    assert spread(twin(true, h) + np.array(gains)[:, 0]) < 1e-4


def test_a_leaks_term_moves_with_the_generator(textbook):
    """Under Clayton's it is θ times the cumulative hazard that the leak takes away."""
    latent, h = exact(clayton := Clayton(), textbook, leak=0.3)
    gains = leak_terms(STEADY, STEADY.bins(), list(h), member(clayton, 0.3), 1, [0.3 * Z] * BINS)
    middle = latent[:, 1].cumsum(axis=0) - latent[:, 1] / 2
    assert_allclose(CLAYTON @ np.array(gains)[:, 1:], middle * np.expm1(-0.3 * Z), atol=1e-3)


def test_the_term_is_the_log_of_the_generators_mean_slope(family, textbook):
    """A is defined up to a constant."""
    (phi, _), theta = textbook[family.name], family.theta(0.3)
    H, h = np.array([0.4, 1, 2.5]), np.array([0.2, 0.5, 0.8])
    expected = np.log((phi(np.exp(-H - h), theta, np) - phi(np.exp(-H), theta, np)) / h)
    assert np.ptp(member(family, 0.3).term(H, h)[0] - expected) < 2e-4


def test_the_latent_hazards_are_recovered(family, textbook):
    latent, h = exact(family, textbook)
    found = latent_hazards(STEADY, STEADY.bins(), list(h), [member(family, 0.3)], STEADY.cause)
    assert_allclose(list(found), latent, rtol=0.01)


def test_each_group_has_its_own_generator(family, textbook):
    latent, h = exact(family, textbook)
    both = [member(family, 0.0), member(family, 0.3)]
    found = np.array([*latent_hazards(STEADY, STEADY.bins(), list(h), both, np.array([1, 0, 1]))])
    assert_allclose(found[..., ::2], latent[..., ::2], rtol=0.01)
    assert_allclose(found[..., 1], h[..., 1], rtol=1e-4)


def test_an_unwatched_hazard_acts_as_earlier_bins_like_the_first(family, textbook):
    _, h = exact(family, textbook)
    longer, bins = [h[0], h[0], *h[:-2]], STEADY.bins()
    expected = [*latent_hazards(STEADY, bins, longer, [member(family, 0.3)], STEADY.cause)]
    found = [*latent_hazards(STEADY, bins, list(h), [member(family, 0.3, 2.0)], STEADY.cause)]
    assert_allclose(found[:-2], expected[2:], rtol=1e-6)


@pytest.mark.parametrize("lead", [0, 1.5])
def test_the_cumulative_hazard_follows_a_subjects_own_path(lead):
    block, rates = survivors([True, False, False, True], [0, 2.25, 2.75, 0]), np.array([1, 5, 2, 3])
    bins = block.bins()
    totals = [rates[now.rows] * (m + 1.0) for m, now in enumerate(bins)]
    found = cumulative(block, bins, totals, lead)

    def reached(position):
        def hazard(x):
            return rates[np.searchsorted([2.25, 2.75], x)] * (x // 1 + 1)

        return lead + quad(hazard, 0, position, points=[1, 2, 2.25, 2.75, 3])[0]

    assert_allclose(found[2], [*map(reached, (2, 2.25, 2.75)), 3 * (lead + 3)])
    assert_allclose(found[4], [reached(4), 3 * (lead + 10)])
