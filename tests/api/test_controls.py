"""The exclusion, and not the form of the controls, must decide τ."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import crlib


def words(fit):
    return " ".join(crlib.summary(fit).split())


@pytest.fixture(scope="module")
def accelerated():
    return crlib.simulate(10_000, design="accelerated", tau=0.3, seed=41).to_pandas()


@pytest.fixture(scope="module")
def flexible(accelerated):
    return crlib.fit(accelerated, controls="x", copula=["clayton", "frank"], level=0.99)


def test_the_form_of_the_controls_does_not_reach_tau(accelerated, flexible):
    low, high = flexible["tau_ci"].sel(copula="clayton")
    assert low < 0.3 < high and flexible["identified"].all()
    stiff = crlib.fit(accelerated, controls="x", form="proportional", level=0.99)
    assert (stiff["tau_ci"] == flexible["tau_ci"]).all() and stiff["exclusion_share"] == 1
    assert stiff.sizes["parameter"] < flexible.sizes["parameter"]
    assert "as proportional hazards; tau does not" in words(stiff)


def test_families_share_margins_whose_parameters_have_labels(flexible):
    assert flexible["margins"][0] == flexible["margins"][1]
    assert np.ptp((flexible["aic"] + 2 * flexible["loglik"]).values) < 1e-6
    labels = list(flexible["parameter_label"].values)
    assert len(set(labels)) == len(labels) and "risk 2: x × cosine 1" in labels
    assert [x for x in labels if x.startswith("risk 1") and "z2" in x] == ["risk 1: effect of z2"]


def test_shuffled_covariates_identify_nothing(accelerated):
    shuffled = accelerated[:3000].assign(
        z1=accelerated["z1"].values[-3000:], z2=accelerated["z2"].values[-3000:]
    )
    for form in ("smooth", "proportional"):
        with pytest.warns(crlib.StatisticalWarning) as caught:
            fit = crlib.fit(shuffled, controls="x", form=form, diagnostics=False)
        assert not fit["identified"].item()
        assert crlib.IdentificationWarning in [warning.category for warning in caught]


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_a_relevant_covariate_of_a_rare_risk_is_not_enough():
    patients = crlib.load_example("mgus2")
    roles = patients.attrs["roles"] | {"z2": None, "controls": ["age", "sex"]}
    fit = crlib.fit(**crlib.prepare(patients, **roles), copula="frank")
    assert fit["relevance_p"][0] < 0.001 and not fit["identified"].any()
    assert "they reject no tau from" in words(fit)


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
    with pytest.warns(crlib.SeparationWarning, match=f"cause 2 at {named}"):
        fit = crlib.fit(table, controls="group", diagnostics=False)
    assert fit["converged"].item()


@pytest.mark.parametrize(("count", "levels"), [(1500, 0), (30, 60)])
def test_a_huge_model_is_refused(table, count, levels):
    rng, shape = np.random.default_rng(0), (len(table), count)
    wide = pd.DataFrame(rng.integers(levels or 10**6, size=shape)).add_prefix("x")
    names = list(wide)
    with pytest.raises(crlib.DataError, match="at most 2,500.*'x0'"):
        crlib.fit(table.join(wide), controls=names, categorical=names if levels else None)


def test_many_useless_controls_widen_the_interval_and_are_warned_of(table, fitted):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(table), 100))).add_prefix("x")
    with pytest.warns(crlib.StatisticalWarning, match="effective parameters"):
        fit = crlib.fit(table.join(noise), controls=list(noise), diagnostics=False)
    low, high = fit["tau_ci"].values[0]
    assert low < 0.2 < high and high - low > 1.3 * np.ptp(fitted["tau_ci"].values[0])


def test_an_unknown_form_is_refused(table):
    with pytest.raises(ValueError, match="Did you mean 'proportional'"):
        crlib.fit(table, form="proportionl")


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_the_summary_tells_when_products_are_left_out():
    data = crlib.simulate(1500, design="eight controls", seed=1)
    told = {}
    for count in (1, 8):
        fit = crlib.fit(data, controls=[f"x{k + 1}" for k in range(count)], diagnostics=False)
        told[count] = " ".join(crlib.summary(fit).split())
    # Of the 45 pairs of ten covariates, only z1 × z2 has room.
    assert "any smooth way" in told[1] and "no product term (44)" in told[8]


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_with_three_risks_an_effect_may_differ_by_level():
    data = crlib.simulate(10_000, design="categorical", risks=3, tau=0.3, seed=2)
    roles = {"excluded": {1: "z1", 2: "z2", 3: "z3"}, "controls": "region"}
    subject = {"z1": [-1.0], "z2": [0.0], "z3": [0.0], "region": ["north"]}
    curves = crlib.predict(crlib.fit(data, **roles, diagnostics=False), subject, t=0.8)
    truth = norm.sf((np.log(0.8) - 0.3) / 1.2)  # log-normal, with location −0.2 + 0.5
    assert curves["survival"].sel(risk=1).item() == pytest.approx(truth, abs=0.055)
