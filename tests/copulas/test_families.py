"""Expected values are the textbook generators in 400-digit arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau, kstest

import crlib

S = np.array([1e-4, 0.02, 0.3, 0.5, 0.9, 0.999])
#: Near independence, moderate, τ = 0.95 or the family's end, and negative.
THETAS = {
    "clayton": [1e-12, -1e-12, 0.5, 38.0, -0.6],
    "gumbel": [1 + 1e-12, 1.02, 2.0, 20.0],
    "frank": [1e-12, -1e-12, 0.7, 5.0, 78.3, -3.0, -78.3],
    "joe": [1 + 1e-12, 1.02, 2.0, 38.7],
    "amh": [1e-12, 0.25, 0.999, -0.7, -1.0],
}
CASES = [(name, theta) for name, thetas in THETAS.items() for theta in thetas]


@pytest.mark.parametrize(("name", "theta"), CASES)
def test_generator_derivatives_inverse_and_copula(name, theta, textbook):
    family, (phi, inverse) = crlib.family(name), textbook[name]
    with mp.workdps(400):
        p, points = mp.mpf(theta), [mp.mpf(s) for s in S]
        value, first, second = (
            np.array([float(mp.diff(lambda s: phi(s, p, mp), s, order)) for s in points])
            for order in range(3)
        )
        sums = [phi(s, p, mp) + phi(mp.mpf(0.6), p, mp) for s in points]
        joint = [0 if name == "clayton" and p * x < -1 else float(inverse(x, p, mp)) for x in sums]
    assert_allclose(family.generator(S, theta), value, rtol=1e-11)
    assert_allclose(family.derivative(S, theta), first, rtol=1e-11)
    assert_allclose(family.derivative(S, theta, order=2), second, rtol=1e-11)
    assert_allclose(family.inverse(value, theta), S, rtol=1e-10)
    assert_allclose(family.cdf(S, 0.6, theta), joint, rtol=1e-10)


@pytest.mark.parametrize(("name", "theta"), CASES)
def test_tau_is_the_generators_integral(name, theta, textbook):
    family, phi = crlib.family(name), textbook[name][0]

    def ratio(s):
        with mp.workdps(60 if abs(theta) < 10 else 450):
            p, step = mp.mpf(theta), mp.mpf(10) ** -20
            return phi(s, p, mp) * 2 * step / (phi(s + step, p, mp) - phi(s - step, p, mp))

    with mp.workdps(25):
        cuts = [1e-14, 1e-10, 1e-6, 1e-3, 0.05, 0.5, 0.95]
        cuts += [1 - mp.mpf(10) ** -k for k in ((3, 6, 10, 14) if abs(theta) < 10 else (3, 8))]
        expected = float(1 + 4 * mp.quad(ratio, cuts, method="gauss-legendre"))
    assert family.tau(theta) == pytest.approx(expected, rel=1e-7, abs=0)
    assert family.theta(family.tau(theta)) == pytest.approx(theta, rel=1e-9, abs=0)


def test_independence_is_the_product(family):
    theta = family.theta(0)
    assert_allclose(family.cdf(S, 0.3, theta), 0.3 * S, rtol=1e-12)
    assert_allclose(family.generator(S, theta), -np.log(S), rtol=1e-12)
    assert_allclose(family.ratio(S, theta), 1 / S, rtol=1e-12)
    assert_allclose(family.cdf([0, 1, 0.4], [0.4, 0.4, 1], family.theta(0.3)), [0, 0.4, 0.4])


def test_solve_inverts_the_ratio(family):
    rng = np.random.default_rng(0)
    for tau in rng.uniform(max(family.tau_range[0], -0.5), min(family.tau_range[1], 0.95), 20):
        theta, s = family.theta(tau), rng.uniform(0.01, 0.99, 5)
        assert_allclose(family.solve(family.ratio(s, theta), s), theta, rtol=1e-8)


def test_an_unreachable_ratio_is_unclipped_or_nan():
    assert crlib.family("clayton").solve(-4.0, 0.5) == pytest.approx(-3)
    assert crlib.family("gumbel").solve(1.0, 0.5) == pytest.approx(1 + np.log(0.5) / 2)
    for name in ("frank", "joe", "amh"):
        assert np.isnan(crlib.family(name).solve(-1.0, 0.5))


@pytest.mark.parametrize(("name", "theta"), CASES)
def test_samples_have_uniform_margins_and_the_right_tau(name, theta):
    family = crlib.family(name)
    first, second = family.sample(20_000, theta, seed=3).T
    assert kstest(second, "uniform").pvalue > 1e-3
    assert kendalltau(first, second)[0] == pytest.approx(family.tau(theta), abs=0.015)
    share = np.mean((first < 0.3) & (second < 0.6))
    assert share == pytest.approx(family.cdf(0.3, 0.6, theta), abs=0.012)


@pytest.mark.parametrize(
    ("name", "tau", "stated"), [("amh", 0.5, r"-0.1817, 0.3333"), ("gumbel", -0.1, r"\[0, 1\)")]
)
def test_an_unreachable_tau_gives_the_range(name, tau, stated):
    with pytest.raises(ValueError, match=stated):
        crlib.family(name).theta(tau)


def test_a_misspelt_family_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'gumbel'"):
        crlib.family("gumble")
