"""The free generator, which is the default, and the test of a family against it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.ExclusionWarning")


@pytest.fixture(scope="module")
def data():
    return crlib.simulate(8000, copula="gumbel", tau=0.4, seed=3)


@pytest.fixture(scope="module")
def fit(data):
    """So few rows cannot tell a wrong family from a leak, so the warning may name both."""
    with pytest.warns(crlib.StatisticalWarning, match="^clayton .*family") as caught:
        found = crlib.fit(data, copula=["clayton", "free", "gumbel"])
    assert len(caught) == 1
    return found


def test_it_covers_the_tau_that_the_wrong_family_misses(fit):
    free, wrong = fit.sel(copula="free"), fit.sel(copula="clayton")
    assert wrong["tau_ci"][1] < 0.33 < free["tau_ci"][0] < 0.4 < free["tau_ci"][1] < 0.55
    assert free[["theta", "theta_se", "theta_ci", "family_p"]].to_dataarray().isnull().all()
    assert wrong["family_p"] < 1e-4 and fit["family_p"].sel(copula="gumbel") > 0.01


def test_it_is_the_default(default_fit):
    assert list(default_fit["copula"]) == ["free"]


@pytest.mark.parametrize(
    ("draw", "laplace", "n"),
    [
        (
            lambda rng, n: rng.wald(1, 0.25, n),
            lambda s: np.exp((1 - np.sqrt(1 + 8 * s)) / 4),
            20_000,
        ),
        (
            lambda rng, n: rng.choice([0.3, 2], n),
            lambda s: (np.exp(-0.3 * s) + np.exp(-2 * s)) / 2,
            100_000,
        ),
    ],
    ids=["inverse Gaussian", "two-point"],
)
def test_the_default_holds_the_tau_of_a_shared_frailty(draw, laplace, n, first_of, holds):
    """With the frailty's Laplace transform L, τ = 1 − 4 ∫ s L'(s)² ds.

    The four shapes only approximate two points, which shows in a sample as large as this.
    """
    rng = np.random.default_rng(0)
    z1, z2 = z = rng.normal(size=(2, n))
    data = first_of(*rng.exponential(np.exp(-0.7 * z) / draw(rng, n)), z1=z1, z2=z2)
    tau = 1 - 4 * quad(lambda s: s * (laplace(s + 1e-20j).imag * 1e20) ** 2, 0, np.inf)[0]
    assert holds(crlib.fit(data, level=0.99, diagnostics=False)["tau_ci"], tau, width=0.15)


@pytest.mark.parametrize(("copula", "tau"), [("frank", 0.4), ("joe", 0.4), ("clayton", -0.25)])
def test_it_holds_the_tau_of_other_families_and_keeps_one_sign(copula, tau, holds):
    data = crlib.simulate(10_000, copula=copula, tau=tau, seed=1)
    fit = crlib.fit(data, level=0.99, diagnostics=False)
    assert holds(fit["tau_ci"], tau, width=0.3)
    s = fit["s"]
    assert (np.sign(s - s * np.log(s) - fit["kendall"]) * np.sign(tau) >= 0).all()


def test_kendalls_function_has_its_textbook_form_and_the_band_holds_the_truth(fit):
    s, gumbel = fit["s"], fit.sel(copula="gumbel")
    assert_allclose(gumbel["kendall"], s - s * np.log(s) / gumbel["theta"], atol=1e-8)
    ends = (s - s * np.log(s) / gumbel["theta_ci"]).values[:, ::-1]
    assert_allclose(gumbel["kendall_ci"], ends, atol=2e-3)
    low, high = fit["kendall_ci"].sel(copula="free").T
    assert (low < 0.5 + 0.3 * np.log(2)).sel(s=0.5) and (high > 0.5 + 0.3 * np.log(2)).sel(s=0.5)
    assert abs(fit["kendall"].sel(copula="free") - s + 0.6 * s * np.log(s)).max() < 0.03
    assert (high - low).max() < 0.08


def test_a_saved_fit_predicts_the_true_curves(fit, tmp_path):
    crlib.save(fit, tmp_path / "fit.nc")
    t, subject = [0.3, 0.7, 1.2], {"z1": [0.0], "z2": [0.0]}
    found = crlib.predict(tmp_path / "fit.nc", subject, t).squeeze("obs")
    truth = crlib.true_curves(t, copula="gumbel", tau=0.4)["survival"]
    error = abs(found["survival"] - truth).max(["risk", "t"])
    assert error.sel(copula="free") < 0.04 < error.sel(copula="clayton")
    assert_allclose(*found["incidence"].sel(copula=["free", "gumbel"]), atol=0.01)
    alone = crlib.predict(fit.sel(copula="gumbel"), subject, t)
    assert_allclose(alone["survival_ci"].squeeze(), found["survival_ci"].sel(copula="gumbel"))


def test_short_follow_up_is_reported(data, fit):
    end = data["time"].quantile(0.3).item()
    short = data.assign(time=data.time.clip(max=end), cause=data.cause * (data.time <= end))
    with pytest.warns(crlib.ExtrapolationWarning):
        found = crlib.fit(short, copula=["gumbel", "free"], diagnostics=False)
    # For Gumbel the integrand is proportional to −s log s, whatever θ is.
    s = found["pi_range"][0, 0].item()
    assert found["extrapolated_share"][0] == pytest.approx(s**2 * (1 - 2 * np.log(s)), abs=0.01)
    assert 0.2 < s < 0.7 and fit["extrapolated_share"].max() < 0.01


def test_monte_carlo_fits_it_to_a_copula_outside_the_class():
    options = {"copula": "gaussian", "tau": 0.4, "seed": 5}
    study = crlib.monte_carlo(3000, 1, method="sieve", fit_copula="free", progress=False, **options)
    direct = crlib.fit(crlib.simulate(3000, replication=0, **options), diagnostics=False)
    assert_allclose(study["tau_ci"].squeeze(), direct["tau_ci"].squeeze())
    assert study["theta"].isnull().all() and not study["failed"].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: crlib.fit(t, copula=["frank", "free"], method="pooled"), "sieve"),
        (lambda t: crlib.fit(t, copula="gaussian"), "gaussian"),
        (lambda t: crlib.copula_graphic(t, "free", tau=0.2), "free"),
        (lambda t: crlib.simulate(10, copula="free"), "fit_copula"),
        (lambda t: crlib.monte_carlo(100, 1, fit_copula="free"), "sieve"),
        (lambda t: crlib.monte_carlo(100, 1, copula="mixture"), "fit_copula"),
        (lambda t: crlib.true_curves(1.0, copula="gaussian"), "Archimedean"),
    ],
)
def test_what_cannot_work_is_refused(table, call, message):
    with pytest.raises(ValueError, match=message):
        call(table)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_very_strong_dependence_is_not_pulled_towards_a_poor_first_estimate():
    samples = (crlib.simulate(10_000, copula="gumbel", tau=0.85, seed=k) for k in range(4))
    taus = [crlib.fit(data, diagnostics=False)["tau"].item() for data in samples]
    assert np.mean(taus) == pytest.approx(0.85, abs=0.05)
