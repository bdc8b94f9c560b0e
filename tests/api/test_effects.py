from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg

import crlib
from crlib.hazards import observed

STORED = Path(__file__).parents[1] / "storage/stored"
CONTROLS = ["x", "treated", "group"]
pytestmark = pytest.mark.filterwarnings("ignore::crlib.ExclusionWarning")


def with_more_controls(data):
    """Weibull times, rescaled so that `treated` adds 0.5 to risk 1 and level c 0.4 to risk 2."""
    rng = np.random.default_rng(0)
    data["treated"], data["group"] = rng.integers(0, 2, len(data)), rng.choice([*"abc"], len(data))
    t1 = data["t1"] * np.exp(-0.5 * data["treated"] / 1.3)
    t2 = data["t2"] * np.exp(-0.4 * (data["group"] == "c") / 0.9)
    return data.assign(time=np.minimum(t1, t2), cause=1 + (t2 < t1))


def sample(tau):
    data = crlib.simulate(4000, design="proportional", tau=tau, seed=3, latent=True)
    return with_more_controls(data.to_pandas())


@pytest.fixture(scope="module")
def data():
    return sample(0.5)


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


def test_proportional_effects_owe_little_to_extrapolation(fit):
    found = crlib.effects(fit)
    assert (found["extrapolation"].isnull() == found["excluded"]).all()
    assert (abs(found["extrapolation"]) / found["log_hazard_ratio_ci"].diff("bound")).max() < 0.15
    assert "next to nobody" not in crlib.summary(found)


def test_a_level_in_which_nobody_fails_early_gets_a_wide_interval_and_a_note():
    """The log cumulative hazards of log-normal times, against their closed form."""
    rng, means, spreads = np.random.default_rng(0), np.array([0.8, -0.5]), np.array([0.7, 1.0])
    late, z1 = rng.integers(0, 2, 10_000), rng.standard_normal(10_000)
    t1 = np.exp(means[late] - 0.5 * z1 + spreads[late] * rng.standard_normal(10_000))
    t2 = rng.exponential(2, 10_000)
    data = pd.DataFrame({"time": np.minimum(t1, t2), "cause": 1 + (t2 < t1), "z1": z1})
    fit = crlib.fit(data.assign(g=np.array([*"ab"])[late]), z2=None, controls="g", tau=0)
    t = np.quantile(t1[t1 < t2], np.arange(0.005, 1, 0.01))
    a, b = (
        np.log(-norm.logsf(np.log(t), mean - 0.5 * z1[:, None], sd)).mean()
        for mean, sd in zip(means, spreads)
    )
    found = crlib.effects(fit).sel(risk=1, term="g=b").squeeze("copula")
    low, high = found["log_hazard_ratio_ci"].values
    assert low < b - a < high and found["extrapolation"] > 0.3
    assert "g=b are wide because" in crlib.summary(fit)
    other = crlib.effects(fit, reference={"g": "b"}).sel(risk=1, term="g=a")
    assert_allclose(other["extrapolation"], -found["extrapolation"])
    assert_allclose(other["log_hazard_ratio_ci"][0], [-high, -low])


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_a_first_level_with_few_failures_keeps_its_effect_and_spares_the_other_levels():
    rng = np.random.default_rng(0)
    level, z1 = rng.integers(0, 3, 3000), rng.standard_normal(3000)
    t1 = rng.exponential(np.exp(-0.5 * z1) / np.array([0.01, 1, 2.5])[level])
    t2 = rng.exponential(1, 3000)
    data = pd.DataFrame({"time": np.minimum(t1, t2), "cause": 1 + (t2 < t1), "z1": z1})
    first, last = (
        crlib.effects(
            crlib.fit(data.assign(g=np.array([*names])[level]), z2=None, controls="g", tau=0),
            reference={"g": "b"},
        ).sel(risk=1, copula="clayton")
        for names in ("abc", "zbc")
    )
    assert first["log_hazard_ratio_ci"].sel(term="g=a").max() < -2
    assert_allclose(*(x["log_hazard_ratio_ci"].sel(term="g=c") for x in (first, last)), atol=0.01)


def test_on_independent_data_the_naive_effects_are_coxs():
    data = sample(0)
    found = crlib.effects(crlib.fit(data, controls=CONTROLS, form="proportional")).sel(risk=1)
    table = pd.get_dummies(data[["time", "z1", *CONTROLS]], prefix_sep="=", drop_first=True)
    cox = PHReg(table.pop("time"), table.astype(float), data["cause"] == 1).fit()
    ours = found.sel(term=list(table))
    assert_allclose(ours["assuming_independence"], cox.params, atol=cox.bse.min())
    widths = ours["assuming_independence_ci"].diff("bound").squeeze() / 3.92
    assert_allclose(widths[1:], cox.bse[1:], rtol=0.2)


def test_an_effect_is_the_average_of_predicted_contrasts(data, monkeypatch):
    monkeypatch.setattr(observed, "UNDERSMOOTHING", 1.0)  # or they would come from different fits
    fit = crlib.fit(data, controls=CONTROLS)
    t, rows = np.quantile(data["time"][data["cause"] == 1], np.arange(0.02, 1, 0.04)), data[::4]

    def eta(**change):
        survival = crlib.predict(fit, rows.assign(**change), t)["survival"][0, 0]
        return np.log(-np.log(survival)).mean().item()

    found = crlib.effects(fit)["log_hazard_ratio"][0, 0]
    assert found.sel(term="treated") == pytest.approx(eta(treated=1) - eta(treated=0), abs=0.01)
    slope = (eta(x=rows["x"] + 0.05) - eta(x=rows["x"] - 0.05)) / 0.1
    assert found.sel(term="x") == pytest.approx(slope, abs=0.01)


def test_the_interval_includes_the_uncertainty_in_the_copula(fit):
    known, covariance = fit.copy(deep=True), fit["covariance"].values[0]
    known["covariance"][0] -= np.outer(covariance[-1], covariance[-1]) / covariance[-1, -1]
    full, given = (crlib.effects(x)["log_hazard_ratio_ci"].diff("bound") for x in (fit, known))
    assert (full / given).min() >= 1 and (full / given).max() > 1.02


def test_another_reference_and_a_saved_fit(fit, tmp_path):
    crlib.save(fit, tmp_path / "fit.nc")
    first, other = crlib.effects(fit), crlib.effects(tmp_path / "fit.nc", reference={"group": "c"})
    assert list(other["reference"][-2:]) == ["c", "c"]
    ends = first["log_hazard_ratio_ci"].sel(term="group=c").values
    assert_allclose(other["log_hazard_ratio_ci"].sel(term="group=a"), -ends[..., ::-1])
    crlib.save(other, tmp_path / "effects.nc")
    assert "group=a (vs c)" in crlib.summary(crlib.load(tmp_path / "effects.nc"))
    with pytest.raises(ValueError, match="Unknown level of group 'd'"):
        crlib.effects(fit, reference={"group": "d"})


@pytest.mark.parametrize("name", ["controls", "categories"])
def test_a_version_1_fit_gives_its_constant_effects(name):
    fit, rows = crlib.load(STORED / f"fit-1-{name}.nc"), pd.read_csv(STORED / "rows.csv")[:1]
    with pytest.warns(crlib.StatisticalWarning, match="Refit to get the rest"):
        found = crlib.effects(fit).isel(copula=0)
    given = found["log_hazard_ratio"].to_series().dropna()
    assert len(given) and found["assuming_independence"].isnull().all()
    for (risk, term), value in given.items():
        column, _, level = term.partition("=")
        pair = [found["reference"].sel(term=term).item(), level] if level else [0, 1]
        table = pd.concat([rows.assign(**{column: x}) for x in pair])
        survival = crlib.predict(fit, table, 0.5)["survival"].sel(risk=risk)[0, :, 0]
        assert np.diff(np.log(-np.log(survival))) == pytest.approx(value, abs=1e-6)


def test_a_contrast_is_the_difference_of_predictions(data, fit):
    before, after, t = data[:30].assign(treated=0), data[:30].assign(treated=1), np.linspace(0, 1)
    low, high = (crlib.predict(fit, x, t)["survival"].mean("obs") for x in (before, after))
    found = crlib.contrast(fit, before, after, [0, 1])
    assert_allclose(found["survival_difference"], (high - low).sel(t=[0, 1]), atol=1e-9)
    assert_allclose(found["mean_time_difference"][..., 1], simpson(high - low, x=t), atol=2e-4)


def test_a_contrasts_interval_is_the_delta_methods(fit):
    def contrast(parameters):
        moved = fit.assign(parameters=(fit["parameters"].dims, parameters[None]))
        return crlib.contrast(moved, {"treated": 0}, {"treated": 1}, 1.0).isel(
            copula=0, risk=0, t=0
        )

    centre, found = fit["parameters"].values[0], contrast(fit["parameters"].values[0])
    assert found["survival_difference"] < 0
    own = fit["parameter_label"].str.startswith("risk 1").values
    values, vectors = np.linalg.eigh(fit["covariance"].values[0][np.ix_(own, own)])
    steps = np.zeros((len(values), len(centre)))
    steps[:, own] = 1e-3 * (vectors * np.sqrt(np.abs(values))).T
    moves = [contrast(centre + x)["mean_time_difference"] for x in steps]
    se = 1e3 * np.linalg.norm(np.array(moves) - found["mean_time_difference"].item())
    assert found["mean_time_difference_ci"].diff("bound") == pytest.approx(2 * 2.576 * se, rel=0.01)


def test_a_misspelt_setting_is_refused(fit):
    with pytest.raises(ValueError, match="Did you mean 'treated'"):
        crlib.contrast(fit, {"traeted": 0}, {"traeted": 1})


def test_a_covariate_of_few_values_is_compared_at_those_values():
    data = crlib.simulate(4000, seed=4, latent=True).to_pandas()
    values, shifts = np.array([0, 1, 9, 10]), np.array([0, -0.6, 1.4, 0.8])
    level = np.arange(len(data)) % 4
    t1 = data["t1"] * np.exp(-shifts[level])  # exponential, so its log hazard moves by the shift
    data = data.assign(
        x=values[level], time=np.minimum(t1, data["t2"]), cause=1 + (data["t2"] < t1)
    )
    found = crlib.effects(crlib.fit(data, controls="x"))
    slopes = [-0.6 / 1, 1.4 / 9, 1.4 / 9, -0.6 / 1]  # between each value's neighbours
    ours = found["log_hazard_ratio"].sel(risk=1, term="x").item()
    assert ours == pytest.approx(np.mean(slopes), abs=0.07)
