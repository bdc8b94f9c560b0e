import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crlib

TESTS = ["independence_p", "exclusion_p", "family_p", "relevance_p"]
QUICK = {"copula": "clayton", "diagnostics": False}


def widths(fit):
    ends = crlib.effects(fit)[["log_hazard_ratio_ci", "assuming_independence_ci"]]
    found = [fit["tau_ci"].diff("bound"), *ends.diff("bound").values()]
    return np.concatenate([np.ravel(x) for x in found])


def test_neither_the_order_of_rows_nor_the_type_of_labels_matters(table):
    table["firm"] = [f"firm {k % 90:02}" for k in table.index]
    versions = table, table.sample(frac=1, random_state=0).astype({"firm": object})
    first, second = (crlib.fit(x, cluster="firm", **QUICK) for x in versions)
    assert (first["tau_ci"] == second["tau_ci"]).all()


def test_copies_within_a_cluster_add_nothing(table, fitted):
    """Were they counted as subjects, the widths would halve."""
    table["id"], plain = table.index, fitted.isel(copula=[0])
    options = {"cluster": "id", "copula": "clayton"}
    once, often = (crlib.fit(pd.concat([table] * k), **options) for k in (1, 4))
    assert_allclose(widths(once), widths(plain), rtol=0.12)
    assert_allclose(widths(often), widths(once), rtol=0.25)  # more rows bring more bins
    for name in TESTS:
        assert_allclose(np.log(often[name] + 1e-99), np.log(once[name] + 1e-99), 0.3, 1.5)
    counted = crlib.fit(table.assign(k=4), weights="k", diagnostics=False, **options)
    assert_allclose(widths(counted), widths(often), rtol=0.1)


def test_sampling_weights_have_no_scale_and_undo_selection():
    data = crlib.simulate(5000, tau=0.3, sampling=0.2, seed=2).to_pandas()
    options = {"sampling_weights": "w", "level": 0.99, "diagnostics": False}
    small, large = (
        crlib.fit(data.assign(w=k * data["sampling_weights"]), **options) for k in (1, 1000)
    )
    assert_allclose(widths(large), widths(small), rtol=1e-4)
    assert small["tau_ci"].min() < 0.3 < small["tau_ci"].max() and small["events"].sum() == 5000
    survival = crlib.predict(small, {"z1": [0], "z2": [0]}, 0.8)["survival"].squeeze()
    assert_allclose(survival, np.exp([-0.4, -0.8]), atol=0.03)
    assert (data["cause"] == 1).mean() > 0.5  # in the population it is about a third


def test_dependent_rows_widen_the_interval():
    data = crlib.simulate(4000, cluster=8, cluster_correlation=0.9, seed=3)
    naive, fit = (crlib.fit(data, cluster=x, **QUICK) for x in (None, "cluster"))
    assert np.nanmin(widths(fit) / widths(naive)) > 1.3
    assert fit.attrs["clusters"] == 500


@pytest.mark.parametrize("groups", [np.arange(3000) % 12, np.maximum(np.arange(3000) - 2000, 0)])
def test_few_or_uneven_clusters_are_warned_of(table, groups):
    with pytest.warns(crlib.ClusterWarning, match="firm"):
        crlib.fit(table.assign(firm=groups), cluster="firm", **QUICK)


@pytest.mark.parametrize(
    ("role", "value", "message"),
    [
        ("cluster", None, "row 7"),
        ("cluster", " ", "row 7"),
        ("cluster", 1, "one cluster"),
        ("sampling_weights", -2, "row 7"),
    ],
)
def test_bad_values_are_located(table, role, value, message):
    table["x"] = pd.Series(1, table.index, object)
    table.loc[7, "x"] = value
    with pytest.raises(crlib.DataError, match=message):
        crlib.fit(table, **{role: "x"})
