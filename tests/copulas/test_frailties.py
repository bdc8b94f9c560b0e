"""The shared frailties, against closed forms and direct simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import exp1
from scipy.stats import kendalltau, ks_2samp, kstest, norm

import crlib
from crlib.copulas import FAMILIES, simulated


def log_normal(s, theta):
    def integrand(x):
        return np.exp(-s * np.exp(np.sqrt(theta) * x)) * norm.pdf(x)

    return -np.log(quad(integrand, -12, 12, epsabs=1e-13, epsrel=1e-13, limit=200)[0])


#: −log of each Laplace transform, and a draw of the frailty at θ = 4.
LAWS = {
    "inverse gaussian": (
        lambda s, theta: 2 * s / (1 + np.sqrt(1 + 2 * theta * s)),
        lambda rng, n: rng.wald(1, 1 / 4, n),
    ),
    "log-normal": (np.vectorize(log_normal), lambda rng, n: rng.lognormal(0, 2, n)),
    "two-point": (
        lambda s, theta: s - np.log1p(np.expm1((1 - theta) * s) / 2),
        lambda rng, n: rng.choice([1, 4], n),
    ),
}
each = pytest.mark.parametrize("name", LAWS)


@each
@pytest.mark.parametrize("theta", [1.0, 4.0, 35.0])
def test_the_laplace_transform_and_its_inverse(name, theta):
    s, copula = np.geomspace(1e-6, 100, 9), simulated(name)
    H = LAWS[name][0](s, theta)
    assert_allclose(copula.log_phi_inverse(np.log(s), theta), H, rtol=1e-6)
    assert_allclose(copula.log_phi(H, theta), np.log(s), atol=1e-6)


@pytest.mark.parametrize("theta", [1.5, 4, 99])
def test_tau_matches_the_closed_forms(theta):
    expected = 0.5 - 1 / theta + 2 / theta**2 * np.exp(2 / theta) * exp1(2 / theta)
    assert simulated("inverse gaussian").tau(theta) == pytest.approx(expected)
    assert simulated("two-point").tau(theta) == pytest.approx(((theta - 1) / (theta + 1)) ** 2 / 2)


@pytest.mark.parametrize("theta", [0.5, 4, 30])
def test_the_log_normal_tau_is_one_integral(theta):
    """The log ratio of two subjects' frailties is normal, with variance 2θ."""
    expected = norm(scale=np.sqrt(2 * theta)).expect(lambda x: np.tanh(x / 2) ** 2)
    assert simulated("log-normal").tau(theta) == pytest.approx(expected)


@each
@pytest.mark.parametrize("tau", [0, 0.2, 0.45])
def test_three_risks_have_uniform_margins_and_the_tau_asked_for(name, tau):
    copula = simulated(name).for_risks(3)
    draws = copula.sample(20_000, copula.theta(tau), seed=1).T
    for j in range(3):
        assert kstest(draws[j], "uniform").pvalue > 1e-3
        assert kendalltau(draws[j], draws[j - 1]).statistic == pytest.approx(tau, abs=0.015)


@each
def test_both_tails_are_those_of_a_direct_simulation(name):
    rng, n = np.random.default_rng(2), 50_000
    direct = rng.standard_exponential((2, n)) / LAWS[name][1](rng, n)
    direct = 1 - (direct.argsort().argsort() + 0.5) / n
    found = simulated(name).sample(n, 4.0, seed=3).T
    for extreme in (np.min, np.max):
        assert ks_2samp(extreme(found, axis=0), extreme(direct, axis=0)).pvalue > 1e-3


@each
def test_they_are_only_simulated_and_only_within_their_range(name):
    assert name not in FAMILIES
    assert crlib.simulate(50, copula=name, tau=0.3, cluster=5).attrs["tau"] == pytest.approx(0.3)
    with pytest.raises(ValueError, match="can only be simulated"):
        crlib.family(name)
    for tau in (-0.1, 0.9):
        with pytest.raises(ValueError, match="reaches only tau"):
            crlib.simulate(50, copula=name, tau=tau)
