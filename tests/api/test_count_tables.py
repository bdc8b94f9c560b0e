"""Tables of expected counts have no sampling noise, so they show small biases."""

import numpy as np
import pandas as pd
import pytest

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table
from crlib.sieve.estimate import Sieve

THETA = 5.0
FRANK = (
    lambda s: -np.log(np.expm1(-THETA * s) / np.expm1(-THETA)),
    lambda u: -np.log1p(np.exp(-u) * np.expm1(-THETA)) / THETA,
)
OPPOSED_CLAYTON = (lambda s: 1 - s**0.6, lambda u: np.maximum(1 - u, 0) ** (1 / 0.6))
JOE = (
    lambda s: -np.log1p(-((1 - s) ** THETA)),
    lambda u: 1 - (-np.expm1(-u)) ** (1 / THETA),
)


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


@pytest.mark.parametrize("group", [0, 1])
@pytest.mark.parametrize(("name", "copula"), [("frank", FRANK), ("joe", JOE)])
def test_a_group_that_is_censored_early_leaves_no_bias(name, copula, group):
    times = np.geomspace(0.002, 1, 999)
    table, stop = expected_counts(times, copula), times[780]
    late = (table["z1"] == group) & (table["time"] > stop)
    table = table.assign(time=table["time"].mask(late, stop), cause=table["cause"].mask(late, 0))
    fit = crlib.fit(table, copula=name, weights="n", diagnostics=False)
    assert fit["tau"].item() == pytest.approx(crlib.family(name).tau(THETA), abs=0.002)


def test_rows_beyond_reach_are_left_out_of_the_mixture_as_of_the_moments():
    table, joe = expected_counts(np.geomspace(0.002, 1, 499), JOE), crlib.family("joe")
    sieve = Sieve(check_table(table, Roles.of(weights="n")).sorted())
    sieve.reference.furthest = 1.0  # a sample that had this limit would be too small to tell
    found = sieve.estimate(joe, 0.95, {}).solution.theta
    assert joe.tau(found) == pytest.approx(joe.tau(THETA), abs=0.002)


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
