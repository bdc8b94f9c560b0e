"""Fits that assume τ, and the cumulative incidence, which needs none."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib

NONE = {"z1": None, "z2": None, "controls": ["z1", "z2"]}
TAUS = [0, 0.2, 0.4, 0.6]


@pytest.fixture(scope="module")
def data():
    return crlib.simulate(10_000, tau=0.4, censoring=0.1, seed=5).to_pandas()


@pytest.fixture(scope="module")
def along(data):
    return crlib.tau_sensitivity(data, tau=TAUS[::-1], **NONE)


@pytest.fixture(scope="module")
def assumed(data):
    return crlib.fit(data, tau=0.4, **NONE)


def test_the_true_tau_gives_the_true_effects(assumed, holds):
    assert holds(crlib.effects(assumed, level=0.999)["log_hazard_ratio_ci"], np.eye(2), width=0.5)
    assert_allclose(assumed["tau_ci"], 0.4)
    assert list(assumed["copula"]) == ["clayton"] and "assumed" in crlib.summary(assumed)


def test_each_point_of_the_range_is_a_fit(along, assumed):
    there, effects = along.sel(assumed_tau=0.4), crlib.effects(assumed)
    for name in ("log_hazard_ratio", "log_hazard_ratio_ci"):
        assert_allclose(there[name], effects[name], atol=1e-6)
    assert_allclose(there["mean_survival_ci"], assumed["mean_survival_ci"], atol=1e-6)


def test_a_spurious_effect_tips_where_its_interval_reaches_zero(data, along, tmp_path):
    tipping = along["tipping_tau"].sel(risk=1).squeeze("copula")
    assert np.isnan(tipping.sel(term="z1")) and 0.2 < (tau := tipping.sel(term="z2").item()) < 0.45
    ends = crlib.effects(crlib.fit(data, tau=tau, diagnostics=False, **NONE))["log_hazard_ratio_ci"]
    assert abs(ends.sel(risk=1, term="z2", bound="upper")) < 0.01
    crlib.save(along, tmp_path / "along.nc")
    xr.testing.assert_identical(crlib.load(tmp_path / "along.nc"), along)
    assert f"{tau:.2f}" in crlib.summary(along)


def test_exclusions_test_an_assumed_tau(data):
    with pytest.warns(crlib.StatisticalWarning, match="assumed"):
        assert crlib.fit(data, z1="z1", z2="z2", tau=0)["assumed_p"] < 1e-6
    assert crlib.fit(data, z1="z1", z2="z2", tau=0.4)["assumed_p"] > 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (NONE, "tau_sensitivity"),
        ({"tau": 0.2, "copula": "free"}, "free"),
        ({"tau": -0.2, "copula": "gumbel"}, "(?i)gumbel"),
        ({"tau": [0, 0.2]}, "tau_sensitivity"),
        ({"tau": 0.2, "method": "kernel"}, "tau"),
        ({"tau": 0.2, "z1": None, "z2": None}, "copula_graphic"),
    ],
)
def test_what_cannot_be_assumed(table, options, words):
    with pytest.raises(ValueError, match=words):
        crlib.fit(table, **options)


def test_incidence_needs_no_copula(data, assumed):
    t, at = [0.3, 1, 2], {"z1": [0.3], "z2": [-0.2]}
    found = crlib.predict(assumed, at, t, level=0.999).squeeze()
    wrong = crlib.fit(data, tau=0.8, copula="joe", diagnostics=False, **NONE)
    assert_allclose(crlib.predict(wrong, at, t)["incidence"].squeeze(), found["incidence"])
    # The paper's design with both covariates fixed, counted in a large sample.
    fixed = {"covariate_mean": (0.3, -0.2), "covariate_sd": 1e-9}
    large = crlib.simulate(400_000, tau=0.4, seed=1, **fixed).to_pandas()
    truth = [[np.mean((large["time"] <= x) & (large["cause"] == j)) for x in t] for j in (1, 2)]
    low, high = found["incidence_ci"].transpose("bound", ...).values
    assert np.all((low < truth) & (truth < high)) and np.all(high - low < 0.1)
