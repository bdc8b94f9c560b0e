"""The estimate and its confidence set, on linear equations whose answers are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import approx_fprime, minimize
from scipy.stats import chi2

import crlib
from crlib.copulas.free import CLAYTON, shape_slopes, tau_of
from crlib.sieve.cone import best_mixture
from crlib.sieve.confidence import Generators, Profile, Solution
from crlib.sieve.equation import Equation
from crlib.sieve.moments import Sums

H = np.linspace(0.05, 2, 20)
CLAYTONS, FREE = (Generators(crlib.family(name), H) for name in ("clayton", "free"))


def regression(rng, truth, strength, instruments=8, n=500):
    """The terms z (x·mixture − y) of an instrumental regression, (moment, 1 + regressor, row)."""
    z, noise = rng.normal(size=(instruments, n)), rng.normal(size=n)
    x = strength * rng.normal(size=(4, instruments)) @ z + 0.5 * noise + rng.normal(size=(4, n))
    return z[:, None] * np.vstack([-(truth @ x + 2 * noise), x])


def equation_of(terms):
    return Equation(terms.sum(axis=-1), np.einsum("irn,jsn->irjs", terms, terms))


def solved(generators, equation, level=0.95):
    return Solution.of(Profile(generators, [equation], [0.0]), level)


def test_the_statistic_is_anderson_and_rubins_and_the_slopes_give_its_gradient():
    terms, mixture = regression(np.random.default_rng(0), CLAYTON, 0.3), np.array([0.2, 1, 0, 2])

    def statistic(x):
        units = np.append(1, x) @ terms
        return units.sum(axis=1) @ np.linalg.solve(units @ units.T, units.sum(axis=1))

    found = equation_of(terms)(mixture)
    assert found.anderson_rubin == pytest.approx(statistic(mixture), rel=1e-6)
    gradient = 2 * found.value @ found.root @ found.slopes
    assert_allclose(gradient, approx_fprime(mixture, statistic, 1e-7), rtol=1e-4)


def test_the_strength_of_instruments_that_move_nothing_is_chi_squared():
    rng = np.random.default_rng(1)
    each = (equation_of(regression(rng, CLAYTON, 0, n=300)) for _ in range(400))
    strengths = [x.strength(CLAYTON, CLAYTON) for x in each]
    assert np.mean(strengths) == pytest.approx(8, abs=3 * np.sqrt(16 / 400))


def test_the_timing_shifts_a_moment_by_its_size_and_adds_its_square_to_the_variance():
    plain = equation_of(regression(np.random.default_rng(2), CLAYTON, 1, instruments=2))
    timing, squares = np.array([3.0, -2]), np.array([np.eye(2)] * 2)
    found = Equation.of([Sums(plain.total, plain.covariance, squares, timing)], 0)
    assert_allclose((found.total - plain.total)[:, 0], timing)
    assert_allclose((found.covariance - plain.covariance)[:, 0, :, 0], np.outer(timing, timing))


def test_failures_that_were_fitted_and_not_seen_still_count_in_the_variance():
    squares = np.array([np.diag([9.0, 4]), np.diag([1.0, 6])])
    found = Equation.of([Sums(np.zeros((2, 5)), np.zeros((2, 5, 2, 5)), squares, np.zeros(2))], 0)
    assert_allclose(found.covariance[:, 0, :, 0], np.diag([8, 0]), atol=1e-6)


@pytest.mark.parametrize("mixture", [[0.5, 0, 0, 0], [0.1, 0, 3, 0.5], [0, -0.2, -0.9, 0]])
def test_a_mixtures_tau_solves_the_generators_differential_equation(mixture):
    """With w = Φ/Φ', w' = 1 − a'w, and τ = 1 − 4 ∫ w exp(−2H) dH."""

    def slopes(x, y):
        return 1 - mixture @ shape_slopes(x) * y[0], y[0] * np.exp(-2 * x)

    area = solve_ivp(slopes, (1e-9, 20), [0, 0], rtol=1e-9, atol=1e-12).y[1, -1]
    tau, gradient = tau_of(np.array(mixture))
    assert tau == pytest.approx(1 - 4 * area, abs=2e-4)
    assert_allclose(gradient, approx_fprime(mixture, lambda x: tau_of(x)[0], 1e-7), atol=2e-3)


@pytest.mark.parametrize(
    ("truth", "tau", "risks"),
    [
        ([0, 1, 1, 1], 0.3, 2),
        ([0.6, 0, 0, 0], 0.4, 2),
        ([0, 0, 4, 0], 0.5, 2),
        ([0.2, 3, -1, 1], 0.35, 2),
        ([0, 4, 4, 4], 0.7, 2),
        ([0, -0.8, -0.3, 0], -0.25, 2),
        ([0, -0.9, -0.2, -0.2], -0.2, 3),
    ],
)
def test_the_best_mixture_is_as_good_as_a_general_optimisers(truth, tau, risks):
    rng = np.random.default_rng(3)
    equation = equation_of(regression(rng, np.array(truth), 0.3))
    bounds = [(0, 100)] * 4 if tau > 0 else [(0, 0)] + [(-1 / (risks - 1), 0)] * 3
    level = {"type": "eq", "fun": lambda x: tau_of(x)[0] - tau}
    tries = [
        minimize(lambda x: equation(x).anderson_rubin, x, bounds=bounds, constraints=level)
        for x in tau * rng.uniform(0, 2, (4, 4))
    ]
    found, (low, high) = best_mixture(equation, tau, risks, 0 * CLAYTON), np.transpose(bounds)
    assert np.all((low <= found) & (found <= high))
    assert tau_of(found)[0] == pytest.approx(tau, abs=1e-6)
    best = min(x.fun for x in tries if x.success)
    assert equation(found).anderson_rubin == pytest.approx(best, rel=0.002, abs=0.01)


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_with_strong_instruments_the_set_ends_where_the_statistic_has_risen_by_chi_squared(level):
    equation = equation_of(regression(np.random.default_rng(4), CLAYTON, 3, n=5000))
    taus = np.linspace(0.32, 0.35, 3001)
    along = np.array([equation(CLAYTON * 2 * x / (1 - x)).anderson_rubin for x in taus])
    inside = taus[along < along.min() + chi2.ppf(level, 1)]
    found = solved(CLAYTONS, equation, level)
    assert found.estimate.tau == pytest.approx(taus[along.argmin()], abs=3e-5)
    assert_allclose(found.interval, inside[[0, -1]], atol=4e-5)


@pytest.mark.parametrize("strength", [0.01, 0.05, 0.2])
def test_the_conditional_p_value_is_that_of_moreiras_simulated_law(strength):
    rng = np.random.default_rng(5)
    equation = equation_of(regression(rng, CLAYTON, strength))
    profile, given = Profile(CLAYTONS, [equation], [0.0]), equation.strength(CLAYTON, CLAYTON)
    along, across = rng.chisquare(1, 400_000), rng.chisquare(7, 400_000)
    both = along + across
    ratio = (both - given + np.sqrt((both + given) ** 2 - 4 * across * given)) / 2
    for excess in (1, 4, 9):
        found = profile.statistic(1 / 3, profile(1 / 3).statistic - excess)
        assert chi2.sf(found, 1) == pytest.approx(np.mean(ratio > excess), abs=0.003)


@pytest.mark.parametrize(
    ("generators", "truth", "strength"),
    [
        (CLAYTONS, [0, 1, 1, 1], 0.02),
        (CLAYTONS, [0, 1, 1, 1], 0.3),
        (FREE, [0.2, 1, 1, 1], 0.5),
        (FREE, [0.6, 0, 0, 0], 0.5),
    ],
    ids=["weak", "strong", "inside the cone", "on its edge"],
)
def test_the_test_at_the_true_tau_keeps_its_level(generators, truth, strength):
    rng, tau, rejected = np.random.default_rng(6), tau_of(np.array(truth))[0], 0
    for _ in range(60):
        profile = Profile(generators, [equation_of(regression(rng, truth, strength))], [0.0])
        rejected += profile.statistic(tau, profile.estimate(1e-3).statistic) > chi2.ppf(0.8, 1)
    assert 2 <= rejected <= 21  # of 60 at 20%, outside this with a chance of 1 in 500


def test_the_set_ranges_over_the_equations_of_each_unwatched_hazard():
    rng = np.random.default_rng(7)
    each = [equation_of(regression(rng, theta * CLAYTON, 1, instruments=2)) for theta in (0.5, 2)]
    apart = [solved(CLAYTONS, x) for x in each]
    found = Solution.of(Profile(CLAYTONS, each, [0.0, 1.0]), 0.95)
    better = min(range(2), key=lambda k: each[k](apart[k].estimate.mixture).anderson_rubin)
    assert found.estimate.lead == better
    assert found.interval[0] < apart[0].estimate.tau < apart[1].estimate.tau < found.interval[1]
