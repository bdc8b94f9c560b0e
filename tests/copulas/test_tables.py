"""Generators with no closed forms: the free one, and a family given by its generator alone."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import kendalltau, kstest

import crlib
from crlib.copulas import FAMILIES, Family, simulated
from crlib.copulas.base import COPULAS
from crlib.copulas.free import FIRST_RANGE, HIGHEST, LOWEST, mixture_with, tau_of

H = np.array([0.003, 0.05, 0.4, 1.3, 4.0])


@pytest.fixture(autouse=True)
def forget_new_families():
    before = set(COPULAS)
    yield
    for name in set(COPULAS) - before:
        del COPULAS[name], FAMILIES[name]


def bare(original):
    class Bare(Family):
        name, independence, theta_range = "bare", original.independence, original.theta_range

        def log_phi(self, h, theta):
            return original.log_phi(h, theta)

    return crlib.family("bare")


def test_a_generator_alone_gives_the_closed_forms(family):
    ours, theta = bare(family), family.theta(0.25)
    assert ours.theta(0.25) == pytest.approx(theta, rel=1e-6)
    assert_allclose(ours.log_phi_inverse(family.log_phi(H, theta), theta), H, rtol=1e-7)
    assert_allclose(ours.elasticity(H, theta), family.elasticity(H, theta), rtol=1e-4)


def test_a_generator_alone_gives_the_same_fit(table, fitted):
    found, expected = (
        crlib.fit(table, copula=bare(crlib.family("frank")).name),
        fitted.isel(copula=[1]),
    )
    for name in ("tau_ci", "family_p", "mean_survival"):
        assert_allclose(found[name].values, expected[name].values, atol=2e-3)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
@pytest.mark.parametrize("method", ["sieve", "pooled"])
def test_the_manuals_new_family_can_be_simulated_and_fitted(method):
    manual = (Path(__file__).parents[2] / "chapters/maintaining.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(class .*?)```", manual, re.DOTALL)[1], {"crlib": crlib, "np": np})
    data = crlib.simulate(6000, copula="log power", tau=0.3, seed=1)
    options = {"bootstrap": 30} if method == "pooled" else {}
    low, high = crlib.fit(data, copula="log power", method=method, **options)["tau_ci"][0]
    assert low < 0.3 < high and (method == "pooled" or high - low < 0.2)


@pytest.mark.parametrize("tau", [-0.3, 0.0, 0.5, 0.9])
def test_the_free_generator_with_no_shape_is_claytons(tau):
    s = np.array([0.7, 0.8, 0.99])
    expected = crlib.family("clayton").cdf(s, s[::-1], 2 * tau / (1 - tau))
    assert_allclose(crlib.family("free").cdf(s, s[::-1], tau), expected, rtol=5e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_mixture_of_shapes_is_a_copula_with_the_stated_tau(seed):
    rng = np.random.default_rng(seed)
    tau, s = rng.uniform(0.3, 0.7), np.linspace(0.02, 0.98, 30)
    free = crlib.family("free").shaped(rng.uniform(0, 0.3, 2))
    assert np.diff(np.diff(free.cdf(s[:, None], s, tau), axis=0), axis=1).min() > -1e-7

    def ratio(x):
        up, down = free.generator([x * (1 + 1e-6), x * (1 - 1e-6)], tau)
        return x * 1e-6 * (up + down) / (up - down)

    assert 1 + 4 * quad(ratio, 1e-5, 1 - 1e-5, epsabs=1e-5)[0] == pytest.approx(tau, abs=1e-4)


def test_the_free_generator_with_the_second_shape_alone_is_gumbels():
    s = np.array([0.1, 0.7, 0.99])
    expected = crlib.family("gumbel").cdf(s, s[::-1], 2.0)
    assert_allclose(crlib.family("free").shaped([1, 0]).cdf(s, s[::-1], 0.5), expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "mixture"])
def test_other_copulas_have_uniform_margins_and_their_tau(name):
    copula = simulated(name)
    u, v = copula.sample(200_000, copula.theta(0.4), seed=1).T
    assert min(kstest(x, "uniform").pvalue for x in (u, v)) > 0.001
    assert kendalltau(u, v).statistic == pytest.approx(0.4, abs=0.004)


def test_any_shapes_get_the_tau_that_is_asked_for_or_the_nearest_that_they_can_have():
    rng = np.random.default_rng(0)
    for scale in [0.02, 1] * 100:
        tau, others = rng.uniform(-0.8, 0.95), scale * rng.uniform(LOWEST, HIGHEST)
        assert tau_of(mixture_with(tau, others)) == pytest.approx(tau, abs=1e-9)
    assert mixture_with(0.999, np.zeros(2))[0] == FIRST_RANGE[1]
