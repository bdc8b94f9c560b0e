"""Fits that assume τ, and the cumulative incidence, which needs none."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib
from crlib.api.sieve_fit import stored_observed
from crlib.changes import Changes
from crlib.sieve.incidence import Incidence, observed_model

NONE = {"z1": None, "z2": None, "controls": ["z1", "z2"]}
TAUS = [0, 0.2, 0.4, 0.6]


@pytest.fixture(scope="module")
def data():
    return crlib.simulate(20_000, tau=0.4, censoring=0.1, seed=5).to_pandas()


@pytest.fixture(scope="module")
def along(data):
    return crlib.tau_sensitivity(data, tau=TAUS[::-1], **NONE)


@pytest.fixture(scope="module")
def assumed(data):
    return crlib.fit(data, tau=0.4, **NONE)


def test_the_true_tau_gives_the_true_effects(assumed):
    low, high = crlib.effects(assumed, level=0.999)["log_hazard_ratio_ci"][0].transpose(
        "bound", ...
    )
    assert np.all((low < np.eye(2)) & (np.eye(2) < high) & (high - low < 0.4))
    assert_allclose(assumed["tau_ci"], 0.4)
    assert "assumed, not estimated" in crlib.summary(assumed)
    assert "assumed tau" in crlib.export(assumed) and "WARNING" not in crlib.summary(assumed)
    assert len(crlib.plots.overview(assumed).axes) == 4


def test_each_point_of_the_range_is_a_fit(along, assumed):
    there, effects = along.sel(assumed_tau=0.4), crlib.effects(assumed)
    for name in ("log_hazard_ratio", "log_hazard_ratio_ci"):
        assert_allclose(there[name], effects[name], atol=1e-6)
    assert_allclose(there["mean_survival_ci"], assumed["mean_survival_ci"], atol=1e-6)


def test_a_spurious_effect_tips_where_its_interval_reaches_zero(data, along, tmp_path):
    tipping = along["tipping_tau"].sel(risk=1).squeeze("copula")
    assert np.isnan(tipping.sel(term="z1")) and 0.2 < (tau := tipping.sel(term="z2").item()) < 0.45
    ends = crlib.effects(crlib.fit(data, tau=tau, **NONE))["log_hazard_ratio_ci"]
    assert abs(ends.sel(risk=1, term="z2", bound="upper")) < 0.01
    crlib.save(along, tmp_path / "along.nc")
    xr.testing.assert_identical(loaded := crlib.load(tmp_path / "along.nc"), along)
    for words in (crlib.summary(loaded), crlib.export(loaded)):
        assert f"first holds zero at tau = {tau:.2f}" in " ".join(words.split())
    assert f"{tau:.2f}" in crlib.plots.tau_sensitivity(loaded).axes[1].get_title()
    assert len(crlib.export(loaded, format="csv").splitlines()) == 1 + 4 * len(TAUS)


def test_exclusions_test_an_assumed_tau(data):
    with pytest.warns(crlib.StatisticalWarning, match="reject the assumed copula"):
        crlib.fit(data, tau=0)
    assert crlib.fit(data, tau=0.4)["assumed_p"] > 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (NONE, "option tau.*tau_sensitivity"),
        ({"tau": 0.2, "copula": "free"}, "does not fix the free"),
        ({"tau": -0.2, "copula": "gumbel"}, "reaches only"),
        ({"tau": [0, 0.2]}, "use tau_sensitivity"),
        ({"tau": 0.2, "method": "kernel"}, "no option 'tau'"),
        ({"tau": 0.2, "z1": None, "z2": None}, "copula_graphic"),
    ],
)
def test_what_cannot_be_assumed(table, options, words):
    with pytest.raises(ValueError, match=words):
        crlib.fit(table, **options)


def test_incidence_needs_no_copula(data, assumed):
    t, at = [0.3, 1, 2], {"z1": [0.3], "z2": [-0.2]}
    found = crlib.predict(assumed, at, t, level=0.999).squeeze()
    wrong = crlib.fit(data, tau=0.8, copula="joe", **NONE)
    assert_allclose(crlib.predict(wrong, at, t)["incidence"].squeeze(), found["incidence"])
    # The paper's design with both covariates fixed, counted in a large sample.
    fixed = {"covariate_mean": (0.3, -0.2), "covariate_sd": 1e-9}
    large = crlib.simulate(400_000, tau=0.4, seed=1, **fixed).to_pandas()
    truth = [[np.mean((large["time"] <= x) & (large["cause"] == j)) for x in t] for j in (1, 2)]
    low, high = found["incidence_ci"].transpose("bound", ...).values
    assert np.all((low < truth) & (truth < high)) and np.all(high - low < 0.07)


def test_the_gradient_of_incidence_along_a_path():
    data = crlib.simulate(1500, design="reform", seed=1)
    model = stored_observed(crlib.fit(data, id="id", entry="entry", z2=None, controls="x", tau=0))
    z, t = {"z1": np.zeros(2), "x": np.array([0.5, -1])}, np.array([0.4, 1.1])
    changes = Changes(np.array([1, 0]), np.array([0.33]), {"z1": np.ones(1)})
    direction, weights = (
        np.random.default_rng(0).normal(size=len(model.coefficients)),
        np.array([1, 2]),
    )

    def total(step):
        moved = observed_model(
            model.margins, model.coefficients + step * direction, model.covariance
        )
        return Incidence(moved, z, changes, t).total(weights)

    assert_allclose(total(0)[1] @ direction, (total(1e-5)[0] - total(-1e-5)[0]) / 2e-5, rtol=0.01)
