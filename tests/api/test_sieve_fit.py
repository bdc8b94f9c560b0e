import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import crlib
from crlib.sieve.estimate import Sieve


def theta(table, **options):
    return crlib.fit(table, diagnostics=False, **options)["theta"].item()


def assert_recovers(fit, truth):
    assert fit["converged"].item() and fit["identified"].item()
    assert abs(fit["theta"].item() - truth) < 3.3 * fit["theta_se"].item()
    assert np.ptp(fit["tau_ci"].values) < 0.3


def test_each_family_is_recovered(family):
    data = crlib.simulate(8000, copula=family.name, tau=0.25, seed=10)
    assert_recovers(crlib.fit(data, copula=family.name, diagnostics=False), data.attrs["theta"])


@pytest.mark.parametrize(
    "design", [{"tau": -0.4}, {"rounding": 15}, {"design": "curved"}, {"design": "binary"}]
)
def test_harder_designs_are_recovered(design):
    data = crlib.simulate(10_000, seed=11, **design)
    fit = crlib.fit(data, z2="z2" if "z2" in data else None, diagnostics=False)
    assert_recovers(fit, data.attrs["theta"])
    assert fit["censored_early"].item() == 0


def test_delayed_entry_is_corrected_for():
    data = crlib.simulate(20_000, seed=12).to_pandas()
    data["entry"] = np.random.default_rng(0).uniform(0, 0.6, len(data))
    fit = crlib.fit(data[data.time > data.entry], entry="entry")
    assert_recovers(fit, 0.5)
    survival = crlib.predict(fit, {"z1": [0], "z2": [0]}, t=[1.0])["survival"].values.ravel()
    assert survival == pytest.approx(np.exp([-0.5, -1]), abs=0.04)


def test_entry_long_after_time_zero_is_handled_and_told():
    data = crlib.simulate(10_000, seed=19, shape=4, rate=(0.3, 0.5)).to_pandas()
    data["entry"] = np.random.default_rng(0).uniform(0.7, 1.2, len(data))
    fit = crlib.fit(data[data.time > data.entry], entry="entry", diagnostics=False)
    assert_recovers(fit, 0.5)
    assert "Nobody is watched before time 0.7" in crlib.summary(fit)


def test_controls_remove_the_dependence_that_a_shared_covariate_makes():
    data, rng = crlib.simulate(8000, tau=0, seed=13).to_pandas(), np.random.default_rng(0)
    data["x"], data["group"] = rng.normal(size=8000), rng.choice(["a", "b", "c"], 8000)
    data["time"] *= np.exp(data["x"] + (data["group"] == "b"))
    assert theta(data) > 0.5
    assert_recovers(crlib.fit(data, controls=["x", "group"], diagnostics=False), 0)


@pytest.mark.parametrize("digits", [9, 1])
def test_order_units_and_weights_change_nothing(table, digits):
    table["time"] = table["time"].round(digits)
    table.loc[:3, "time"] = 0.0
    expected = theta(table)
    assert theta(table.sample(frac=1, random_state=0)) == expected
    rescaled = table.assign(time=365 * table.time, z1=5 - 1e3 * table.z1, z2=1e-4 * table.z2)
    assert theta(rescaled) == pytest.approx(expected, abs=1e-6)
    table["w"] = np.random.default_rng(0).integers(0, 4, len(table))
    repeated = table.loc[table.index.repeat(table.w)]
    assert theta(table, weights="w") == pytest.approx(theta(repeated), abs=1e-6)


def test_swapping_the_risks_changes_nothing(table):
    swapped = table.assign(cause=(3 - table.cause) % 3)
    # Sums in single precision, taken in another order, move θ by up to about 0.0002.
    assert theta(swapped, z1="z2", z2="z1") == pytest.approx(theta(table), abs=5e-4)


def test_the_true_family_has_the_lowest_aic():
    data = crlib.simulate(10_000, copula="gumbel", tau=0.5, seed=14)
    fit = crlib.fit(data, copula=["clayton", "gumbel"], diagnostics=False)
    assert fit["aic"].idxmin().item() == "gumbel"
    assert (fit["independence_p"] < 1e-6).all()


def test_a_boundary_estimate_is_reported():
    data = crlib.simulate(3000, copula="frank", tau=-0.4, seed=15)
    with pytest.warns(crlib.BoundaryWarning):
        fit = crlib.fit(data, copula="gumbel", diagnostics=False).squeeze()
    assert fit["theta"] == 1 and fit["on_boundary"] and fit["independence_p"] == 1
    assert fit["theta_ci"][0] == 1 < fit["theta_ci"][1]


def test_the_test_of_independence_is_halved_on_a_boundary_only():
    data = crlib.simulate(3000, copula="gumbel", tau=0.08, seed=18)
    fit = crlib.fit(data, copula=["gumbel", "frank"], diagnostics=False, level=0.9999)
    for name, share in [("gumbel", 0.5), ("frank", 1)]:
        one = fit.sel(copula=name)
        at_independence = np.interp(
            crlib.family(name).independence, one["profile_theta"], one["profile_loglik"]
        )
        expected = share * chi2.sf(-2 * at_independence, 1)
        assert one["independence_p"].item() == pytest.approx(expected, rel=0.1)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_irrelevant_covariates_are_flagged():
    with pytest.warns(crlib.IdentificationWarning, match="not identified"):
        fit = crlib.fit(crlib.simulate(2000, beta=0, seed=16))
    assert not fit["identified"].item()
    assert "Do not report" in " ".join(crlib.summary(fit).split())


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_a_group_with_a_handful_of_failures_gives_no_false_confidence():
    """The treated, 2% of the rows, have about four failures from the other risk."""
    covered = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        z = 1.0 * (rng.random(4000) < 0.02)
        latent = -np.log(crlib.family("clayton").sample(4000, 4 / 3, rng))
        latent /= np.exp(np.column_stack([1.5 * z, 0 * z - 0.7]))
        time, end = latent.min(axis=1), np.quantile(latent.min(axis=1), 0.6)
        cause = (latent.argmin(axis=1) + 1) * (time <= end)
        rows = pd.DataFrame({"time": np.minimum(time, end), "cause": cause, "z1": z})
        low, high = crlib.fit(rows, z2=None, diagnostics=False)["tau_ci"].values[0]
        covered += low <= 0.4 <= high
    assert covered >= 25


def test_a_leak_is_detected():
    with pytest.warns(crlib.ExclusionWarning):
        crlib.fit(crlib.simulate(10_000, leak=0.5, seed=17))


def test_the_basis_can_be_set(table):
    fit = crlib.fit(table, basis=[(3, 2), (5, 4)], diagnostics=False)
    assert fit["basis_size"].values.tolist() == [[[3, 2], [5, 4]]]


def test_fitted_incidence_follows_aalen_johansen(fitted):
    assert abs(fitted["fitted_incidence"] - fitted["aalen_johansen"]).max() < 0.02


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_entry_at_time_zero_changes_nothing_in_a_small_sample(table):
    few = table[:150].assign(entry=0)
    assert crlib.fit(few, entry="entry")["theta"] == crlib.fit(few)["theta"]


def test_an_interval_over_most_of_a_short_range_is_not_informative():
    """Ali–Mikhail–Haq's whole range is narrower than many a useful interval of Clayton's."""
    data = crlib.simulate(1000, design="binary", copula="amh", tau=0.1, seed=1)
    with pytest.warns(crlib.IdentificationWarning, match="amh"):
        fit = crlib.fit(data, z2=None, copula=["clayton", "amh"], diagnostics=False)
    assert not fit["whole_range"].any()
    assert fit["identified"].values.tolist() == [True, False]


def test_dask_is_not_first_imported_beside_a_running_thread():
    pytest.importorskip("dask.array")
    script = """
import sys, pandas as pd, numpy as np, crlib
from crlib.api import sieve_fit
sieve_fit.ThreadPoolExecutor = lambda workers: sys.exit(0 if "dask.array" in sys.modules else 2)
time, z1, z2 = np.random.default_rng(0).random((3, 400))
crlib.fit(pd.DataFrame(dict(time=time, cause=1 + np.arange(400) % 2, z1=z1, z2=z2)))
sys.exit(3)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("step", ["estimate", "fitted"])
def test_a_family_that_fails_is_marked_and_leaves_the_others_alone(
    table, fitted, monkeypatch, step
):
    working = getattr(Sieve, step)

    def failing(sieve, first, *rest):
        if getattr(first, "family", first).name == "frank":
            raise np.linalg.LinAlgError
        return working(sieve, first, *rest)

    monkeypatch.setattr(Sieve, step, failing)
    with pytest.warns(crlib.ConvergenceWarning, match="frank"):
        fit = crlib.fit(table, copula=["frank", "clayton"])
    assert fit["converged"].values.tolist() == [False, True]
    for name in ("tau_ci", "family_p", "mean_survival_ci"):
        assert np.allclose(fit[name].sel(copula="clayton"), fitted[name].sel(copula="clayton"))
