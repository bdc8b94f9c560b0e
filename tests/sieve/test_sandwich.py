import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table
from crlib.sieve.estimate import Sieve
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.problem import Problem
from crlib.sieve.scores import restored_products, score_products
from crlib.sieve.spells import Batch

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
    found = score_products(sieve.likelihood, parameters, family, by_unit=True)
    assert_allclose(found, np.transpose(scores) @ scores, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("copula", ["frank", "free", None])
@pytest.mark.parametrize("design", [{}, {"rounding": 20}, {"entry": 0.5}])
def test_restored_scores_use_each_clusters_own_hessian(copula, design):
    table = crlib.simulate(900, censoring=0.1, seed=4, **design).to_pandas()
    roles = Roles.of(cluster="g", entry="entry" if "entry" in design else None)
    sample = check_table(table.assign(g=table.index % 4), roles).sorted()
    sieve = Sieve(Problem.of(sample, "auto"), ((3, 3), (3, 3)), "smooth")
    shape = np.ones(2 * (copula == "free"))
    likelihood, family = sieve.likelihood.with_shape(shape), copula and crlib.family(copula)
    parameters = np.concatenate([sieve.baseline.stage.null.parameters[:-1], shape / 10, [0.2]])
    inverse = np.zeros((likelihood.size,) * 2)
    margins = slice(likelihood.shape.start)
    inverse[margins, margins] = np.linalg.inv(
        -likelihood(parameters, family).hessian[margins, margins]
    )
    scores = []
    for cluster in range(4):
        mine = [(batch, sample.cluster[batch.rows] == cluster) for batch in likelihood.batches]
        batches = [
            Batch(batch.cause, *(x if x is None else x[rows] for x in batch[1:]))
            for batch, rows in mine
            if rows.any()
        ]
        alone = Likelihood(sample, batches, likelihood.margins, int).with_shape(0 * shape)
        _, score, hessian = alone(parameters, family)
        scores.append(score - hessian @ inverse @ score)
    found = restored_products(likelihood, parameters, family, inverse)
    assert_allclose(found, np.transpose(scores) @ scores, rtol=2e-3, atol=0.05)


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
