import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table
from crlib.sieve import spells, terms
from crlib.sieve.bases import Rows
from crlib.sieve.estimate import Sieve
from crlib.sieve.likelihood import Likelihood
from crlib.sieve.newton import maximise
from crlib.sieve.problem import Problem
from crlib.sieve.profile import critical_value
from crlib.sieve.scores import score_products
from crlib.sieve.splines import spline


def solved(family, **design):
    data = crlib.simulate(500, copula=family.name, tau=0.25, seed=9, **design).to_pandas()
    rng = np.random.default_rng(0)
    data["x"], data["w"] = rng.normal(size=500), rng.integers(1, 4, 500)
    data["entry"] = data["time"] * rng.choice([0, 0.3], 500)
    sample = check_table(data, Roles.of(controls="x", entry="entry", weights="w")).sorted()
    sieve = Sieve(Problem.of(sample, "up" if design.get("rounding") else "exact"), None, "smooth")
    # Half-way to a Weibull model every hazard rises, so that no guard is at work.
    start = sieve.problem.weibull_start(sieve.likelihood.margins)
    parameters = (start + sieve.baseline.stage.null.parameters) / 2
    parameters[-1] = family.theta(0.25)
    return sieve.problem.sample, sieve.likelihood, parameters


def assert_derivatives(likelihood, parameters, family, curvature=True):
    _, gradient, hessian = likelihood(parameters, family)
    for direction in [
        np.eye(len(parameters))[-1],
        *np.random.default_rng(1).normal(size=(3, len(parameters))),
    ]:
        up, down = (likelihood(parameters + h * direction, family) for h in (1e-6, -1e-6))
        assert (up.value - down.value) / 2e-6 == pytest.approx(gradient @ direction, 1e-5, 1e-4)
        if curvature:
            assert_allclose((up.gradient - down.gradient) / 2e-6, hessian @ direction, 1e-3, 0.1)
    assert_allclose(likelihood(parameters, family, hessian).gradient, gradient)


@pytest.mark.parametrize("design", [{"censoring": 0.2}, {"rounding": 12}])
def test_gradient_and_hessian_match_finite_differences(family, design):
    _, likelihood, parameters = solved(family, **design)
    tilted = likelihood.tilted(lambda theta: (theta**3, 3 * theta**2, 6 * theta))
    assert_derivatives(tilted, parameters, family)


@pytest.mark.parametrize("design", [{"censoring": 0.2}, {"rounding": 12}])
def test_the_free_generators_derivatives_match_finite_differences(design):
    _, likelihood, parameters = solved(crlib.family("frank"), **design)
    likelihood, free = likelihood.with_shape(np.ones(3)), crlib.family("free")
    parameters = np.append(parameters[:-1], [0.4, -0.3, 0.1, 0.25])
    _, gradient, hessian = likelihood(parameters, free)
    for direction in np.eye(len(parameters))[[0, -4, -3, -2, -1]]:
        up, down = (likelihood(parameters + h * direction, free) for h in (1e-4, -1e-4))
        assert (up.value - down.value) / 2e-4 == pytest.approx(gradient @ direction, 1e-3, 0.02)
        # The tables are interpolated, so judge each entry on the scale of a correlation.
        scale = np.sqrt(np.abs(np.diag(hessian) * (direction @ hessian @ direction)))
        error = (up.gradient - down.gradient) / 2e-4 - hessian @ direction
        assert np.abs(error / scale).max() < 0.02


def test_hazards_that_fall_are_costly_and_keep_their_gradient(monkeypatch):
    family = crlib.family("frank")
    _, likelihood, parameters = solved(family)
    # Only censored rows and entries, so that a falling hazard is not impossible.
    likelihood.batches = [batch._replace(cause=0) for batch in likelihood.batches]
    parameters[1] *= -1
    assert_derivatives(likelihood, parameters, family, curvature=False)
    with_cost = likelihood(parameters, family).value
    monkeypatch.setattr(terms, "FALL_COST", 0.0)
    assert likelihood(parameters, family).value > with_cost + 10


def test_value_is_the_numerical_derivative_of_the_joint_survival(family, textbook):
    sample, likelihood, parameters = solved(family, censoring=0.2)
    (phi, inverse), theta = textbook[family.name], parameters[-1]

    def eta(margin, own, t):
        by_time = margin.table(parameters[own]) @ margin.features(Rows(sample.covariates))
        found = np.sum(by_time * margin.times(np.log(np.where(t > 0, t, 1)))[0], axis=0)
        return np.where(t > 0, found, -50)

    def joint(*times):
        etas = map(eta, likelihood.margins, likelihood.risks, times)
        return inverse(sum(phi(np.exp(-np.exp(x)), theta, np) for x in etas), theta, np)

    t, step = sample.time, sample.time * 1e-4
    first = (joint(t - step, t) - joint(t + step, t)) / (2 * step)
    second = (joint(t, t - step) - joint(t, t + step)) / (2 * step)
    rows = np.choose(sample.cause, [joint(t, t), first, second]) / joint(sample.entry, sample.entry)
    found = likelihood(parameters, family).value + likelihood.penalty(parameters)
    assert found == pytest.approx(sample.weights @ np.log(rows), abs=0.01)


def test_score_products_are_those_of_one_subject_at_a_time(monkeypatch):
    monkeypatch.setattr(spells, "FROM_ZERO", 0)  # the anchor belongs to a sample, not a subject
    family = crlib.family("clayton")
    sample, likelihood, parameters = solved(family, censoring=0.2)
    part, expected = sample.take(slice(None, None, 25)), 0

    def unpenalised(rows):
        problem = Problem(rows, Problem.of(sample, "exact").grid, int)
        return problem.likelihood(likelihood.margins, 0 * likelihood.precision)

    for i, count in enumerate(part.weights):
        score = unpenalised(part.take([i]))(parameters, family).gradient / count
        expected = expected + count * np.outer(score, score)
    assert_allclose(score_products(unpenalised(part), parameters, family), expected, 1e-3, 1e-3)


def test_three_risks_have_the_textbook_sub_density(textbook):
    (phi, inverse), theta, etas = textbook["frank"], 3.0, np.array([[-1.0], [-0.3], [-2.0]])

    def joint(shifted):
        return inverse(phi(np.exp(-np.exp(shifted)), theta, np).sum(), theta, np)

    for cause, step in enumerate(1e-5 * np.eye(3)[..., None], start=1):
        found = terms.exact(cause, list(etas), crlib.family("frank"), theta, False).value
        assert np.exp(found) == pytest.approx((joint(etas - step) - joint(etas + step)) / 2e-5)


def test_the_basis_spans_scipys_natural_splines():
    knots, x = (-2.0, -0.5, 0.1, 1.0, 4.0), np.linspace(-2, 4, 50)
    basis, values = spline(knots), [0.3, -1, 2, 0.5, 1]
    coefficients = np.linalg.solve(basis(np.array(knots)).T, values)
    reference = CubicSpline(knots, values, bc_type="natural")
    assert_allclose(coefficients @ basis(x), reference(x), atol=1e-12)
    slopes = basis.slopes @ basis.powers(x)[: basis.slopes.shape[1]]
    assert_allclose(coefficients @ slopes, reference(x, 1), atol=1e-12)


def test_the_interval_ends_where_a_direct_refit_reaches_the_cut_off(table, fitted):
    family, one = crlib.family("clayton"), fitted.sel(copula="clayton")
    sample = check_table(table, Roles.of()).sorted()
    likelihood = Sieve(Problem.of(sample, "exact"), None, "smooth")._maximum(family)[1]
    best = maximise(likelihood, family, one["parameters"].values, tolerance=1e-8)
    assert best.theta == pytest.approx(one["theta"].item(), abs=1e-3)
    for end in one["theta_ci"].values:
        start = np.append(best.parameters[:-1], end)
        fall = best.value - maximise(likelihood, family, start, tolerance=1e-8, free=False).value
        assert 2 * fall == pytest.approx(3.8415, abs=0.03)


@pytest.mark.parametrize("distance", [0.0, 0.7, 1.5, 3.0])
def test_the_cut_off_near_a_boundary_has_its_level(distance):
    x = np.random.default_rng(2).normal(distance, size=400_000)
    statistic = (x - distance) ** 2 - np.minimum(x, 0) ** 2
    assert np.mean(statistic <= critical_value(0.95, distance)) == pytest.approx(0.95, abs=0.002)


@pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
def test_a_large_fixed_basis_needs_few_passes(monkeypatch):
    passes, evaluate = [], Likelihood.__call__

    def counted(*arguments):
        passes.append(1)
        assert len(passes) < 250
        return evaluate(*arguments)

    monkeypatch.setattr(Likelihood, "__call__", counted)
    data = crlib.simulate(20_000, design="curved", seed=7)
    assert crlib.fit(data, basis=(9, 7), diagnostics=False)["converged"].item()
