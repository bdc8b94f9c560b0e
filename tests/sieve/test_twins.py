"""The twin and the latent hazards, on exact hazards from the textbook copulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.sieve.twins import dependence_term, latent_steps, leak_term

T = np.linspace(0, 1.5, 601)[:, None]
Z = np.array([-0.5, 0.0, 0.8])


def exact(family, textbook, leak=0.0):
    """θ, and the latent and observed hazards over each bin. Z moves only the first risk."""
    (phi, inverse), theta = textbook[family.name], family.theta(0.3)
    H = np.array([0.6 * T**1.3 * np.exp(Z), np.log1p(T**1.3) * np.exp(leak * Z)])
    with np.errstate(divide="ignore"):
        terms = phi(np.exp(-H), theta, np)
    total, rises = (
        np.diff(-np.log(inverse(terms.sum(0), theta, np)), axis=0),
        np.diff(terms, axis=1),
    )
    return theta, np.diff(H, axis=1).swapaxes(0, 1), (total * rises / rises.sum(0)).swapaxes(0, 1)


def spread(twin):
    return np.ptp(twin, axis=1).max()


def test_only_the_true_theta_stills_the_twin(family, textbook):
    theta, _, h = exact(family, textbook)
    log_h = np.log(h[:, 1])
    assert spread(log_h + dependence_term(family, theta, h)) < 1e-6
    assert spread(log_h + dependence_term(family, family.theta(0.2), h)) > 0.05


def test_a_stated_leak_stills_it_too(family, textbook):
    theta, latent, h = exact(family, textbook, leak=0.3)
    twin = np.log(h[:, 1]) + dependence_term(family, theta, h)
    assert spread(twin) > 0.3
    assert spread(twin + leak_term(family, theta, latent[:, 1], 0.3 * Z)) < 1e-6


def test_the_latent_hazards_are_recovered(family, textbook):
    theta, latent, h = exact(family, textbook)
    assert_allclose(list(latent_steps(family, theta, h)), latent, rtol=1e-5)


@pytest.mark.parametrize("theta", [-0.3, 2.0])
def test_claytons_term_has_its_closed_form(theta):
    h = np.random.default_rng(0).uniform(0.01, 0.3, (6, 2, 4))
    total = h.sum(axis=1)
    middle, half = total.cumsum(axis=0) - total / 2, theta * total / 2
    expected = theta * middle + np.log(np.sinh(half) / half)
    assert_allclose(dependence_term(crlib.family("clayton"), theta, h), expected, atol=1e-10)
