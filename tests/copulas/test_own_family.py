"""A family that is given by its generator alone."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.copulas import FAMILIES, Family
from crlib.copulas.base import COPULAS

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
    assert_allclose(ours.log_slope(H, theta), family.log_slope(H, theta), atol=1e-6)
    assert_allclose(ours.sample(200, theta, seed=1), family.sample(200, theta, seed=1), atol=1e-4)
    assert_allclose(ours.elasticity(H, theta), family.elasticity(H, theta), rtol=1e-4)


def test_beyond_its_table_a_generator_continues_as_a_power_of_the_hazard():
    """That is exact for Gumbel's, H to the power θ."""
    ours, far = bare(crlib.family("gumbel")), np.array([1e-12, 1e-8, 100, 600])
    assert_allclose(ours.log_phi_inverse(3 * np.log(far), 3.0), far, rtol=1e-9)
    assert_allclose(ours.cdf([0, 1, 0.4], [0.4, 0.4, 1], 3.0), [0, 0.4, 0.4], rtol=1e-9)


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
