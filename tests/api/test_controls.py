"""The exclusion, and not the form of the controls, must decide τ."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import crlib

OPTIONS = {"controls": "x", "copula": "clayton", "level": 0.99, "diagnostics": False}


@pytest.fixture(scope="module")
def accelerated():
    return crlib.simulate(10_000, design="accelerated", tau=0.3, seed=41).to_pandas()


@pytest.fixture(scope="module")
def flexible(accelerated):
    return crlib.fit(accelerated, **OPTIONS)


def test_the_form_of_the_controls_does_not_reach_tau(accelerated, flexible):
    low, high = flexible["tau_ci"].sel(copula="clayton")
    assert low < 0.3 < high and flexible["identified"].all()
    stiff = crlib.fit(accelerated, form="proportional", **OPTIONS)
    assert (stiff["tau_ci"] == flexible["tau_ci"]).all()
    rows = {"z1": [0, 0, 0], "z2": [0, 0, 0], "x": [-0.3, 0, 0.3]}
    curves = (crlib.predict(x, rows, [0.3, 1])["survival"][0, 0] for x in (stiff, flexible))
    level, fading = (np.log(-np.log(x)).diff("obs").values for x in curves)
    assert np.ptp(level) < 1e-6 and np.all(fading[:, 0] > fading[:, 1] + 0.05)


def test_controls_remove_the_dependence_that_a_shared_covariate_makes(holds):
    data, rng = crlib.simulate(8000, tau=0, seed=13).to_pandas(), np.random.default_rng(0)
    data["x"], data["group"] = rng.normal(size=8000), rng.choice(["a", "b", "c"], 8000)
    data["time"] *= np.exp(data["x"] + (data["group"] == "b"))
    assert crlib.fit(data, diagnostics=False)["tau_ci"].min() > 0.1
    fit = crlib.fit(data, controls=["x", "group"], level=0.999, diagnostics=False)
    assert holds(fit["tau_ci"], 0, width=0.4)


def test_survival_never_rises_whatever_the_controls(flexible):
    z1, z2, x = np.random.default_rng(0).normal(0, 4, (3, 60))
    found = crlib.predict(flexible, {"z1": z1, "z2": z2, "x": x}, np.geomspace(1e-5, 1e3, 300))
    assert (found["survival"].diff("t") <= 0).all()
    assert found["extrapolated"].values[abs(x) > 5].all()
    # A curve must not depend on which other times are asked for.
    some = crlib.predict(flexible, {"z1": z1, "z2": z2, "x": x}, found["t"].values[::30])
    assert abs(some["survival"] - found["survival"]).max() < 0.01


@pytest.mark.parametrize(
    ("other", "rare", "named"), [("a", "tiny", "group=tiny"), (0, 1, "group=1")]
)
def test_separation_names_the_level(table, other, rare, named):
    table["group"] = np.where((table["cause"] == 1) & (table.index % 20 == 0), rare, other)
    with pytest.warns(crlib.SeparationWarning, match=named):
        fit = crlib.fit(table, controls="group", copula="clayton", diagnostics=False)
    assert fit["converged"].item()


@pytest.mark.parametrize(("count", "levels"), [(600, 0), (30, 60)])
def test_a_huge_model_is_refused(table, count, levels):
    rng, shape = np.random.default_rng(0), (len(table), count)
    wide = pd.DataFrame(rng.integers(levels or 10**6, size=shape)).add_prefix("x")
    names = list(wide)
    with pytest.raises(crlib.DataError, match="memory"):
        crlib.fit(table.join(wide), controls=names, categorical=names if levels else None)


def test_many_useless_controls_widen_the_interval(table, fitted, holds):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(table), 40))).add_prefix("x")
    fit = crlib.fit(table.join(noise), controls=list(noise), copula="clayton", diagnostics=False)
    assert holds(fit["tau_ci"], 0.2) and fit["tau_se"] > fitted["tau_se"]


def test_an_unknown_form_is_refused(table):
    with pytest.raises(ValueError, match="proportional"):
        crlib.fit(table, form="proportionl")


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_with_three_risks_an_effect_may_differ_by_level():
    data = crlib.simulate(10_000, design="categorical", risks=3, tau=0.3, seed=2)
    roles = {"excluded": {1: "z1", 2: "z2", 3: "z3"}, "controls": "region"}
    subject = {"z1": [-1.0], "z2": [0.0], "z3": [0.0], "region": ["north"]}
    curves = crlib.predict(
        crlib.fit(data, **roles, copula="clayton", diagnostics=False), subject, t=0.8
    )
    truth = norm.sf((np.log(0.8) - 0.3) / 1.2)  # log-normal, with location −0.2 + 0.5
    assert curves["survival"].sel(risk=1).item() == pytest.approx(truth, abs=0.055)
