"""Step 1 adds the jumps and products that it misses, and no control loses its curve to others."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib

N, TAU = 10_000, 0.3


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def with_log_hazards(rng, exponentials, first_of):
    def table(*logs, tau=TAU, **columns):
        return first_of(*exponentials(rng, len(logs[0]), tau) / np.exp(logs), **columns)

    return table


def words(fit):
    return " ".join(crlib.summary(fit).split())


def hazard_of_risk_1(fit, rows):
    return -np.log(crlib.predict(fit, rows, 0.3)["survival"].sel(risk=1).values.ravel()) / 0.3


def test_a_jump_in_a_covariates_own_effect_is_added(rng, with_log_hazards, holds, settings):
    z1, z2 = rng.normal(size=(2, N))
    data = with_log_hazards(1.5 * (z1 > 0.3) - 1, 0.7 * z2 - 0.5, z1=z1, z2=z2)
    fit = crlib.fit(data, level=0.99, diagnostics=False)
    found = hazard_of_risk_1(fit, {"z1": [0.2, 0.4], "z2": [0, 0]})
    assert_allclose(np.log(found), [-1, 0.5], atol=0.2)
    assert holds(fit["tau_ci"], TAU, width=0.3) and fit["identified"]
    (added,) = settings(fit)["added"]
    assert "z1" in added and added in words(fit)


def test_a_jump_at_a_controls_threshold_is_added(rng, with_log_hazards, holds, settings):
    z1, z2, x = rng.normal(size=(3, N))
    data = with_log_hazards(np.where(x > 0.2, 1.2, 0.2) * z1, 0.7 * z2, z1=z1, z2=z2, x=x)
    fit = crlib.fit(data, controls="x", level=0.99, diagnostics=False)
    found = hazard_of_risk_1(fit, {"z1": [1, 1], "z2": [0, 0], "x": [0.05, 0.35]})
    assert_allclose(np.log(found), [0.2, 1.2], atol=0.2)
    assert holds(fit["tau_ci"], TAU, width=0.3)
    assert "z1" in (added := settings(fit)["added"][0]) and "x" in added


def test_a_product_of_two_among_many_controls_is_added(rng, with_log_hazards, holds, settings):
    z1, z2 = rng.normal(size=(2, 5000))
    flags = {f"flag{k}": rng.choice([-1, 1], 5000) for k in range(12)}
    both = 0.8 * flags["flag3"] * flags["flag7"]
    data = with_log_hazards(0.7 * z1 + both, 0.7 * z2 + both, z1=z1, z2=z2, **flags)
    fit = crlib.fit(data, controls=list(flags), copula="clayton", level=0.99, diagnostics=False)
    assert holds(fit["tau_ci"], TAU, width=0.25)
    assert settings(fit)["added"] == ["flag3 × flag7"]


def test_a_control_keeps_its_curve_beside_many_that_do_nothing(rng, with_log_hazards, holds):
    x, noise, z2 = rng.normal(size=(3, 6000))
    z1, bowl = abs(x) + 0.7 * noise, 1.5 * np.tanh(x) ** 2
    flags = {f"flag{k}": rng.integers(0, 2, 6000) for k in range(14)}
    data = with_log_hazards(0.6 * z1 + bowl, 0.7 * z2 + bowl, tau=0, z1=z1, z2=z2, x=x, **flags)
    fit = crlib.fit(data, controls=["x", *flags], copula="clayton", level=0.99, diagnostics=False)
    assert holds(fit["tau_ci"], 0, width=0.25)
    rows = {"z1": 0.5, "z2": 0, "x": [-1.5, 0, 1.5]} | dict.fromkeys(flags, 0)
    found = np.log(hazard_of_risk_1(fit, data[:3].assign(**rows)))
    assert_allclose(found[::2] - found[1], 1.5 * np.tanh(1.5) ** 2, atol=0.3)


def test_an_effect_that_differs_by_sex_survives_a_region_that_does_nothing(rng, with_log_hazards):
    (z1, z2), male = rng.normal(size=(2, 6000)), rng.integers(0, 2, 6000)
    columns = {"z1": z1, "z2": z2, "male": male, "region": rng.choice([*"abcdefgh"], 6000)}
    data = with_log_hazards((2 * male - 1) * 0.7 * z1, 0.7 * z2, **columns)
    fit = crlib.fit(data, controls=["region", "male"], copula="clayton", diagnostics=False)
    found = hazard_of_risk_1(fit, data[:2].assign(z1=1, z2=0, male=[0, 1], region="c"))
    assert np.diff(np.log(found)) == pytest.approx(1.4, abs=0.3)


def test_a_search_that_cannot_finish_leaves_tau_unidentified(rng, with_log_hazards, settings):
    z1, z2 = rng.uniform(size=6000), rng.normal(size=6000)
    stripes = 3 * (np.floor(20 * z1) % 2)
    data = with_log_hazards(stripes + 2 * z1 - 2, 0.7 * z2, z1=z1, z2=z2)
    with pytest.warns(crlib.StatisticalWarning) as caught:
        fit = crlib.fit(data, copula="clayton", diagnostics=False)
    assert not fit["identified"].item() and fit["whole_range"].item()
    assert crlib.HazardWarning in [x.category for x in caught] and not settings(fit)["finished"]


def test_a_line_stops_short_of_wild_values_and_the_summary_says_so(rng, with_log_hazards, holds):
    z1, z2, x = rng.normal(size=(3, 3000))
    data = with_log_hazards(0.7 * z1 + 0.5 * x, 0.7 * z2, z1=z1, z2=z2, x=x)
    data.loc[:4, "x"] = 150.0
    fit = crlib.fit(data, controls="x", copula="clayton", diagnostics=False)
    ends = crlib.effects(fit, level=0.99)["log_hazard_ratio_ci"].sel(risk=1, term="x")
    assert holds(ends, 0.5, width=0.25)
    said = re.findall(r"values of (\w+) hold.*? between (\S+) and (\S+),", words(fit))
    ((name, low, high),) = said
    assert name == "x" and -15 < float(low) < x.min() and x.max() < float(high) < 15
