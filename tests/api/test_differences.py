"""Dependence that differs between groups, or between pairs of risks."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg

import crlib

THREE = {1: "z1", 2: "z2", 3: None}


@pytest.fixture(scope="module")
def groups():
    data = crlib.simulate(12_000, design="two groups", tau=0.5, seed=1).to_pandas()
    return data.assign(noise=np.random.default_rng(0).normal(size=len(data)))


def test_the_control_with_which_tau_varies_is_named(groups, warned):
    fit, said = warned(groups, controls=["noise", "group"])
    assert "group" in said[crlib.DependenceWarning]
    assert "noise" not in said[crlib.DependenceWarning]
    assert fit["constant_p"].sel(control="noise") > 0.01


def test_each_group_has_its_own_tau_and_curves(groups, tmp_path, warned, holds):
    fit, said = warned(groups, by="group", copula=["clayton", "free"], level=0.99)
    assert not said and holds(fit["tau_by_ci"], [0, 0.5], width=0.35)
    assert (fit["constant_p"] < 1e-6).all()
    assert crlib.summary(fit).startswith("Tau differs between the groups")
    crlib.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_identical(fit := crlib.load(tmp_path / "fit.nc"), fit)
    t, at = np.array([0.5, 1, 2]), {"z1": [0, 0], "z2": [0, 0], "group": ["a", "b"]}
    truth = norm(0.3 - 0.35 * np.arange(2)[:, None], 0.9).sf(np.log(t))
    assert_allclose(crlib.predict(fit, at, t)["survival"][0, 0], truth, atol=0.04)
    pooled = crlib.fit(groups, controls="group", copula="clayton", diagnostics=False)
    assert abs(crlib.predict(pooled, at, t)["survival"][0, 0] - truth).max() > 0.06


def test_a_fit_by_group_has_coxs_effects_beside_its_own(table):
    table["side"] = table.index % 2
    fit = crlib.fit(table, by="side", copula="clayton", diagnostics=False)
    cox = PHReg(table["time"], table[["z1", "side"]], table["cause"] == 1).fit()
    found = crlib.effects(fit).sel(risk=1).dropna("term", subset=["assuming_independence"])
    assert_allclose(found["assuming_independence"] / cox.bse, cox.params / cox.bse, atol=0.25)
    assert fit["tau_by"].shape == (1, 2) and found["log_hazard_ratio_ci"].notnull().all()


def test_shuffled_groups_do_not_differ(groups, holds):
    shuffled = groups.assign(other=np.random.default_rng(1).integers(3, size=len(groups)))
    fit = crlib.fit(shuffled.query("group == 'b'"), by="other", copula="clayton", level=0.99)
    assert fit["constant_p"] > 0.01 and holds(fit["tau_by_ci"], 0.5, width=0.35)
    assert crlib.summary(fit).startswith("Kendall's tau is")


def test_groups_that_cannot_have_a_tau(groups):
    with pytest.raises(crlib.DataError, match="few"):
        crlib.fit(groups.assign(few=groups.index < 20), by="few")
    with pytest.raises(crlib.DataError, match="group"):
        crlib.fit(groups, z2="group", by="group")
    with pytest.raises(ValueError, match="tau"):
        crlib.fit(groups, by="group", tau=0.2)


@pytest.mark.parametrize("copula", ["clayton", "gumbel"])
def test_pairs_of_risks_that_disagree_have_no_common_tau(copula, warned, holds, first_of):
    """Two risks have τ = 0.5, and the third is independent of both."""
    rng = np.random.default_rng(1)
    pair = crlib.simulate(7000, copula=copula, tau=0.5, seed=1, latent=True)
    z3 = rng.normal(size=7000)
    third = rng.exponential(2 * np.exp(-0.7 * z3))
    data = first_of(pair["t1"], pair["t2"], third, z1=pair["z1"], z2=pair["z2"], z3=z3)
    fit, said = warned(data, excluded=THREE | {3: "z3"}, level=0.999)
    assert not fit["identified"].item() and fit["pair_p"] < 0.001 and said
    assert holds(fit["tau_ci"], 0) and holds(fit["tau_ci"], 0.5)
    ends = fit["tau_pair_ci"].squeeze("copula")
    assert_allclose(fit["tau_ci"][0], [ends.min(), ends.max()])
    for name, others, taus in [
        ("z1", [2, 3], [0.5, 0]),
        ("z2", [1, 3], [0.5, 0]),
        ("z3", [1, 2], 0),
    ]:
        assert holds(ends.sel(covariate=name, risk=others), taus)
    assert ends.sel(covariate="z2", risk=1).min() > 0.2


def test_an_independent_third_risk_is_not_blamed_on_the_exclusion(warned, holds):
    data = crlib.simulate(20_000, design="independent third", tau=0.5, correlation=0.5, seed=1)
    fit, said = warned(data, excluded=THREE, copula="clayton", level=0.995)
    assert crlib.DependenceWarning in said and crlib.ExclusionWarning not in said
    ends = fit["tau_pair_ci"].squeeze("copula")
    for name, other in (("z1", 2), ("z2", 1)):
        assert holds(ends.sel(covariate=name, risk=[other, 3]), [0.5, 0], width=0.35)
        assert ends.sel(covariate=name, risk=3 - other).isnull().all()


def test_three_risks_alike_have_one_tau(warned, holds):
    data = crlib.simulate(6000, design="proportional", risks=3, tau=0.4, seed=1)
    fit, said = warned(data, excluded=THREE | {3: "z3"}, controls="x", level=0.99)
    assert not said and fit["pair_p"] > 0.01 and fit["identified"]
    assert holds(fit["tau_ci"], 0.4, width=0.25)
