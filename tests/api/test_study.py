import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import brentq

import crlib


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
@pytest.mark.parametrize("method", ["kernel", "pooled", "sieve"])
def test_a_replication_is_fit_on_its_own_sample_whatever_the_workers(method, tmp_path):
    settings = {"n": 3000, "method": method, "seed": 4}
    study = crlib.monte_carlo(replications=3, copula=["gumbel", "clayton"], workers=2, **settings)
    alone = crlib.monte_carlo(replications=2, workers=1, **settings)
    assert alone["theta"].equals(study["theta"].isel(copula=[1], replication=[0, 1]))
    options = {"t": study["t"].values} if method == "kernel" else {}
    data = crlib.simulate(3000, seed=4, replication=1)
    fit = crlib.fit(data, copula="clayton", method=method, **options)
    assert_allclose(fit["theta"], alone["theta"][0, 1], rtol=1e-8)
    study.to_netcdf(tmp_path / "study.nc")
    assert crlib.load(tmp_path / "study.nc").equals(study)


@pytest.mark.filterwarnings("ignore::crlib.ConvergenceWarning")
def test_kernel_curves_average_to_the_truth():
    study = crlib.monte_carlo(100_000, 100, bandwidth=0.15, t=[0.5, 1.0])
    assert study["theta_t"].dims == ("copula", "replication", "t")
    for name in ("pi", "pi_z1", "pi_z2", "pi_z1z2"):
        error = study[name] - study[f"{name}_true"]
        assert np.all(abs(error.mean("replication")) < 0.35 * error.std("replication") + 0.005)


def test_failed_replications_are_counted():
    with pytest.warns(crlib.ConvergenceWarning, match="3 of 3 fits failed.*window is empty"):
        study = crlib.monte_carlo(20, 3, bandwidth=1e-4)
    assert study["failed"].all() and study["theta"].isnull().all()


@pytest.mark.parametrize("method", ["kernel", "pooled"])
def test_a_theta_outside_the_family_is_kept_and_its_replication_has_failed(method):
    with pytest.warns(crlib.ConvergenceWarning, match="of 12 fits failed.*gumbel family's range"):
        study = crlib.monte_carlo(500, 12, copula="gumbel", tau=0.1, method=method, workers=1)
    outside = study["theta"] < 1
    assert study["theta"].notnull().all() and 0 < outside.sum() < 12
    assert_array_equal(study["failed"], outside)
    assert_array_equal(study["tau_estimate"].isnull(), outside)


def test_an_option_of_another_method_is_named_and_changes_nothing():
    settings = {"n": 5000, "replications": 1, "method": "pooled", "workers": 1}
    with pytest.warns(UserWarning, match="trim does not apply to method='pooled'"):
        study = crlib.monte_carlo(trim=(1, 2), **settings)
    assert study.equals(crlib.monte_carlo(**settings))


def test_true_effects_and_incidence_are_those_of_the_designs_formulas():
    study = crlib.monte_carlo(
        600, 1, design="standard", tau=0.5, method="sieve", effects=True, workers=1
    ).squeeze()
    assert_allclose(study["log_hazard_ratio_true"], [[0.7, 0], [0, 0.7]], atol=1e-9)

    def leaving(t, z1):
        """The density of failures from risk 1, under Clayton's copula with θ = 2."""
        first, second = 0.5 * t**1.3 * np.exp(0.7 * z1), 0.6 * t**0.9
        total = np.exp(2 * first) + np.exp(2 * second) - 1
        return 1.3 * first / t * np.exp(2 * first) * total**-1.5

    for share in study["quartile"].values:
        t = brentq(lambda t, s: 0.5 * t**1.3 + 0.6 * t**0.9 + np.log(s), 0, 9, (share,))
        typical, moved = (quad(leaving, 0, t, (z1,))[0] for z1 in (0, 1))
        found = study.sel(risk=1, quartile=share)
        assert_allclose(found["incidence_true"], typical, rtol=1e-4)
        assert_allclose(found["incidence_difference_true"], moved - typical, rtol=1e-4)
