"""Steps 2 and 3: what the derivation promises of the moments, the interval and the bands."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import chi2

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table
from crlib.hazards import observed
from crlib.hazards.poisson import Regression
from crlib.sieve.confidence import Profile
from crlib.sieve.effects import average_effects
from crlib.sieve.estimate import Sieve
from crlib.sieve.moments import Moments, part_sums

CLAYTON = crlib.family("clayton")


@pytest.fixture(scope="module")
def sieve():
    data = crlib.simulate(30_000, design="binary", tau=0.4, censoring=0.2, seed=1)
    return Sieve(check_table(data, Roles.of(z2=None)).sorted())


@pytest.fixture(scope="module")
def estimate(sieve):
    return sieve.estimate(CLAYTON, 0.95, {})


@pytest.mark.parametrize(("risk", "factor"), [(0, 0.85), (1, 0.7)])
def test_an_error_in_step_1_hardly_moves_theta(sieve, estimate, monkeypatch, risk, factor):
    """Shrinking the covariate's effect on either hazard would move a plug-in by a fifth or more."""
    table = Regression.table

    def shrunk(*arguments):
        found = table(*arguments)
        found[risk, :, 1:] *= factor
        return found

    monkeypatch.setattr(Regression, "table", shrunk)
    moments = Moments.of(sieve.sample, part_sums(sieve.reference, sieve.observed.parts))
    moved = Profile(estimate.equation.on(moments)).estimate()
    assert moved != estimate.solution.theta
    assert moved == pytest.approx(estimate.solution.theta, rel=0.04)


def test_the_interval_ends_where_kleibergens_formula_rejects(sieve, estimate):
    def moments(theta):
        point = np.append(1, estimate.equation.mixture(np.array([theta]))[0])
        return sieve.moments.sums[0, :3] @ point, point @ sieve.moments.units[0, :3]

    for theta in estimate.solution.interval:
        (f, units), (f2, units2) = moments(theta), moments(theta + 1e-3)
        variance = units @ units.T + sieve.moments.shortfall[0, :3, 0, :3]
        weighted = np.linalg.solve(variance, f)
        slope = (f2 - f) - (units2 - units) @ units.T @ weighted
        statistic = (slope @ weighted) ** 2 / (slope @ np.linalg.solve(variance, slope))
        assert statistic == pytest.approx(chi2.ppf(0.95, 1), rel=0.02)


@pytest.mark.parametrize("copula", ["clayton", "gumbel"])
def test_step_3s_derivatives_match_finite_differences(table, copula):
    sieve = Sieve(check_table(table, Roles.of()).sorted())
    family, reference, leaks = crlib.family(copula), sieve.reference, sieve.reference.leaks({})
    theta, layout, start = family.theta(0.3), sieve.observed.regression.layout, reference.table
    covariance = block_diag(*sieve.observed.regression.inverses())
    direction = np.random.default_rng(0).multivariate_normal(np.zeros(len(covariance)), covariance)
    expected = sieve.latent._in_observed(family, theta) @ direction

    def coefficients(step):
        reference.table = start + step * layout.table(direction.reshape(2, -1))
        reference.hazards = reference.hazards_at(reference.columns)
        reference.latent.cache_clear()
        return sieve.latent.coefficients(family, theta, leaks)

    found = (coefficients(0.01) - coefficients(-0.01)) / 0.02
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(found)


def test_an_effects_error_counts_that_of_the_indices(monkeypatch):
    data = crlib.simulate(6000, design="eight controls", seed=1)
    controls = [f"x{k}" for k in (1, 2, 3, 4, 6, 7, 8, 5)]
    sample = check_table(data, Roles.of(controls=controls)).sorted()

    def fitted():
        sieve = Sieve(sample)
        return sieve, sieve.fitted(sieve.assumed(CLAYTON, 0.5, {}))

    sieve, fit = fitted()
    labels = [label for term in sieve.observed.features.terms for label in term.labels]
    change, indices = np.zeros_like(sieve.observed.features.index), observed._indices
    change[1, labels.index("x5")] = 0.02
    # The first unit alone moves the indices, by `change`.
    one = np.outer(change, np.arange(sieve.observed.units) == 0)
    fits = [replace(fit, index_influences=x) for x in (0 * one, one, fit.index_influences)]
    without, with_one, counted = average_effects(sample, fits)
    expected = (with_one.errors.influences - without.errors.influences)[-1, 0]

    monkeypatch.setattr(observed, "_indices", lambda *x: (indices(*x)[0] + change, indices(*x)[1]))
    (moved,) = average_effects(sample, [fitted()[1]])
    assert moved.values[1, -1] - without.values[1, -1] == pytest.approx(expected, rel=0.3)
    assert 1.1 < counted.errors.covariance[-1, -1] / without.errors.covariance[-1, -1] < 1.8


def test_the_twin_picture_is_that_of_two_groups_rates():
    data = crlib.simulate(20_000, design="binary", tau=0.4, seed=2).to_pandas()
    fit = crlib.fit(data, z2=None).isel(copula=0, pair=0)
    edges, rates = np.append(fit["bin_start"], fit["bin_end"][-1]), []
    for _, group in data.groupby("z1"):
        exposure = np.clip((group[["time"]].values - edges[:-1]) / np.diff(edges), 0, 1).sum(axis=0)
        counts = [np.histogram(group["time"][group["cause"] == j], edges)[0] for j in (1, 2)]
        total = sum(counts) / exposure
        rates.append([np.log(counts[1] / exposure), total.cumsum() - total / 2, 1 / counts[1]])
    (low, high), early = np.array(rates)[..., :12], fit.isel(bin=slice(12))
    se = np.sqrt(low[2] + high[2])
    assert np.max(abs(early["twin_observed"] - (high[0] - low[0])) / se) < 1.5
    assert_allclose(early["twin_observed_ci"].diff("bound")[:, 0] / 3.92, se, rtol=0.45)
    assert_allclose(early["twin_predicted"], -fit["theta"].item() * (high[1] - low[1]), atol=0.04)


def test_a_band_allows_for_a_subjects_own_timing_within_a_bin():
    data = crlib.simulate(5000, design="benefit spike", tau=0.3, rounding=30, seed=1)
    sieve = Sieve(check_table(data, Roles.of(z2=None)).sorted())
    curves = sieve.assuming_independence({}).point.at({"z1": np.array([6.0])})
    bins = sieve.observed.bins
    common = bins.hazard * bins.failures[0] / bins.failures.sum(axis=0)
    steps, m = curves.steps[0][:, 0], bins.edges.searchsorted(6.5) - 1
    gain = abs(np.diff(np.log(steps / common)[m - 1 : m + 2])).max()
    t = bins.edges[m] + np.array([0.3, 0.8, 1]) * (bins.edges[m + 1] - bins.edges[m])
    s = bins.passed(t)[0, :, m]
    error = steps[m] * (s - np.expm1(gain * s) / np.expm1(gain))  # the exact integral
    added = curves.timing_variances(t)[0, 0] - curves.clock_variances(t)[0] @ steps**2
    assert gain > 0.2
    assert_allclose(np.sqrt(abs(added)), error, rtol=0.2, atol=1e-6)
