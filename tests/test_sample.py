import numpy as np
import pandas as pd
import pytest

import crlib
from crlib.sample import Sample


def sample_of(z, weights=None):
    return Sample(np.arange(len(z)) + 1.0, np.ones(len(z), int), {"z1": z}, weights=weights)


@pytest.mark.parametrize("period", [2, 3, 8, 20])
@pytest.mark.parametrize("rows", [500 * 120, 499 * 120 + 1])
def test_thinning_meets_every_group_of_a_table_that_repeats_itself(period, rows):
    part = sample_of(np.arange(rows) % period).thinned(500)
    shares = np.bincount(part.covariates["z1"], part.counts, period) / part.counts.sum()
    np.testing.assert_allclose(shares, 1 / period, atol=0.25 / period)


def test_thinning_finds_the_few_rows_that_hold_most_of_the_weight():
    rng = np.random.default_rng(1)
    z, weights = rng.normal(size=20_000), np.ones(20_000)
    weights[np.argsort(z)[-5:]] = 10_000
    part = sample_of(z, weights).thinned(500)
    found = np.average(part.covariates["z1"], weights=part.counts)
    assert found == pytest.approx(np.average(z, weights=weights), abs=0.1)


def test_a_table_of_expected_counts_gives_the_true_tau():
    """Frank's copula with exponential marginals. Each time has eight rows."""
    theta, times, tables = 5.0, np.geomspace(0.002, 1, 499), []
    for z1, z2 in np.ndindex(2, 2):
        generator = -np.log(
            np.expm1(-theta * np.exp(-np.outer([1 + 2 * z1, 1 + 2 * z2], times))) / np.expm1(-theta)
        )
        survival = -np.log1p(np.exp(-generator.sum(axis=0)) * np.expm1(-theta)) / theta
        rises = np.diff(generator, prepend=0)
        failures = -np.diff(survival, prepend=1) * rises / rises.sum(axis=0)
        for time, cause, share in [
            (times, 1, failures[0]),
            (times, 2, failures[1]),
            ([2], 0, survival[-1]),
        ]:
            tables.append(pd.DataFrame(dict(time=time, cause=cause, z1=z1, z2=z2, n=1e6 * share)))
    table = pd.concat(tables).round({"n": 0})
    fit = crlib.fit(table, copula="frank", weights="n", diagnostics=False)
    assert fit["theta"].item() == pytest.approx(theta, abs=0.02)
