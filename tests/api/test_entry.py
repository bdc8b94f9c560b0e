"""Delayed entry, and the time before it that nobody watched."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
TYPICAL, EPISODES = {"z1": [0], "z2": [0]}, {"id": "id", "entry": "entry"}


def entering(data, entry):
    entry = np.maximum(data.get("entry", 0), entry)
    return data.assign(entry=entry).query("entry < time")


def test_delayed_entry_is_corrected_for(holds):
    data = crlib.simulate(20_000, seed=12).to_pandas()
    late = entering(data, np.random.default_rng(0).uniform(0, 0.6, len(data)))
    fit = crlib.fit(late, entry="entry", copula="clayton", level=0.999, diagnostics=False)
    assert fit["identified"] and holds(fit["tau_ci"], 0.2, width=0.3)
    survival = crlib.predict(fit, TYPICAL, 1.0)["survival"].values.ravel()
    assert survival == pytest.approx(np.exp([-0.5, -1]), abs=0.04)


def test_entry_at_time_zero_changes_nothing_in_a_small_sample(table):
    few = table[:150].assign(entry=0)
    given, plain = (crlib.fit(few, entry=x, diagnostics=False) for x in ("entry", None))
    assert given["tau"] == plain["tau"]


@pytest.mark.parametrize("shape", [1, 4])
def test_the_interval_allows_for_the_hazard_before_anybody_entered(
    exponentials, first_of, holds, shape
):
    """A typical subject has come through a cumulative hazard of 0.5 by the first entry."""
    rng, n = np.random.default_rng(1), 30_000
    z1, z2 = z = rng.normal(size=(2, n))
    ages = 60 * (exponentials(rng, n, 0.3) / np.exp(0.7 * z) / 0.25) ** (1 / shape)
    cohort = entering(first_of(*ages, z1=z1, z2=z2), rng.uniform(60, 70, n))
    fit = crlib.fit(cohort, entry="entry", copula=["free", "clayton"], diagnostics=False)
    assert holds(fit["tau_ci"], 0.3, width=0.6) and fit["identified"].all()
    ends = crlib.effects(fit, level=0.99)["log_hazard_ratio_ci"].values[:, [0, 1], [0, 1]]
    assert np.all((ends[..., 0] < 0.7) & (ends[..., 1] > 0.7))


@pytest.mark.parametrize("periods", [False, True])
def test_an_entry_time_that_all_share_is_the_origin(table, settings, periods):
    table["time"] = np.ceil(table["time"] / 0.4) if periods else table["time"]
    plain = crlib.fit(table, diagnostics=False)
    aged = table.assign(time=table["time"] + 50, entry=50)
    fit = crlib.fit(aged, entry="entry", diagnostics=False)
    assert_allclose(fit["tau_ci"], plain["tau_ci"], atol=1e-4)
    found, expected = crlib.predict(fit, TYPICAL, [51, 52]), crlib.predict(plain, TYPICAL, [1, 2])
    assert_allclose(found["survival_ci"], expected["survival_ci"], atol=1e-4)
    assert settings(fit)["shared_entry"] and "50" in crlib.summary(fit)


@pytest.fixture(scope="module")
def reform():
    return crlib.simulate(12_000, design="reform", tau=0.4, seed=1).to_pandas()


def test_episodes_that_all_start_at_one_age_start_at_the_origin(reform):
    few = reform.query("id < 3000")
    aged = few.assign(entry=few["entry"] + 50, time=few["time"] + 50)
    options = {"z2": None, "controls": "x", "copula": "clayton", "diagnostics": False}
    fits = [crlib.fit(x, **EPISODES, **options) for x in (aged, few)]
    assert_allclose(*(fit["tau_ci"] for fit in fits), atol=1e-4)


def test_all_may_enter_late_while_an_excluded_covariate_changes(reform, holds):
    """Its past is unknown, so little can be said. What is said must still be true."""
    late = entering(reform, np.random.default_rng(0).uniform(0.3, 0.8, 12_000)[reform["id"]])
    options = {"z1": "z1", "z2": None, "controls": "x", "copula": "clayton", "diagnostics": False}
    fit = crlib.fit(late, **EPISODES, **options)
    ends = crlib.effects(fit)["log_hazard_ratio_ci"]
    assert holds(fit["tau_ci"], 0.4) and holds(ends.sel(risk=1), [0.9, 0.4])
    assert holds(ends.sel(risk=2, term="x"), 0.3)
    at_the_top = crlib.fit(late, **EPISODES, **options, tau=fit["tau_ci"].max().item())
    refitted = crlib.effects(at_the_top)["log_hazard_ratio_ci"]
    assert (refitted - ends).sel(bound="upper").max() < 0.015
    assert (ends - refitted).sel(bound="lower").max() < 0.015


def test_all_may_enter_late_while_a_control_changes(holds):
    data = crlib.simulate(8000, design="changing control", tau=0.4, seed=1).to_pandas()
    late = entering(data, np.random.default_rng(0).uniform(0.2, 0.8, 8000)[data["id"]])
    fit = crlib.fit(late, **EPISODES, controls="x", level=0.99, diagnostics=False)
    assert holds(fit["tau_ci"], 0.4, width=0.6)
    assert holds(crlib.effects(fit)["log_hazard_ratio_ci"].sel(term="x"), [0.7, 0.5], width=0.3)


def test_what_a_covariate_did_before_entry_is_no_evidence(holds):
    """Most of these subjects enter late, many after their reform."""
    data = crlib.simulate(30_000, design="reform", tau=0.5, seed=4).to_pandas()
    late = entering(data, np.random.default_rng(0).uniform(-0.1, 1.2, 30_000)[data["id"]])
    options = {"copula": "clayton", "level": 0.99, "diagnostics": False}
    fit = crlib.fit(late, **EPISODES, z2=None, controls="x", **options)
    assert holds(fit["tau_ci"], 0.5, width=0.45)
