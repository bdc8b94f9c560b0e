import numpy as np
import pytest
from numpy.testing import assert_allclose

import crlib


@pytest.mark.parametrize("method", ["kernel", "pooled", "sieve"])
def test_a_replication_is_fit_on_its_own_sample_whatever_the_workers(method, tmp_path):
    settings = {"n": 3000, "method": method, "seed": 4}
    study = crlib.monte_carlo(replications=3, copula=["gumbel", "clayton"], workers=2, **settings)
    alone = crlib.monte_carlo(replications=2, workers=1, **settings)
    assert alone["theta"].equals(study["theta"].isel(copula=[1], replication=[0, 1]))
    options = {"t": study["t"].values} if method == "kernel" else {}
    fit = crlib.fit(crlib.simulate(3000, seed=4, replication=1), method=method, **options)
    assert_allclose(fit["theta"], alone["theta"][0, 1], rtol=1e-8)
    study.to_netcdf(tmp_path / "study.nc")
    assert crlib.load(tmp_path / "study.nc").equals(study)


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
