"""Step 1 against a Poisson regression on one row for each subject and bin."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import crlib
from crlib.hazards import blocks, poisson


@pytest.fixture(scope="module")
def observed(step_1):
    design = {"design": "accelerated", "entry": 0.5, "censoring": 0.2, "cluster": 5}
    data = crlib.simulate(1500, seed=1, **design)
    return step_1(data, "x", entry="entry", cluster="cluster")


def long_form(observed, risk, folds=range(5)):
    """statsmodels' model, and each of its rows' cluster."""
    layout, found = observed.layout, []
    for block in (x for x in observed.blocks if x.fold in folds):
        columns = observed.features.columns(block.covariates, block).T[:, layout.column]
        for m in range(layout.bins):
            exposure = np.minimum((block.low + block.high) / 2, m + 1) - np.maximum(block.entry, m)
            failed = (block.cause == risk + 1) & (m < block.high) & (block.high <= m + 1)
            cosines = np.cos(np.pi * layout.cosine * (m + 0.5) / layout.bins)
            design = columns * np.where(layout.cosine, np.sqrt(2) * cosines, 1)
            found.append([x[exposure > 0] for x in (1.0 * failed, design, exposure, block.cluster)])
    failed, design, exposure, cluster = map(np.concatenate, zip(*found))
    return sm.GLM(failed, design, sm.families.Poisson(), exposure=exposure), cluster


def ridge(model, penalty):
    found = np.append(-2, np.zeros(len(penalty) - 1))
    for _ in range(15):
        slope = model.score(found) - penalty * found
        found += np.linalg.solve(np.diag(penalty) - model.hessian(found), slope)
    assert abs(slope).max() < 1e-6
    return found


@pytest.mark.parametrize(("folds", "tolerance"), [(range(5), 0.002), (range(4), 0.03)])
@pytest.mark.parametrize("risk", [0, 1])
def test_the_fit_is_statsmodels_ridge_regression(observed, risk, folds, tolerance):
    """Without one fold it takes a single Newton step, and so is less exact."""
    (model, _), fit = long_form(observed, risk, folds), observed.fits[risk]
    error = model.exog @ (fit.solved(folds) - ridge(model, fit.penalty))
    assert np.sqrt(np.mean(error**2)) < tolerance


def test_the_information_is_statsmodels_hessian(observed):
    fit = observed.fits[1]
    expected = -long_form(observed, 1)[0].hessian(fit.coefficients)
    assert np.linalg.norm(fit.information - expected) < 0.01 * np.linalg.norm(expected)


def test_the_sandwich_sums_both_risks_scores_within_clusters(observed):
    (first, cluster), (second, _) = (long_form(observed, risk) for risk in (0, 1))
    scores = [x.score_obs(fit.coefficients) for x, fit in zip((first, second), observed.fits)]
    units = pd.DataFrame(np.hstack(scores)).groupby(cluster).sum().values
    found = observed.sandwich(observed.blocks, [observed.table] * 5)
    assert np.linalg.norm(found - units.T @ units) < 1e-3 * np.linalg.norm(found)


def test_the_sandwich_of_many_independent_rows_agrees_with_the_information(step_1):
    found = step_1(crlib.simulate(6000, seed=2))
    sandwich = found.sandwich(found.blocks, found.held_out)
    ratios = sandwich.diagonal() / np.concatenate([x.information.diagonal() for x in found.fits])
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_updates_of_the_prior_climb_to_the_highest_marginal_likelihood(step_1):
    fit = step_1(crlib.simulate(3000, design="curved", seed=1)).fits[0]
    target, information = fit.targets.sum(axis=0), fit.information

    def deviance(logs):
        variances = fit.variances.copy()
        variances[fit.learned] = np.exp(logs)
        penalty = 1 / np.sum(variances[fit.term] * fit.shapes, axis=1)
        whole = information + np.diag(penalty)
        explained = target @ np.linalg.solve(whole, target)
        return np.linalg.slogdet(whole)[1] - np.log(penalty).sum() - explained

    start, further = np.full(fit.learned.sum(), -4.0), fit
    best = minimize(deviance, start, bounds=[(-25, 0)] * len(start), tol=1e-12).fun
    for _ in range(100):
        further = further.updated()
    assert deviance(np.log(further.variances[fit.learned])) == pytest.approx(best, abs=0.2)
    assert deviance(np.log(fit.variances[fit.learned])) < best + 3 < deviance(start)


def test_a_pilot_on_some_blocks_leads_to_the_same_fit(step_1, table, monkeypatch):
    whole = step_1(table)
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 300)
    monkeypatch.setattr(blocks, "PILOT_ROWS", 1500)
    piloted = step_1(table)
    assert len(blocks.pilot(piloted.blocks)) < len(piloted.blocks) == 10
    for ours, theirs in zip(piloted.fits, whole.fits):
        gap = ours.coefficients - theirs.coefficients
        assert gap @ theirs.information @ gap < 0.1 * whole.freedom  # noise would give about half


def test_a_groups_effect_may_come_and_go(step_1, first_of):
    rng, n = np.random.default_rng(5), 20_000
    z1 = rng.choice([-1.0, 1.0], n)
    # Three stretches of time, in the second of which z1 moves risk 1's log hazard by 0.8.
    rates = np.exp(np.outer([0, 0.8, 0], z1))
    waits, starts = rng.exponential(1 / rates), np.array([[0], [0.15], [0.55]])
    t1 = np.where(waits < np.diff(starts, axis=0, append=np.inf), starts + waits, np.inf).min(0)
    found = step_1(first_of(t1, rng.exponential(1, n), z1=z1))
    bins = found.bins.edges.searchsorted([0.03, 0.33, 1.2]) - 1
    path = found.table[0][bins, found.features.line("z1")]
    assert_allclose(path[1] - path[[0, 2]], 0.8, atol=0.2)


def test_relevance_is_tested_at_its_level(step_1, first_of):
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        z1, z2 = rng.normal(size=(2, 500))
        found.append(step_1(first_of(*rng.exponential(size=(2, 500)), z1=z1, z2=z2)).relevance())
    assert np.mean(np.less(found, 0.05)) < 0.13 and 0.33 < np.mean(np.less(found, 0.5)) < 0.67


def test_a_regression_that_does_not_converge_gives_no_result(table, monkeypatch):
    monkeypatch.setattr(poisson, "MOST_PASSES", 1)
    monkeypatch.setattr(poisson, "GAIN_LIMITS", (0, 0))
    with pytest.raises(crlib.DataError, match="could not be fitted"):
        crlib.fit(table)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
@pytest.mark.parametrize("replication", [105, 158])
def test_it_converges_where_a_rows_hazard_passes_its_limit(replication):
    design = {"design": "accelerated", "censoring": 0.15, "tau": 0.3, "seed": 102}
    data = crlib.simulate(500, replication=replication, **design)
    assert crlib.fit(data, controls="x")["converged"].item()
