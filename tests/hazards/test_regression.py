"""Step 1 against a Poisson regression on one row for each subject and bin."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import quad

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table
from crlib.hazards import parts, poisson
from crlib.hazards.observed import observe
from crlib.hazards.prior import UNDERSMOOTHING


def observed_from(data, **roles):
    return observe(check_table(data, Roles.of(**roles)).sorted(), "auto")


@pytest.fixture(scope="module")
def observed():
    data = crlib.simulate(2500, design="accelerated", entry=0.5, censoring=0.2, seed=1)
    return observed_from(data, controls="x", entry="entry")


def long_form(observed, folds, risk):
    layout, found = observed.regression.layout, []
    for part in (x for x in observed.parts if x.fold in folds):
        entry, low, high, cause = part.spells
        for m in range(layout.bins):
            exposure = np.minimum((low + high) / 2, m + 1) - np.maximum(entry, m)
            failed = (cause == risk + 1) & (m < high) & (high <= m + 1)
            design = part.columns[0].T[:, layout.column] * layout.paths[m]
            columns = failed, exposure * observed.bins.hazard[m], design
            found.append([x[exposure > 0] for x in columns])
    return [np.concatenate(x).astype(float) for x in zip(*found)]


@pytest.mark.parametrize(("folds", "tolerance"), [(range(5), 0.01), (range(4), 0.03)])
@pytest.mark.parametrize("risk", [0, 1])
def test_the_fit_is_statsmodels_ridge_regression(observed, risk, folds, tolerance):
    failed, exposure, design = long_form(observed, folds, risk)
    model = sm.GLM(failed, design, sm.families.Poisson(), exposure=exposure)
    penalty, expected = observed.regression.priors[risk].penalty, np.zeros(design.shape[1])
    for _ in range(8):
        slope = model.score(expected) - penalty * expected
        expected += np.linalg.solve(np.diag(penalty) - model.hessian(expected), slope)
    error = design @ (observed.regression.coefficients(folds)[risk] - expected)
    assert np.sqrt(np.mean(error**2)) < tolerance


def test_the_sandwich_agrees_with_the_information_for_independent_rows(observed):
    regression, size = observed.regression, len(observed.regression.layout)
    information = regression.information(0)
    inverse = np.linalg.inv(information + np.diag(regression.priors[0].penalty / UNDERSMOOTHING))
    influences = observed.errors({0: np.eye(size)}).influences
    ratio = np.sum(influences**2, 1) / np.diag(inverse @ information @ inverse)
    assert np.median(ratio) == pytest.approx(1, abs=0.15)


def test_an_information_that_rounding_left_indefinite_is_still_solved(observed):
    prior = observed.regression.priors[0]
    size = len(prior.penalty)
    collinear = np.full((size, size), 1e12)
    solution = prior.solve(collinear - 5e6 * np.eye(size), collinear[0])
    assert solution.sum() == pytest.approx(1, rel=1e-4)


def test_a_rounded_failure_is_exposed_for_its_expected_time():
    part = observed_from(crlib.simulate(2000, rounding=5, seed=2)).parts[0]
    rows = part.at_risk(0, np.full(part.present[0], 1.7))
    expected = quad(lambda t: t * 1.7 * np.exp(-1.7 * t), 0, 1)[0] / -np.expm1(-1.7)
    assert len(rows.failed) > 20
    assert_allclose(rows.exposure[rows.failed], expected, rtol=1e-5)


def test_each_period_of_a_short_grid_is_a_bin():
    time = np.repeat(np.arange(1.0, 42), 60)
    rng = np.random.default_rng(4)
    cause = rng.integers(1, 3, len(time)) * (time < 41)
    data = pd.DataFrame({"time": time, "cause": cause, "z1": rng.standard_normal(len(time))})
    assert_allclose(observed_from(data, z2=None).bins.edges, np.arange(41))


@pytest.mark.parametrize("date", [0.21, 0.34, 0.55])
def test_a_bin_ends_where_a_group_leaves_or_enters(date):
    data = crlib.simulate(3000, design="binary", seed=3).to_pandas()
    group, later = data["z1"] == 1, data["time"] > date
    lost = group & later
    leaving = data.assign(time=data["time"].mask(lost, date), cause=data["cause"].mask(lost, 0))
    entering = data.assign(entry=date * group)[later | ~group]
    for rows, roles in [(leaving, {}), (entering, {"entry": "entry"})]:
        edges = observed_from(rows, z2=None, **roles).bins.edges
        nearest, failures = edges[abs(edges - date).argmin()], rows["time"][rows["cause"] > 0]
        assert failures.between(*sorted([date, nearest])).sum() <= 1


def test_an_interaction_may_come_and_go():
    rng, n = np.random.default_rng(5), 20_000
    z1, x = rng.choice([-1.0, 1.0], (2, n))
    # Three stretches of time, in the second of which the product moves risk 1's log hazard by 0.8.
    rates = np.exp(np.outer([0, 0.8, 0], z1 * x))
    waits, starts = rng.exponential(1 / rates), np.array([[0], [0.15], [0.55]])
    t1 = np.where(waits < np.diff(starts, axis=0, append=np.inf), starts + waits, np.inf).min(0)
    t2 = rng.exponential(1, n)
    data = pd.DataFrame({"time": np.minimum(t1, t2), "cause": 1 + (t2 < t1), "z1": z1, "x": x})
    found = observed_from(data, z2=None, controls="x")
    product = found.features.where(term.kind == "product" for term in found.features.terms)
    path = found.table[0][found.bins.edges.searchsorted([0.03, 0.33, 1.2]) - 1, product]
    assert_allclose(path[1] - path[[0, 2]], 0.8, atol=0.2)


def test_every_row_is_dealt_once_and_a_cluster_stays_in_one_fold():
    found = observed_from(crlib.simulate(2000, cluster=8, seed=3), cluster="cluster")
    assert sorted(np.concatenate([x.rows for x in found.parts])) == list(range(2000))
    clusters = [set(found.sample.cluster[x.rows]) for x in found.parts]
    assert sum(map(len, clusters)) == 250 and min(map(len, clusters)) == 50


def test_threads_change_nothing(table, fitted, monkeypatch):
    monkeypatch.setattr(parts, "THREADED_ROWS", 0)
    assert_allclose(crlib.fit(table)["tau_ci"], fitted["tau_ci"][:1], rtol=1e-12)


def test_no_convergence_is_reported(table, monkeypatch):
    monkeypatch.setattr(poisson, "LAST_GAIN", 0)
    monkeypatch.setattr(poisson, "MOST_PASSES", 2)
    with pytest.warns(crlib.ConvergenceWarning, match="did not converge"):
        assert not crlib.fit(table)["converged"].item()
