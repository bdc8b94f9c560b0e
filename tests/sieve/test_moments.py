"""Step 2's moments: against a plain second implementation, and against their derivation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, kstest

import crlib
from crlib.copulas.free import shape_slopes, shapes
from crlib.hazards.observed import observe
from crlib.sieve.confidence import Generators
from crlib.sieve.equation import Equation
from crlib.sieve.moments import Moments

TAU, THETA = 0.4, 4 / 3
TRUE = Generators(crlib.family("clayton"), np.linspace(0.1, 2, 20)).member(TAU)
POINT = np.array([1, *TRUE.mixture, 0])


def sums_of(observed, debiased=True):
    """Risk 2's moments for z1, at the true generator."""
    moments = Moments(observed, [(1, "z1")], [0, 1], 0 * observed.table[:, 0], 0.0)
    return moments(observed.blocks, TRUE, 0.0, np.zeros(5) if debiased else None)[0]


@pytest.fixture(scope="module")
def step_1(sample_of):
    return lambda table, **roles: observe(sample_of(table, **roles), "auto", map, ())


def projector(basis, weights):
    """B'(BWB')⁻¹B. The shapes are all but collinear, so a small ridge decides what they span."""
    crossed = basis * weights @ basis.T
    ridge = 1e-8 * (crossed.diagonal() + 1e-4 * crossed[0, 0])
    return basis.T @ np.linalg.solve(crossed + np.diag(ridge), basis)


def plain_terms(observed, block):
    """Each row's r (dN − Y exp(g − A)) + ℓ (dN − Y h), with arrays of the shape (bin, ..., row)."""
    columns = observed.features.columns(block.covariates, block)
    typical = np.full(len(block.first), np.median(observed.sample.covariates["z1"]))
    neutral = observed.features.columns(block.covariates | {"z1": typical}, block)

    def followed(folds, x):
        h = np.exp(observed.table_of([(block.fold + k) % 5 for k in folds]) @ x).swapaxes(0, 1)
        return h[:, 1], h.sum(axis=1), h.sum(axis=1).cumsum(axis=0) - h.sum(axis=1) / 2

    own, total, H = followed([1, 2, 3, 4], columns)
    moved, unmoved = (shapes(followed([1, 2], x)[2]).swapaxes(0, 1) for x in (columns, neutral))
    m = np.arange(len(H))[:, None]
    present = (block.high > m) & (np.log(len(observed.sample) / 25) > H)
    exposure = ((block.low + block.high) / 2 - m).clip(0, 1) * present
    cause, chance = block.cause * (block.high <= m + 1) * present, -np.expm1(-total) * present
    A = THETA * H + np.log(np.sinh(THETA * total / 2) / (THETA * total / 2))

    terms, later = np.zeros((2, 5, len(block.first)))
    for k in reversed(range(len(H))):
        allowed = np.vstack([columns[observed.features.free_of(["z1"])], unmoved[k]])
        raw = [*(moved[k] - unmoved[k]), *columns[observed.features.line("z1")]]
        weights = chance[k] * own[k] / total[k]
        net = np.eye(len(weights)) - weights[:, None] * projector(allowed, weights)
        r, twin = raw @ net, (np.log(own[k]) + A[k]) @ net
        fitted = exposure[k] * own[k] * np.exp(-twin)
        stake = r * fitted * THETA
        failures = chance[k] * (exposure[k] @ total[k]) / chance[k].sum()
        hat = projector(np.vstack([columns, r]), failures)
        others = hat - np.diag(hat.diagonal())
        ell = (total[k] * (later + stake / 2)) @ others / (1 - hat.diagonal() * failures)
        terms += r * ((cause[k] == 2) - fitted) + ell * ((cause[k] > 0) - exposure[k] * total[k])
        later += stake
    return terms


def test_the_moments_and_their_variance_follow_the_plain_formula(step_1, exponentials, first_of):
    """No row is extreme and no bin is tiny, since the plain formula has no guard for those."""
    rng = np.random.default_rng(1)
    z = rng.integers(-2, 3, (2, 3000))
    latent, end = exponentials(rng, 3000, TAU) / np.exp(0.4 * z), rng.exponential(4, 3000)
    last = rng.uniform(0.8, 0.801, 3000)  # or equal rows would be merged
    observed = step_1(first_of(*latent, end=end.clip(max=last), z1=z[0], z2=z[1]))
    terms = np.hstack([plain_terms(observed, block) for block in observed.blocks])
    sums, sd = sums_of(observed), np.linalg.norm(terms, axis=1)
    assert_allclose(sums.total @ POINT / sd, terms.sum(axis=1) / sd, atol=0.02)
    variance = np.einsum("irjs,r,s->ij", sums.crossed, POINT, POINT)
    assert_allclose(variance / np.outer(sd, sd), terms @ terms.T / np.outer(sd, sd), atol=0.01)


def test_an_error_in_step_1_has_no_first_order_effect_on_theta(step_1):
    """Each hazard's dependence on z1 is stretched in turn. A plug-in has an elasticity near 1."""
    observed = step_1(crlib.simulate(30_000, tau=TAU, design="binary", censoring=0.2, seed=1))

    def log_theta(risk, factor, debiased):
        wrong, stretch = replace(observed), np.ones_like(observed.table)
        stretch[risk, :, 1:] = factor
        vars(wrong)["held_out"] = [table * stretch for table in observed.held_out]
        total = sums_of(wrong, debiased).total[1:4].sum(axis=0)
        return np.log(-total[0] / (total[1:5] @ TRUE.mixture))

    def elasticity(risk, debiased=True):
        return abs(log_theta(risk, 1.05, debiased) - log_theta(risk, 0.95, debiased)) / 0.1

    assert max(elasticity(0), elasticity(1)) < 0.1 and elasticity(0, debiased=False) > 0.5


@pytest.mark.parametrize("design", [{}, {"rounding": 6}, {"entry": 0.5}], ids=str)
def test_at_the_truth_the_statistic_has_its_chi_squared_law(step_1, design):
    statistics = []
    for seed in range(30):
        data = crlib.simulate(1500, tau=TAU, seed=seed, **design)
        roles = {"entry": "entry"} if "entry" in data else {}
        sums = sums_of(step_1(data, **roles))
        statistics.append(Equation.of([sums], 0).only(np.arange(4))(TRUE.mixture).anderson_rubin)
    assert kstest(statistics, chi2(4).cdf).pvalue > 0.001
    assert np.mean(statistics) < 4 + 3 * np.sqrt(8 / 30)


def test_a_familys_mixture_has_nearly_its_slope(family, textbook):
    H, (phi, _), theta = np.linspace(0.05, 2, 40), textbook[family.name], family.theta(0.3)
    low, middle, high = (phi(np.exp(-H - step), theta, np) for step in (-1e-4, 0, 1e-4))
    slope = (high - 2 * middle + low) / (high - low) * 2e4  # Φ''/Φ'
    found = Generators(family, H).member(0.3).mixture @ shape_slopes(H)
    assert_allclose(found * H, slope * H, atol=0.05)
