import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import crlib

CONTROLS = ["x", "treated", "group"]
pytestmark = pytest.mark.filterwarnings("ignore::crlib.ExclusionWarning")


def with_more_controls(data):
    """Weibull times, rescaled so that `treated` adds 0.5 to risk 1 and level c 0.4 to risk 2."""
    rng = np.random.default_rng(0)
    data["treated"], data["group"] = rng.integers(0, 2, len(data)), rng.choice([*"abc"], len(data))
    t1 = data["t1"] * np.exp(-0.5 * data["treated"] / 1.3)
    t2 = data["t2"] * np.exp(-0.4 * (data["group"] == "c") / 0.9)
    return data.assign(time=np.minimum(t1, t2), cause=1 + (t2 < t1))


@pytest.fixture(scope="module")
def data():
    data = crlib.simulate(4000, design="proportional", tau=0.5, seed=3, latent=True)
    return with_more_controls(data.to_pandas())


@pytest.fixture(scope="module")
def fit(data):
    return crlib.fit(data, controls=CONTROLS, level=0.99)


def test_intervals_hold_the_true_coefficients(fit):
    found = crlib.effects(fit).squeeze("copula")
    assert list(found["term"]) == ["z1", "z2", "x", "treated", "group=b", "group=c"]
    truth = np.array([[0.6, np.nan, 0.7, 0.5, 0, 0], [np.nan, 0.6, 0.5, 0, 0, 0.4]])
    assert (found["excluded"] == np.isnan(truth)).all()
    assert (found["log_hazard_ratio"].isnull() == np.isnan(truth)).all()
    low, high = found["log_hazard_ratio_ci"].transpose("bound", ...).values
    assert not ((truth < low) | (truth > high)).any() and np.nanmax(high - low) < 0.45
    spurious = (found["assuming_independence"] - found["log_hazard_ratio"]).sel(risk=2)
    assert spurious.sel(term="treated") < -0.02  # it removes the frail from risk 2 as well


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_a_first_level_with_few_failures_keeps_its_effect_and_spares_the_other_levels():
    rng = np.random.default_rng(0)
    level, z1 = rng.integers(0, 3, 3000), rng.standard_normal(3000)
    t1 = rng.exponential(np.exp(-0.5 * z1) / np.array([0.01, 1, 2.5])[level])
    t2 = rng.exponential(1, 3000)
    data = pd.DataFrame({"time": np.minimum(t1, t2), "cause": 1 + (t2 < t1), "z1": z1})
    options = {"z1": "z1", "z2": None, "controls": "g", "tau": 0, "diagnostics": False}
    first, last = (
        crlib.effects(
            crlib.fit(data.assign(g=np.array([*names])[level]), **options), reference={"g": "b"}
        ).sel(risk=1, copula="clayton")
        for names in ("abc", "zbc")
    )
    assert first["log_hazard_ratio_ci"].sel(term="g=a").max() < -2
    assert_allclose(*(x["log_hazard_ratio_ci"].sel(term="g=c") for x in (first, last)), atol=0.01)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
@pytest.mark.parametrize("excluded", ["z1", "noise"])
def test_an_interval_holds_those_at_each_tau_of_the_set(data, excluded):
    """With noise the set is the whole range, along which an effect need not be monotone."""
    rows = data.assign(noise=np.random.default_rng(1).normal(size=len(data)))
    controls = [x for x in ("z1", "z2", "x") if x != excluded and "noise" in (excluded, x)] or ["x"]
    z2 = "z2" if excluded == "z1" else None
    options = {"z1": excluded, "z2": z2, "controls": controls, "copula": "clayton"}
    fit = crlib.fit(rows, diagnostics=False, **options)
    low, high = fit["tau_ci"].values[0]
    assert (high - low > 1.5) == (excluded == "noise")
    along = crlib.tau_sensitivity(rows, tau=np.linspace(low, high, 7)[1:-1], **options)
    ours, each = crlib.effects(fit)["log_hazard_ratio_ci"], along["log_hazard_ratio_ci"]
    slack = 0.03 if excluded == "noise" else 0.01  # effects are carried from the estimate linearly
    assert (ours - each).sel(bound="lower").max() < slack
    assert (each - ours).sel(bound="upper").max() < slack


def test_nearly_collinear_controls_get_wide_intervals_and_are_named(
    exponentials, first_of, warned, holds
):
    rng = np.random.default_rng(0)
    z1, z2, height, error, other = rng.normal(size=(5, 3000))
    reach = height + 0.01 * error
    logs = [0.7 * z1 + 3 * height - 2.5 * reach, 0.7 * z2]
    columns = {"z1": z1, "z2": z2, "height": height, "reach": reach, "other": other}
    data = first_of(*exponentials(rng, 3000, 0.3) / np.exp(logs), **columns)
    fit, said = warned(data, controls=["height", "reach", "other"], level=0.99, diagnostics=False)
    ends = crlib.effects(fit)["log_hazard_ratio_ci"].sel(risk=1)
    assert holds(ends.sel(term=["height", "reach"]), [3, -2.5])
    assert holds(ends.sel(term=["z1", "other"]), [0.7, 0], width=0.35)
    assert [name in said[crlib.OverlapWarning] for name in ("height", "reach")] == [True, True]


def test_a_property_of_a_region_beside_the_region_has_no_effect_of_its_own(table, warned, holds):
    code = table.index % 5
    data = table.assign(region=np.array([*"abcde"])[code], rainfall=np.sqrt(code))
    fit, said = warned(data, controls=["region", "rainfall"], diagnostics=False)
    ends = crlib.effects(fit)["log_hazard_ratio_ci"].sel(term="rainfall")
    assert holds(ends, -5) and holds(ends, 5)
    assert "region" in said[crlib.OverlapWarning] and "rainfall" in said[crlib.OverlapWarning]


def test_another_reference_and_a_saved_fit(fit, tmp_path):
    crlib.save(fit, tmp_path / "fit.nc")
    first, other = crlib.effects(fit), crlib.effects(tmp_path / "fit.nc", reference={"group": "c"})
    assert list(other["reference"][-2:]) == ["c", "c"]
    ends = first["log_hazard_ratio_ci"].sel(term="group=c").values
    assert_allclose(other["log_hazard_ratio_ci"].sel(term="group=a"), -ends[..., ::-1])
    crlib.save(other, tmp_path / "effects.nc")
    assert crlib.load(tmp_path / "effects.nc").identical(other)
    with pytest.raises(ValueError, match="'d'"):
        crlib.effects(fit, reference={"group": "d"})


def test_a_contrast_is_the_difference_of_predictions(data, fit):
    before, after, t = data[:30].assign(treated=0), data[:30].assign(treated=1), np.linspace(0, 1)
    low, high = (crlib.predict(fit, x, t)["survival"].mean("obs") for x in (before, after))
    found = crlib.contrast(fit, before, after, [0, 1])
    assert_allclose(found["survival_difference"], (high - low).sel(t=[0, 1]), atol=1e-9)
    assert_allclose(found["mean_time_difference"][..., 1], simpson(high - low, x=t), atol=2e-4)


def test_a_contrasts_interval_holds_the_true_difference(fit, holds):
    before = {"z1": 0, "z2": 0, "x": 0, "group": "a", "treated": 0}
    found = crlib.contrast(fit, before, before | {"treated": 1}, 1.0).sel(risk=1)
    t = np.linspace(0, 1, 201)
    gap = np.exp(-0.5 * np.exp(0.5) * t**1.3) - np.exp(-0.5 * t**1.3)
    assert holds(found["survival_difference_ci"], gap[-1], width=0.2)
    assert holds(found["mean_time_difference_ci"], simpson(gap, x=t), width=0.1)
    assert found["survival_difference_ci"].max() < 0


def test_a_misspelt_setting_is_refused(fit):
    with pytest.raises(ValueError, match="traeted"):
        crlib.contrast(fit, {"traeted": 0}, {"traeted": 1})
