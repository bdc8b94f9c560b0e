"""Tables of expected counts have no sampling noise, so they show small biases."""

import numpy as np
import pandas as pd
import pytest

import crlib

THETA = 5.0
FRANK = (
    lambda s: -np.log(np.expm1(-THETA * s) / np.expm1(-THETA)),
    lambda u: -np.log1p(np.exp(-u) * np.expm1(-THETA)) / THETA,
)
OPPOSED_CLAYTON = (lambda s: 1 - s**0.6, lambda u: np.maximum(1 - u, 0) ** (1 / 0.6))


def expected_counts(times, copula=FRANK):
    """With exponential marginals. All who outlast the times are censored at once."""
    tables = []
    for z1, z2 in np.ndindex(2, 2):
        latent = np.exp(-np.outer([1 + 2 * z1, 1 + 2 * z2], times))
        generator = copula[0](latent)
        survival = copula[1](generator.sum(axis=0))
        rises = np.diff(generator, prepend=0)
        first, second = -np.diff(survival, prepend=1) * rises / rises.sum(axis=0)
        for time, cause, share in [(times, 1, first), (times, 2, second), ([2], 0, survival[-1])]:
            tables.append(pd.DataFrame(dict(time=time, cause=cause, z1=z1, z2=z2, n=1e6 * share)))
    return pd.concat(tables).round({"n": 0}).query("n > 0")


def test_heavy_rows_and_a_repeating_order_leave_no_bias():
    table = expected_counts(np.geomspace(0.002, 1, 499))
    fit = crlib.fit(table, copula="frank", weights="n", diagnostics=False)
    assert fit["theta"].item() == pytest.approx(THETA, abs=0.008)


def test_covariates_stay_relevant_when_whole_groups_die_out():
    table = expected_counts(np.geomspace(0.002, 2, 500), OPPOSED_CLAYTON)
    fit = crlib.fit(table, weights="n", diagnostics=False)
    assert fit["identified"] and (fit["relevance_p"] < 1e-9).all()
    assert fit["theta"].item() == pytest.approx(-0.6, abs=0.01)


def test_the_free_generator_is_found_when_clusters_are_large():
    table, rng = expected_counts(np.linspace(0.04, 1, 25)), np.random.default_rng(1)
    firms = pd.concat([table.assign(firm=k, n=rng.poisson(table["n"] / 50)) for k in range(50)])
    options = {"weights": "n", "cluster": "firm", "diagnostics": False}
    fit = crlib.fit(firms.query("n > 0"), copula="free", **options)
    truth = crlib.copulas.family("frank").tau(THETA)
    np.testing.assert_allclose(fit["tau_ci"], truth, atol=0.02)
