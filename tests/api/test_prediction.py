import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import crlib

POINT = {"z1": [0.3], "z2": [-0.2]}


def test_curves_are_near_the_truth():
    fit = crlib.fit(crlib.simulate(20_000, seed=21), copula="clayton", diagnostics=False)
    t, rates = np.array([0.3, 1.0]), np.array([0.5 * np.exp(0.3), np.exp(-0.2)])
    found = crlib.predict(fit, POINT, t, level=0.999).squeeze()
    truth = np.exp(-rates[:, None] * t)
    assert np.all((found["survival_ci"][..., 0] < truth) & (truth < found["survival_ci"][..., 1]))
    assert np.ptp(found["survival_ci"].values, axis=-1).max() < 0.1

    def density(u):  # Clayton's first sub-density at θ = 0.5
        return rates[0] * np.exp(0.5 * rates[0] * u) * (np.exp(0.5 * rates * u).sum() - 1) ** -3

    assert_allclose(found["incidence"].sel(risk=1), [quad(density, 0, x)[0] for x in t], atol=0.02)


def test_curves_are_coherent_even_far_outside_the_data(fitted):
    z1, z2 = np.random.default_rng(0).normal(0, 3, (2, 40))
    found = crlib.predict(fitted, {"z1": z1, "z2": z2}, np.append(0, np.geomspace(1e-4, 99, 60)))
    assert (found["survival"].diff("t") <= 0).all() and (found["incidence"].diff("t") >= 0).all()
    assert (found["survival"].isel(t=0) == 1).all() and found["extrapolated"].isel(t=-1).all()
    low, high = found["incidence_ci"].transpose("bound", ...)
    assert ((low <= found["incidence"] + 1e-9) & (found["incidence"] <= high + 1e-9)).all()
    assert_allclose(found["incidence"].sum("risk").max(), 1)


@pytest.mark.parametrize("options", [{}, {"tau": 0, "form": "proportional"}], ids=str)
def test_incidence_never_exceeds_the_latent_chance_of_failing(options):
    data = crlib.simulate(2000, design="crossing", tau=0.3, seed=1).to_pandas()
    fit = crlib.fit(data, z1="z1", z2="z2", controls="x", diagnostics=False, **options)
    found = crlib.predict(fit, data[:500], [0.02, 0.2, 1, 3, 30])
    assert (found["incidence"] + found["survival"]).max() < 1 + 1e-12
    assert (found["incidence"].sum("risk") + found["survival"]).min() > 1 - 1e-12
    low, high = found["survival_ci"].transpose("bound", ...)
    assert ((low <= found["survival"] + 1e-12) & (found["survival"] <= high + 1e-12)).all()


@pytest.mark.parametrize("moment", [0, 0.3, 1.5], ids=["first", "between", "last"])
def test_many_failures_at_one_exact_time_stay_at_that_time(moment):
    data = crlib.simulate(3000, seed=2).to_pandas()
    data.loc[data["time"] > 1.5, ["time", "cause"]] = 1.5, 0
    data.loc[(data["time"] >= moment) & (data.index % 3 == 0), ["time", "cause"]] = moment, 1
    t = np.unique(np.clip(moment + np.array([-0.1, -0.01, 0.01, 0.1]), 0.01, 1.5))
    found = crlib.predict(crlib.fit(data, copula="clayton", diagnostics=False), data, t)[
        "incidence"
    ].mean("obs")
    shares = [[np.mean((data["cause"] == j) & (data["time"] <= x)) for x in t] for j in (1, 2)]
    assert_allclose(found[0], shares, atol=0.015)


def test_fitted_incidence_follows_aalen_johansen(fitted):
    assert abs(fitted["fitted_incidence"] - fitted["aalen_johansen"]).max() < 0.02


def test_a_saved_fit_predicts_the_same(fitted, tmp_path):
    fitted.to_netcdf(tmp_path / "fit.nc")
    assert crlib.predict(tmp_path / "fit.nc", POINT).identical(crlib.predict(fitted, POINT))
    assert crlib.summary(crlib.load(tmp_path / "fit.nc")) == crlib.summary(fitted)


def test_an_unseen_level_is_refused(table):
    table["sex"] = np.where(table.index % 2, "F", "M")
    fit = crlib.fit(table, controls="sex", copula="clayton", diagnostics=False)
    with pytest.raises(crlib.DataError, match="sex"):
        crlib.predict(fit, POINT | {"sex": ["X"]})


def test_working_memory_does_not_grow_with_the_rows(fitted):
    def beyond_the_result(rows):
        tracemalloc.start()
        found = crlib.predict(fitted.isel(copula=[0]), rows, np.arange(1, 21) / 5)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - found.nbytes

    few, many = (beyond_the_result(crlib.simulate(n, seed=0)) for n in (5000, 15_000))
    assert many < 1.1 * few
