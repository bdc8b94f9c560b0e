"""The free generator, against its definition: (1 − s) a' is a cubic in s, and Φ' = exp(a)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

import crlib
from crlib.copulas.free import CLAYTON, integrated, shape_slopes, shapes, tau_of
from crlib.copulas.table import HAZARDS

H = np.array([0.003, 0.05, 0.4, 1.3, 4.0])
MIXTURES = [[0.5, 0, 0, 0], [0, 3, 0, 0], [0, 0, 0, 2], [0.2, 1, 4, 0.5], [0, -0.2, -0.6, -0.1]]


def slope(H, mixture):
    s = np.exp(-H)
    cubics = [s**3, s**2 * (1 - s), 2 * s * (1 - s) ** 2, (1 - s) ** 3]
    return np.dot(mixture, cubics) / (1 - s)


def solved(mixture):
    """r = Φ/Φ' obeys r' = 1 − a' r, and 1 − τ = 4 ∫ r exp(−2H). Returns both, as functions of H."""
    start = 1e-7
    return solve_ivp(
        lambda H, y: [1 - slope(H, mixture) * y[0], 4 * y[0] * np.exp(-2 * H)],
        (start, 40),
        [start / (1 + mixture[0]), 0],
        method="LSODA",
        rtol=1e-10,
        atol=1e-14,
        dense_output=True,
    ).sol


@pytest.mark.parametrize("mixture", MIXTURES)
def test_shapes_are_the_integrals_of_their_slopes(mixture):
    assert_allclose(mixture @ shape_slopes(H), slope(H, mixture), rtol=1e-12)
    expected = [quad(slope, a, b, (mixture,))[0] for a, b in zip(H, H[1:])]
    assert_allclose(np.diff(mixture @ shapes(H)), expected, rtol=1e-8)


@pytest.mark.parametrize("mixture", MIXTURES)
def test_tau_and_the_generator_solve_their_differential_equation(mixture):
    solution, inner = solved(mixture), (HAZARDS > 1e-3) & (HAZARDS < 4)
    assert tau_of(np.array(mixture))[0] == pytest.approx(1 - solution(40)[1], abs=1e-4)
    _, w = integrated(mixture @ shapes(HAZARDS))
    assert_allclose((w * HAZARDS)[inner], solution(HAZARDS[inner])[0], rtol=1e-3)


def test_the_gradient_of_tau():
    mixture = np.array(MIXTURES[3])
    lacking = [[solved(mixture + x)(40)[1] for x in (-step, step)] for step in 1e-3 * np.eye(4)]
    assert_allclose(tau_of(mixture)[1], np.subtract(*np.transpose(lacking)) / 2e-3, rtol=5e-3)


@pytest.mark.parametrize("theta", [-0.5, 0.5, 4.0, 18.0])
def test_a_level_slope_is_claytons(theta):
    assert tau_of(theta * CLAYTON)[0] == pytest.approx(theta / (theta + 2), abs=1e-4)
    log_phi, _ = integrated(theta * HAZARDS)
    inner = HAZARDS < 4
    assert_allclose(log_phi[inner], np.log(np.expm1(theta * HAZARDS[inner]) / theta), atol=5e-3)


@pytest.mark.parametrize("tau", [-0.3, 0.5, 0.9])
def test_before_a_fit_it_is_claytons(tau):
    s, theta = np.array([0.7, 0.8, 0.99]), 2 * tau / (1 - tau)
    expected = (s**-theta + s[::-1] ** -theta - 1) ** (-1 / theta)
    assert_allclose(crlib.family("free").cdf(s, s[::-1], tau), expected, rtol=5e-5)
