import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table
from crlib.sieve.estimate import Sieve
from crlib.sieve.problem import Problem

TESTS = ["independence_p", "exclusion_p", "family_p", "relevance_p"]


def widths(fit):
    ends = crlib.effects(fit)[["log_hazard_ratio_ci", "assuming_independence_ci"]]
    found = [fit["theta_se"], fit["tau_ci"].diff("bound"), *ends.diff("bound").values()]
    return np.concatenate([np.ravel(x) for x in found])


def test_cluster_scores_are_those_of_each_cluster_alone(table):
    table = table[:600].assign(g=lambda d: d.index % 7, w=lambda d: 1 + d.index % 3)
    sample = check_table(table, Roles.of(cluster="g", sampling_weights="w")).sorted()
    sieve = Sieve(Problem.of(sample, "exact"), ((3, 3), (3, 3)), "smooth")
    parameters, family = sieve.baseline.stage.null.parameters.copy(), crlib.family("clayton")
    parameters[-1], scores = 0.4, []
    for cluster in range(7):
        alone = Problem(sample.take(sample.cluster == cluster), sieve.problem.grid, int)
        likelihood = alone.likelihood(sieve.likelihood.margins, 0 * parameters)
        scores.append(likelihood(parameters, family).gradient)
    found = sieve.likelihood.score_products(parameters, family, by_unit=True)
    assert_allclose(found, np.transpose(scores) @ scores, rtol=1e-3, atol=0.02)


def test_copies_within_a_cluster_add_nothing(table, fitted):
    table["id"], plain = table.index, fitted.isel(copula=[0])
    once, often = (crlib.fit(pd.concat([table] * k), cluster="id") for k in (1, 4))
    assert_allclose(widths(once), widths(plain), rtol=0.1)
    assert_allclose(widths(often), widths(once), rtol=0.03)
    for name in TESTS:
        assert_allclose(np.log(often[name] + 1e-99), np.log(once[name] + 1e-99), 0.1, 0.1)
    counted = crlib.fit(table.assign(k=4), cluster="id", weights="k")
    assert_allclose(widths(counted), widths(often), rtol=0.01)


def test_sampling_weights_have_no_scale_and_undo_selection():
    data = crlib.simulate(5000, tau=0.3, sampling=0.2, seed=2).to_pandas()
    small, large = (
        crlib.fit(data.assign(w=k * data["sampling_weights"]), sampling_weights="w", level=0.99)
        for k in (1, 1000)
    )
    assert_allclose(widths(large), widths(small), rtol=1e-4)
    assert small["tau_ci"].min() < 0.3 < small["tau_ci"].max() and small["events"].sum() == 5000
    survival = crlib.predict(small, {"z1": [0], "z2": [0]}, 0.8)["survival"].squeeze()
    assert_allclose(survival, np.exp([-0.4, -0.8]), atol=0.03)
    assert (data["cause"] == 1).mean() > 0.5  # in the population it is about a third


def test_dependent_rows_widen_the_interval():
    data = crlib.simulate(3000, cluster=20, cluster_correlation=0.95, seed=3)
    naive, fit = crlib.fit(data), crlib.fit(data, cluster="cluster")
    assert np.nanmin(widths(fit) / widths(naive)) > 1.5
    assert "150 clusters in cluster" in " ".join(crlib.summary(fit).split())


@pytest.mark.parametrize("groups", [np.arange(3000) % 12, np.maximum(np.arange(3000) - 2000, 0)])
def test_few_or_uneven_clusters_are_warned_of(table, groups):
    with pytest.warns(crlib.ClusterWarning, match="'firm' has only"):
        crlib.fit(table.assign(firm=groups), cluster="firm", diagnostics=False)


@pytest.mark.parametrize(
    ("role", "value", "message"),
    [
        ("cluster", None, "1 in column 'x' .first at row 7.*Fill them in"),
        ("cluster", " ", "'x' has a missing cluster at row 7"),
        ("cluster", 1, "every row in one cluster"),
        ("sampling_weights", -2, "'x' has a negative weight at row 7.*Correct"),
    ],
)
def test_bad_values_are_located(table, role, value, message):
    table["x"] = pd.Series(1, table.index, object)
    table.loc[7, "x"] = value
    with pytest.raises(crlib.DataError, match=message):
        crlib.fit(table, **{role: "x"})
