import numpy as np
import pytest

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
