"""Dependence that differs between groups, or between pairs of risks."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import crlib

THREE = {1: "z1", 2: "z2", 3: None}


def with_warnings(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = crlib.fit(data, **options)
    return fit, {each.category: str(each.message) for each in caught}


def holds(ends, truth):
    low, high = ends.transpose("bound", ...).values
    return np.all((low < truth) & (truth < high) & (high - low < 0.35))


@pytest.fixture(scope="module")
def groups():
    data = crlib.simulate(12_000, design="two groups", tau=0.5, seed=1).to_pandas()
    return data.assign(noise=np.random.default_rng(0).normal(size=len(data)))


def test_the_control_with_which_tau_varies_is_named(groups):
    fit, said = with_warnings(groups, controls=["noise", "group"])
    assert "varies with group (" in said[crlib.DependenceWarning]
    assert "noise" not in said[crlib.DependenceWarning]
    assert fit["constant_p"].sel(control="noise") > 0.01


def test_each_group_has_its_own_tau_and_curves(groups, tmp_path):
    fit, said = with_warnings(groups, by="group", copula=["clayton", "free"], level=0.99)
    assert not said and holds(fit["tau_by_ci"], [0, 0.5])
    assert (fit["constant_p"] < 1e-6).all()
    crlib.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_identical(fit := crlib.load(tmp_path / "fit.nc"), fit)
    t, at = np.array([0.5, 1, 2]), {"z1": [0, 0], "z2": [0, 0], "group": ["a", "b"]}
    truth = norm(0.3 - 0.35 * np.arange(2)[:, None], 0.9).sf(np.log(t))
    assert_allclose(crlib.predict(fit, at, t)["survival"][0, 0], truth, atol=0.04)
    pooled = crlib.fit(groups, controls="group", diagnostics=False)
    assert abs(crlib.predict(pooled, at, t)["survival"][0, 0] - truth).max() > 0.06
    own = f"{fit['tau_by'].sel(copula='clayton', group='b'):.3f}"
    assert own in crlib.summary(fit) and own in crlib.export(fit)
    assert '"tau_by","clayton","","group=b"' in crlib.export(fit, format="csv")


def test_shuffled_groups_do_not_differ(groups):
    shuffled = groups.assign(other=np.random.default_rng(1).integers(3, size=len(groups)))
    fit = crlib.fit(shuffled.query("group == 'b'"), by="other", level=0.99)
    assert fit["constant_p"] > 0.01 and holds(fit["tau_by_ci"], 0.5)


def test_groups_that_cannot_have_a_tau(groups):
    with pytest.raises(crlib.DataError, match="group 'True' of 'few' has .* failures"):
        crlib.fit(groups.assign(few=groups.index < 20), by="few")
    with pytest.raises(crlib.DataError, match="two roles"):
        crlib.fit(groups, z2="group", by="group")
    with pytest.raises(ValueError, match="Give only one"):
        crlib.fit(groups, by="group", tau=0.2)


def test_an_independent_third_risk_is_not_blamed_on_the_exclusion():
    data = crlib.simulate(20_000, design="independent third", tau=0.5, correlation=0.5, seed=1)
    fit, said = with_warnings(data, excluded=THREE, level=0.995)
    assert (
        list(said) == [crlib.DependenceWarning]
        and "pairs of risks" in said[crlib.DependenceWarning]
    )
    ends = fit["tau_pair_ci"].squeeze("copula")
    for name, other in (("z1", 2), ("z2", 1)):
        assert holds(ends.sel(covariate=name, risk=[other, 3]), [0.5, 0])
        assert ends.sel(covariate=name, risk=3 - other).isnull().all()
    assert "other risk" in crlib.summary(fit) and "tau_pair" in crlib.export(fit, format="csv")


def test_three_risks_alike_give_no_warning():
    data = crlib.simulate(10_000, design="proportional", risks=3, tau=0.4, seed=1)
    fit, said = with_warnings(data, excluded=THREE | {3: "z3"}, controls="x")
    assert not said and fit["pair_p"] > 0.01
