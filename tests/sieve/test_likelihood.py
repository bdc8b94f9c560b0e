import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import crlib
from crlib.api.table import check_table
from crlib.sieve.problem import Problem
from crlib.sieve.profile import at_theta, critical_value
from crlib.sieve.splines import spline


def solved(family, **design):
    data = crlib.simulate(500, copula=family.name, tau=0.25, seed=9, **design).to_pandas()
    rng = np.random.default_rng(0)
    data["x"], data["w"] = rng.normal(size=500), rng.integers(1, 4, 500)
    data["entry"] = data["time"] * rng.choice([0, 0.3], 500)
    sample = check_table(data, "time", "cause", "z1", "z2", "x", None, "entry", "w").sorted()
    problem = Problem(sample, "up" if design.get("rounding") else "exact")
    margins = problem.margins(((4, 3), (3, 3)))
    parameters = problem.first_fit(margins, family, free=False).parameters
    parameters[-1] = family.theta(0.25)
    return sample, problem.likelihood(margins), parameters


@pytest.mark.parametrize("design", [{"censoring": 0.2}, {"rounding": 12}])
def test_gradient_and_hessian_match_finite_differences(family, design):
    _, likelihood, parameters = solved(family, **design)
    _, gradient, hessian = likelihood(parameters, family)
    for direction in [
        np.eye(len(parameters))[-1],
        *np.random.default_rng(1).normal(size=(3, len(parameters))),
    ]:
        up, down = (likelihood(parameters + h * direction, family) for h in (1e-6, -1e-6))
        assert (up.value - down.value) / 2e-6 == pytest.approx(gradient @ direction, 1e-5, 1e-4)
        assert_allclose((up.gradient - down.gradient) / 2e-6, hessian @ direction, 1e-5, 1e-3)
    assert_allclose(likelihood(parameters, family, hessian).gradient, gradient)


def test_value_is_the_numerical_derivative_of_the_joint_survival(family, textbook):
    sample, likelihood, parameters = solved(family, censoring=0.2)
    (phi, inverse), theta = textbook[family.name], parameters[-1]

    def joint(*times):
        etas = [
            margin.factors(np.log(np.maximum(t, 1e-300)), sample.covariates, 500).eta(
                parameters[own]
            )
            for margin, own, t in zip(likelihood.margins, likelihood.risks, times)
        ]
        return inverse(sum(phi(np.exp(-np.exp(eta)), theta, np) for eta in etas), theta, np)

    t, step = sample.time, sample.time * 1e-4
    first = (joint(t - step, t) - joint(t + step, t)) / (2 * step)
    second = (joint(t, t - step) - joint(t, t + step)) / (2 * step)
    rows = np.choose(sample.cause, [joint(t, t), first, second]) / joint(sample.entry, sample.entry)
    found = likelihood(parameters, family).value - likelihood.penalty(parameters).value
    assert found == pytest.approx(sample.weights @ np.log(rows), abs=1e-3)


def test_the_basis_spans_scipys_natural_splines():
    knots, x = (-2.0, -0.5, 0.1, 1.0, 4.0), np.linspace(-2, 4, 50)
    basis, values = spline(knots), [0.3, -1, 2, 0.5, 1]
    coefficients = np.linalg.solve(basis(np.array(knots)).T, values)
    reference = CubicSpline(knots, values, bc_type="natural")
    assert_allclose(coefficients @ basis(x), reference(x), atol=1e-12)
    assert_allclose(coefficients @ basis.derivative(x), reference(x, 1), atol=1e-12)


def test_the_interval_ends_where_a_direct_refit_reaches_the_cut_off(table, fitted):
    family = crlib.family("clayton")
    problem = Problem(check_table(table, "time", "cause", "z1", "z2").sorted(), "exact")
    one = fitted.sel(copula="clayton")
    margins = problem.margins(tuple(map(tuple, one["basis_size"].values)))
    best = problem.first_fit(margins, family, tolerance=1e-8)
    for end in one["theta_ci"].values:
        fall = best.value - at_theta(problem.likelihood(margins), family, best, end).value
        assert 2 * fall == pytest.approx(3.8415, abs=0.03)


@pytest.mark.parametrize("distance", [0.0, 0.7, 1.5, 3.0])
def test_the_cut_off_near_a_boundary_has_its_level(distance):
    x = np.random.default_rng(2).normal(distance, size=400_000)
    statistic = (x - distance) ** 2 - np.minimum(x, 0) ** 2
    assert np.mean(statistic <= critical_value(0.95, distance)) == pytest.approx(0.95, abs=0.002)
