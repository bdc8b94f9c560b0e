"""More than two risks, and more than one excluded covariate for a risk."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kendalltau, kstest

import crlib

EXCLUDED = {1: "z1", 2: "z2", 3: "z3"}


@pytest.fixture(scope="module")
def data():
    return crlib.simulate(4000, risks=3, tau=0.3, censoring=0.1, seed=1).to_pandas()


@pytest.fixture(scope="module")
def fit(data):
    return crlib.fit(data, excluded=EXCLUDED, level=0.99)


@pytest.mark.parametrize("risks", [3, 6])
def test_draws_follow_the_textbook_copula(family, textbook, risks):
    (phi, inverse), theta = textbook[family.name], family.theta(0.3)
    points = family.for_risks(risks).sample(100_000, theta, seed=2)
    assert kstest(points[:, -1], "uniform").pvalue > 1e-3
    for corner in np.random.default_rng(0).uniform(0.3, 1, (4, risks)):
        expected = inverse(phi(corner, theta, np).sum(), theta, np)
        assert (points <= corner).all(axis=1).mean() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("name", "tau"), [("clayton", -0.333), ("gaussian", -0.2), ("mixture", 0.4)]
)
def test_every_pair_has_the_tau(name, tau):
    data = crlib.simulate(40_000, copula=name, tau=tau, risks=3, beta=0, seed=3, latent=True)
    for pair in itertools.combinations([data["t1"], data["t2"], data["t3"]], 2):
        assert kendalltau(*pair).statistic == pytest.approx(tau, abs=0.012)


@pytest.mark.parametrize(("copula", "theta"), [("clayton", -0.51), ("frank", -2), ("amh", -0.5)])
def test_what_is_no_copula_in_three_dimensions_is_refused(data, copula, theta):
    assert crlib.simulate(10, copula=copula, theta=theta).sizes["obs"] == 10
    with pytest.raises(ValueError, match="among 3 risks"):
        crlib.simulate(10, copula=copula, theta=theta, risks=3)
    with pytest.raises(ValueError, match="among 3 risks"):
        crlib.copula_graphic(data, copula, theta)


def test_a_fit_stays_where_the_generator_is_a_copula():
    data = crlib.simulate(2000, risks=3, tau=-0.25, seed=4)
    with pytest.warns(crlib.BoundaryWarning):
        fit = crlib.fit(data, excluded=EXCLUDED, copula="frank", diagnostics=False)
    assert fit["theta"] == 0
    assert -1 / 3 <= crlib.fit(data, excluded=EXCLUDED, diagnostics=False)["tau_ci"].min() < -0.25


def test_three_risks_are_recovered(fit, tmp_path, holds):
    assert holds(fit["tau_ci"], 0.3, width=0.4)
    crlib.save(fit, tmp_path / "fit.nc")
    found = crlib.predict(tmp_path / "fit.nc", {"z1": [0], "z2": [0], "z3": [0]}, [0.5, 40])
    assert list(found["risk"]) == [1, 2, 3]
    assert_allclose(found["survival"][0, :, 0, 0], np.exp([-0.25, -0.5, -0.25]), atol=0.03)
    assert found["incidence"][0, :, 0, 1].sum() == pytest.approx(1, abs=1e-3)
    assert len(crlib.plots.marginals(fit).axes) == len(crlib.plots.effects(fit).axes) == 3


def test_the_risks_order_does_not_matter(data, fit):
    turned = data.assign(cause=data["cause"].map({0: 0, 1: 3, 2: 1, 3: 2}))
    other = crlib.fit(turned, excluded={3: "z1", 1: "z2", 2: "z3"}, level=0.99, diagnostics=False)
    assert_allclose(other["tau_ci"], fit["tau_ci"], atol=1e-3)


def test_the_long_form_equals_the_short(table, fitted):
    found = crlib.fit(table, excluded={1: "z1", 2: ["z2"]}, copula="clayton", diagnostics=False)
    assert found["theta"] == fitted["theta"][0]


def test_prepare_codes_three_risks(data):
    named = data.assign(cause=data["cause"].map({0: "none", 1: "job", 2: "course", 3: "out"}))
    risks = {1: "job", 2: "course", 3: "out"}
    found = crlib.prepare(
        named, excluded={1: "Z1", 2: None, 3: ["z2", "z3"]}, risks=risks, censored="none"
    )
    assert found["excluded"] == {1: ["z1"], 2: [], 3: ["z2", "z3"]}
    assert (found["table"]["cause"] == data["cause"]).all()
    assert list(crlib.prepare(named, risks=risks, censored="none")["excluded"]) == [1, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "excluded"),
        ({"excluded": {1: "z1", 3: "z3"}}, "cause"),
        ({"excluded": EXCLUDED | {3: "z1"}}, "'z1'"),
        ({"excluded": EXCLUDED | {4: None}}, "(?i)cause 4"),
        ({"excluded": {0: "z1"}}, "from 1"),
        ({"excluded": EXCLUDED, "z1": "z3"}, "only one"),
        ({"excluded": EXCLUDED, "method": "kernel"}, "sieve"),
    ],
)
def test_bad_roles_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        crlib.fit(data, **options)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_two_excluded_covariates_agree_unless_one_leaks():
    data = crlib.simulate(6000, design="two excluded", tau=0.3, seed=5, latent=True).to_pandas()
    options = {"z1": ["z1", "w"], "z2": None, "copula": "clayton"}
    fit = crlib.fit(data, level=0.99, **options)
    assert fit["tau_ci"].min() < 0.3 < fit["tau_ci"].max() and fit["agreement_p"] > 0.01
    t2 = data["t2"] * np.exp(-0.25 * data["w"])
    leaky = data.assign(time=np.minimum(data["t1"], t2), cause=1 + (t2 < data["t1"]))
    with pytest.warns(crlib.AgreementWarning):
        assert crlib.fit(leaky, **options)["agreement_p"] < 0.01
