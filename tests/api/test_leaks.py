import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib

QUICK = {"copula": "clayton", "diagnostics": False}


@pytest.fixture(scope="module")
def swept(simulated):
    return crlib.leak_sensitivity(simulated, leak={"z1": -0.5, "z2": None}, copula="clayton")


def test_a_leak_is_detected_and_the_true_one_restores_tau_and_enters_predictions(tmp_path):
    data = crlib.simulate(10_000, leak=0.5, seed=17).to_pandas()
    data["z2"] = 10 * data["z2"] + 50
    fit = crlib.fit(data, leak={"z2": 0.05}, copula="clayton", level=0.99)
    assert fit["tau_ci"].min() < 0.2 < fit["tau_ci"].max() and fit["exclusion_p"] > 0.01
    with pytest.warns(crlib.ExclusionWarning):
        assert crlib.fit(data, copula="clayton")["tau_ci"].max() < 0.15
    crlib.save(fit, tmp_path / "fit.nc")
    found = crlib.predict(tmp_path / "fit.nc", {"z1": [0, 0], "z2": [50, 55]}, [0.5])
    hazards = -np.log(found["survival"].sel(risk=1).values.ravel())
    assert hazards[1] / hazards[0] == pytest.approx(np.exp(0.05 * 5))
    assert hazards[0] == pytest.approx(0.5 * 0.5, rel=0.1)


def test_the_free_generator_takes_a_leak_too(holds):
    data = crlib.simulate(10_000, copula="frank", tau=0.4, leak=0.4, seed=1)
    fit = crlib.fit(data, leak={"z2": 0.4}, level=0.99, diagnostics=False)
    assert holds(fit["tau_ci"], 0.4, width=0.3)
    assert not holds(crlib.fit(data, diagnostics=False)["tau_ci"], 0.4)


def test_a_leak_reaches_a_risk_that_has_no_covariate_of_its_own(table):
    fit = crlib.fit(table, z2=None, leak={"z1": -0.3}, diagnostics=False)
    survival = crlib.predict(fit, {"z1": [0, 1]}, [0.5])["survival"].sel(risk=2).values.ravel()
    assert np.log(survival[1]) / np.log(survival[0]) == pytest.approx(np.exp(-0.3))


def test_each_point_is_a_fit_and_the_union_spans_them(swept, table):
    one = swept.sel(copula="clayton", covariate="z2").dropna("leak", subset=["tau"])
    assert one["own_effect"].item() == pytest.approx(1, abs=0.2)  # the design's beta
    assert one["leak"].max() == pytest.approx(0.4 * one["own_effect"].item(), rel=0.06)
    direct = crlib.fit(table, leak={"z2": one["leak"][-2].item()}, **QUICK)
    assert_allclose(one["tau_ci"][-2], direct["tau_ci"][0])
    assert (one["tau"].diff("leak") > 0).all()
    assert_allclose(one["tau_union"], [one["tau_ci"][0, 0], one["tau_ci"][-1, 1]])


def test_independence_is_just_accepted_at_the_tipping_point(swept, table):
    fit = crlib.fit(
        table, leak={"z2": swept["independence_leak"].sel(covariate="z2").item()}, **QUICK
    )
    assert fit["independence_p"].item() == pytest.approx(0.05, abs=0.005) and fit["tau"] > 0


def test_there_is_no_tipping_point_where_the_other_covariate_still_rejects_independence():
    data = crlib.simulate(3000, tau=0.6, seed=1)
    one = crlib.leak_sensitivity(data, leak={"z1": -0.5}, copula="clayton")
    assert one["independence_leak"].isnull() and one["independence_p"].max() < 0.05


def test_the_tipping_point_is_sought_beyond_the_grid(swept, table):
    short = crlib.leak_sensitivity(table, leak={"z2": 0.01}, copula="clayton")
    assert list(short["leak"]) == [0, 0.01]
    expected = swept["independence_leak"].sel(covariate="z2").item()
    assert short["independence_leak"].item() == pytest.approx(expected, rel=0.03)


def test_petersons_bounds_are_the_shares_that_uncensored_data_give():
    data = crlib.simulate(1000, tau=0, seed=3).to_pandas()
    found = crlib.leak_sensitivity(data, leak={"z2": 0})
    ended = data["time"].values[:, None] <= found["t"].values
    upper = 1 - (ended & (data["cause"].values[:, None] == 1)).mean(axis=0)
    assert_allclose(found["peterson_bounds"].sel(risk=1).T, [1 - ended.mean(axis=0), upper])
    assert (found["independence_leak"] == 0).all() and list(found["copula"]) == ["free"]


def test_it_is_saved_and_drawn(swept, tmp_path):
    crlib.save(swept, tmp_path / "leaks.nc")
    loaded = crlib.load(tmp_path / "leaks.nc")
    assert loaded.identical(swept)
    drawn = crlib.plots.leak_sensitivity(loaded).axes[1].lines[0].get_ydata()
    assert_allclose(drawn, swept["tau"].sel(covariate="z2").dropna("leak")[0])
    drawn = crlib.plots.bounds(loaded).axes[0].lines[0].get_ydata()
    assert_allclose(drawn, swept["mean_survival"].sel(leak=0, risk=1)[0, 0])


@pytest.mark.parametrize("function", [crlib.fit, crlib.leak_sensitivity])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leak": {"z22": 0.1}}, "z22"),
        ({"leak": {"x": 0.1}, "controls": "x"}, "control"),
        ({"leak": {"z2": np.nan}}, "number"),
        ({"leak": {"z2": 1e3}}, "units"),
        ({"leak": {"x": 0.1}, "z2": "x", "categorical": "x"}, "categorical"),
        ({"leak": {"z2": 0.1}, "method": "pooled"}, "leak"),
    ],
)
@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_bad_leaks_are_refused(table, function, options, message):
    with pytest.raises(ValueError, match=message):
        function(table[:400].assign(x=np.arange(400) % 2), **options)
