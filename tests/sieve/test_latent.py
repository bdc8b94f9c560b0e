"""Step 3 and the curves: against plain regressions, integrals and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import crlib
from crlib.changes import Changes
from crlib.sieve.curves import Curves, Subjects, band
from crlib.sieve.estimate import Sieve
from crlib.sieve.latent import Latent
from crlib.storage.models import models_of

CLAYTON, T = crlib.family("clayton"), np.array([0.2, 0.4, 1.1])
#: The first subject's z1 turns to 1 at time 0.33.
SUBJECTS = Subjects(
    {"z1": np.zeros(2), "x": np.array([0.5, -1])},
    Changes(np.array([1, 0]), np.array([0.33]), {"z1": np.ones(1)}),
    np.full(2, np.inf),
)


@pytest.fixture(scope="module")
def sieve(sample_of):
    data = crlib.simulate(3000, design="proportional", tau=0.4, censoring=0.2, seed=1)
    return Sieve(sample_of(data, "x"), "auto", map)


def effects_at(sieve, *taus, family=CLAYTON):
    copulas = [sieve.assumed(family, tau)[0] for tau in taus]
    return Latent(sieve.reference, "smooth", sieve.leaks({})).fitted(copulas)[1]


@pytest.mark.parametrize("theta", [0, 4 / 3])
def test_effects_are_a_poisson_regression_with_the_copula_graphic_offset(sieve, theta):
    observed, rows = sieve.observed, []
    for block in observed.blocks:
        h = np.exp(observed.table @ observed.features.columns(block.covariates, block))
        total, latent = h.sum(axis=0), h[0]
        if theta:
            rises = np.diff(np.exp(theta * total.cumsum(axis=0)), axis=0, prepend=1)
            H = np.log1p(np.cumsum(rises * h[0] / total, axis=0)) / theta
            latent = np.diff(H, axis=0, prepend=0)
        m, row = np.nonzero(np.arange(len(total))[:, None] < block.high)
        exposure = np.minimum((block.low + block.high)[row] / 2 - m, 1) * (h[0] / latent)[m, row]
        failed = (block.cause[row] == 1) & (block.high[row] <= m + 1)
        own = [block.covariates[name][row] for name in ("z1", "x")]
        rows.append(np.column_stack([failed, exposure, *own, np.eye(len(total))[m]]))
    rows = np.vstack(rows)
    expected = sm.GLM(rows[:, 0], rows[:, 2:], sm.families.Poisson(), exposure=rows[:, 1]).fit()
    found = effects_at(sieve, theta / (theta + 2))
    assert_allclose(found.values[0, 0, ::2], expected.params[:2], atol=0.002)
    if not theta:  # otherwise the offset has an error of its own
        assert_allclose(found.covariance[0].diagonal()[::2], expected.bse[:2] ** 2, rtol=0.02)


@pytest.mark.parametrize("copula", ["clayton", "gumbel"])
def test_effects_at_the_ends_of_an_interval_are_those_of_a_refit(sieve, copula):
    family = crlib.family(copula)
    shifted = effects_at(sieve, 0.4, 0.25, 0.55, family=family).values
    refitted = np.array([effects_at(sieve, x, family=family).values[0] for x in (0.25, 0.55)])
    assert np.nanmax(abs(refitted - shifted[0])) > 0.04
    assert_allclose(shifted[1:], refitted, atol=0.015)


def test_errors_at_a_known_tau_are_the_spread_over_samples(sample_of):
    """Under strong dependence, where step 1's error in the offset matters most."""
    values, errors = [], []
    for seed in range(60):
        sample = sample_of(crlib.simulate(800, design="proportional", tau=0.7, seed=seed), "x")
        found = effects_at(Sieve(sample, "auto", map), 0.7)
        values.append(found.values[0]), errors.append(found.covariance.diagonal(0, 1, 2))
    ratios = np.std(values, axis=0, ddof=1) / np.sqrt(np.mean(errors, axis=0))
    assert np.nanmean(ratios) == pytest.approx(1, abs=0.18)


@pytest.fixture(scope="module")
def models():
    data = crlib.simulate(1500, design="reform", seed=1)
    roles = {"id": "id", "entry": "entry", "z1": "z1", "z2": None, "controls": "x"}
    fit = crlib.fit(data, **roles, tau=0.3, diagnostics=False)
    return models_of(fit.isel(copula=0))


def test_incidence_along_a_path_solves_the_forward_equations(models):
    """With one clock for both risks, so that their hazards keep in step within a bin."""
    positions = models[1].bins.positions[[0, 0]]
    observed = replace(models[1], bins=replace(models[1].bins, positions=positions))
    curves = Curves(models[0], observed, SUBJECTS, T)
    change, *ends = observed.bins.position(np.append(0.33, T))[0]

    def flows(position, incidence):
        return curves.observed.steps[0, :, int(position > change), int(position)] * (
            1 - incidence.sum()
        )

    expected = solve_ivp(flows, (0, ends[-1]), [0, 0], t_eval=ends, rtol=1e-8, atol=1e-10).y
    assert_allclose(curves.incidence[0, :, 0], expected, atol=1e-6)


@pytest.mark.parametrize("weights", [None, np.array([0.3, 0.7])], ids=["each", "summed"])
def test_the_curves_errors_are_their_finite_differences(models, weights):
    rng = np.random.default_rng(0)
    directions = [rng.normal(size=x.errors.shape[1]) for x in models]

    def moved(step):
        each = zip(models, directions)
        both = [replace(x, coefficients=x.coefficients + step * x.errors @ d) for x, d in each]
        curves = Curves(*both, SUBJECTS, T)
        H, incidence = curves.latent.cumulative[0], curves.incidence[0]
        if weights is None:
            return np.array([H, incidence])
        return np.array([weights @ np.exp(-H), weights @ incidence])[:, :, None]

    curves = Curves(*models, SUBJECTS, T)
    errors = curves.survival_errors(weights), curves.incidence_errors(weights)
    found = [x @ direction for x, direction in zip(errors, directions)]
    assert_allclose(found, (moved(1e-4) - moved(-1e-4)) / 2e-4, rtol=0.01, atol=1e-4)


def test_a_band_allows_for_a_subjects_own_timing_within_a_bin():
    data = crlib.simulate(5000, design="benefit spike", tau=0.3, rounding=30, seed=1)
    latent, observed = models_of(crlib.fit(data, z2=None, tau=0, diagnostics=False).isel(copula=0))
    bins, share = latent.bins, np.array([0.3, 0.8])
    m = bins.edges.searchsorted(6.5) - 1
    subject = Subjects({"z1": np.array([6.0])}, None, np.array([np.inf]))
    own = Curves(latent, observed, subject, bins.edges[m] + share * np.diff(bins.edges)[m]).latent
    steps, common = own.steps[0, 0, 0], bins.hazard * bins.failures[0] / bins.failures.sum(axis=0)
    gain = abs(np.diff(np.log(steps / common)[m - 1 : m + 2])).max()
    bent = share - np.expm1(gain * share) / np.expm1(gain)  # the exact integral
    binomial = share * (1 - share) / bins.failures[0, m]
    assert gain > 0.2
    assert_allclose(np.sqrt(own.doubt()[0, 0]), steps[m] * np.sqrt(bent**2 + binomial), rtol=0.25)


@pytest.mark.parametrize("mean", [0.05, 0.3, 1, 3, 10, 100])
def test_a_count_of_failures_seldom_gives_a_band_that_overstates_the_hazard(mean):
    counts, subjects = np.arange(1, 300), 100_000
    highest = band(np.exp(-counts / subjects)[None], counts**-0.5, 0, 0.95)[:, 1]
    assert poisson.pmf(counts, mean) @ (highest < np.exp(-mean / subjects)) < 0.025
    assert np.all(highest <= 1)
