"""Fits of a named family, and the interval's relation to its test."""

import numpy as np
import pytest
from scipy.stats import chi2

import crlib


def assert_recovers(fit, truth):
    assert fit["converged"].item() and fit["identified"].item()
    assert abs(fit["theta"].item() - truth) < 3.3 * fit["theta_se"].item()
    assert np.ptp(fit["tau_ci"].values) < 0.3


def test_each_family_is_recovered(family):
    data = crlib.simulate(8000, copula=family.name, tau=0.25, seed=10)
    assert_recovers(crlib.fit(data, copula=family.name, diagnostics=False), data.attrs["theta"])


@pytest.mark.parametrize(
    "design", [{"tau": -0.4}, {"rounding": 15}, {"design": "curved"}, {"design": "binary"}]
)
def test_harder_designs_are_recovered(design):
    data = crlib.simulate(10_000, seed=11, **design)
    fit = crlib.fit(data, z2="z2" if "z2" in data else None, copula="clayton", diagnostics=False)
    assert_recovers(fit, data.attrs["theta"])


def test_a_boundary_estimate_is_reported():
    data = crlib.simulate(3000, copula="frank", tau=-0.4, seed=15)
    with pytest.warns(crlib.BoundaryWarning):
        fit = crlib.fit(data, copula="gumbel", diagnostics=False).squeeze()
    assert fit["theta"] == 1 and fit["on_boundary"] and fit["independence_p"] == 1
    assert fit["theta_ci"][0] == 1 < fit["theta_ci"][1]


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
@pytest.mark.parametrize("copula", ["free", "frank", "gumbel"])
def test_the_interval_reaches_zero_at_the_level_of_the_test_of_independence(copula):
    data = crlib.simulate(3000, copula="gumbel", tau=0.12, seed=18)
    p = crlib.fit(data, copula=copula, diagnostics=False)["independence_p"].item()
    lowest = [
        crlib.fit(data, copula=copula, level=1 - x * p, diagnostics=False)["tau_ci"].min()
        for x in (0.8, 1.25)
    ]
    assert lowest[0] <= 0 < lowest[1]


def test_the_profile_crosses_its_critical_value_at_the_intervals_ends(fitted):
    for name in fitted["copula"].values:
        one, member = fitted.sel(copula=name), crlib.family(name)
        at_ends = np.interp(one["tau_ci"], one["profile_tau"], one["profile_statistic"])
        assert at_ends == pytest.approx(chi2.ppf(0.95, 1), rel=0.02)
        assert list(map(member.tau, one["theta_ci"].values)) == pytest.approx(one["tau_ci"].values)


def test_an_interval_over_most_of_a_short_range_is_not_informative():
    """Ali–Mikhail–Haq's whole range is narrower than many a useful interval of Clayton's."""
    data = crlib.simulate(1000, design="binary", copula="amh", tau=0.1, seed=1)
    with pytest.warns(crlib.IdentificationWarning, match="amh"):
        fit = crlib.fit(data, z2=None, copula=["clayton", "amh"], diagnostics=False)
    assert not fit["whole_range"].any()
    assert fit["identified"].values.tolist() == [True, False]
