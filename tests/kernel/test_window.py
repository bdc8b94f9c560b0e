import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose

import crlib

T = np.array([0.9, 0.1, 0.5, 1.7])
AT, H = np.array([0.1, -0.2]), np.array([0.5, 0.7])


def test_equals_the_papers_sums():
    data = crlib.simulate(2000, seed=2).to_pandas()
    u = (AT - data[["z1", "z2"]].values) / H
    k, slope = 0.75 * (1 - u**2) * (abs(u) < 1) / H, -1.5 * u * (abs(u) < 1) / H**2
    weights = [k.prod(1), slope[:, 0] * k[:, 1], k[:, 0] * slope[:, 1], slope.prod(1)]
    a, a1, a2, a12 = ((data["time"].values > T[:, None]) @ w for w in weights)
    b, b1, b2, b12 = (w.sum() for w in weights)
    found = crlib.kernel_survival(data, t=T, at=AT, bandwidth=H)
    assert_allclose(found["pi"], a / b)
    assert_allclose(found["pi_z1"], (a1 * b - b1 * a) / b**2)
    assert_allclose(found["pi_z2"], (a2 * b - b2 * a) / b**2)
    cross = a12 / b - (b1 * a2 + a1 * b2 + b12 * a) / b**2 + 2 * b1 * a * b2 / b**3
    assert_allclose(found["pi_z1z2"], cross)


@pytest.mark.parametrize("kernel", ["epanechnikov", "biweight", "triweight"])
@pytest.mark.parametrize("censoring", [0, 0.3])
def test_derivatives_match_finite_differences(kernel, censoring):
    data = crlib.simulate(1000, seed=3, censoring=censoring).to_pandas()
    data["x"] = np.random.default_rng(0).normal(size=1000)
    step = 1e-5
    shifts = step * np.array([[0, 0, 0], [1, 1, 0], [1, -1, 0], [-1, 1, 0], [-1, -1, 0]])
    found = crlib.kernel_survival(
        data, T, np.append(AT, 0.3) + shifts, [*H, 1.5], kernel=kernel, controls="x"
    )
    centre, corners = found.isel(point=0), found["pi"].values[1:]
    assert_allclose(centre["pi_z1"], [1, 1, -1, -1] @ corners / (4 * step), atol=1e-7)
    assert_allclose(centre["pi_z2"], [1, -1, 1, -1] @ corners / (4 * step), atol=1e-7)
    assert_allclose(centre["pi_z1z2"], [1, -1, -1, 1] @ corners / (4 * step**2), atol=1e-4)


@pytest.mark.filterwarnings("ignore:It looks like your weights")
def test_with_censoring_and_ties_it_is_weighted_kaplan_meier(table):
    table["time"] = table["time"].round(1)
    weight = np.maximum(1 - ((AT - table[["z1", "z2"]].values) / H) ** 2, 0).prod(1)
    inside = table[weight > 0]
    reference = KaplanMeierFitter().fit(inside.time, inside.cause > 0, weights=weight[weight > 0])
    assert_allclose(crlib.kernel_survival(table, T, AT, H)["pi"], reference.predict(T))


def test_censoring_after_the_last_time_changes_nothing():
    data = crlib.simulate(2000, seed=4).to_pandas()
    plain = crlib.kernel_survival(data, T, AT, H)
    data.loc[data["time"] > 2, "cause"] = 0
    assert_allclose(crlib.kernel_survival(data, T, AT, H).to_array(), plain.to_array())


def test_an_empty_window_is_an_error(table):
    with pytest.raises(crlib.DataError, match="window is empty.*Widen"):
        crlib.kernel_survival(table, at=(9, 9), bandwidth=0.3)
