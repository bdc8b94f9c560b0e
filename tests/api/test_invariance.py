"""What must not change a result: the rows' order, the units, the risks' numbers and the cores."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib


def numbers_of(fit):
    return np.append(fit["tau"], fit["tau_ci"])


def numbers(table, **options):
    return numbers_of(crlib.fit(table, diagnostics=False, **options))


@pytest.mark.parametrize("digits", [9, 1])
def test_the_rows_order_and_the_units_change_nothing(table, digits):
    table["time"] = table["time"].round(digits)
    table.loc[:3, "time"] = 0.0
    expected = numbers(table)
    assert list(numbers(table.sample(frac=1, random_state=0))) == list(expected)
    rescaled = table.assign(time=365 * table.time, z1=5 - 1e3 * table.z1, z2=1e-4 * table.z2)
    assert_allclose(numbers(rescaled), expected, atol=1e-4)


def test_only_the_order_of_exact_times_matters(table, default_fit):
    found = numbers(table.assign(time=np.log1p(table.time) ** 2))
    assert_allclose(found, numbers_of(default_fit), atol=1e-3)


def test_effects_and_curves_follow_the_units(table, default_fit):
    first = default_fit
    other = crlib.fit(table.eval("time = 7 * time\nz1 = 3 + 10 * z1"), diagnostics=False)
    ratios, rescaled = (crlib.effects(x)["log_hazard_ratio_ci"] for x in (first, other))
    assert_allclose(rescaled * [[10], [1]], ratios, atol=1e-4)
    found = crlib.predict(other, {"z1": [8], "z2": [0]}, [3.5, 7])
    expected = crlib.predict(first, {"z1": [0.5], "z2": [0]}, [0.5, 1])
    for name in ("survival_ci", "incidence_ci"):
        assert_allclose(found[name], expected[name], atol=1e-4)


def test_swapping_the_risks_changes_nothing(table, default_fit):
    swapped = table.assign(cause=(3 - table.cause) % 3)
    assert_allclose(numbers(swapped, z1="z2", z2="z1"), numbers_of(default_fit), atol=1e-4)


def test_the_number_of_workers_changes_no_digit():
    data = crlib.simulate(3000, design="proportional", cluster=4, seed=1)
    one, three = (crlib.fit(data, controls="x", cluster="cluster", workers=k) for k in (1, 3))
    xr.testing.assert_identical(one, three)


def test_a_family_is_fitted_alike_alone_and_among_others(table, fitted):
    alone, names = crlib.fit(table, copula="frank"), ["tau_ci", "family_p", "mean_survival_ci"]
    xr.testing.assert_equal(alone[names], fitted[names].sel(copula=["frank"]))
