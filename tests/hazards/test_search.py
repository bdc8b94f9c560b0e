"""The search in step 1's residuals, against plain score tests."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import crlib
from crlib.hazards import observed, search


@pytest.fixture(scope="module")
def jumping(first_of):
    rng = np.random.default_rng(0)
    z1, z2 = rng.normal(size=(2, 4000))
    rates = np.exp([1.5 * (z1 > 0.4), 0.5 * z2])
    return first_of(*rng.exponential(1 / rates), z1=z1, z2=z2)


def test_running_sums_give_each_cuts_score_test(monkeypatch):
    monkeypatch.setattr(search, "FEWEST_EXPECTED", 0)
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 30)
    counts = rng.poisson(np.exp(3 + x + 0.5 * (x > 0.2)))
    null = sm.GLM(counts, np.vander(x, 3), sm.families.Poisson()).fit()
    expected = [null.score_test(exog_extra=1.0 * (x[:, None] > cut))[0] for cut in x[:-1]]
    found = search._jump_statistics(counts - null.mu, null.mu, 2)
    assert_allclose(found, np.ravel(expected), rtol=1e-5)


def test_a_jump_is_found_at_its_place_and_with_its_size(step_1, jumping):
    found = step_1(jumping)
    (jump,) = (term for term in found.features.terms if term.kind == "jump")
    assert found.finished and found.added == (jump.label,) and jump.uses == ("z1",)
    assert jump.factors[0].knots[0] == pytest.approx(0.4, abs=0.03)
    sizes = found.table[..., found.features.where(x is jump for x in found.features.terms)]
    assert_allclose(sizes.mean(axis=1).ravel(), [1.5, 0], atol=0.3)


def test_a_search_that_is_cut_short_says_so(step_1, jumping, monkeypatch):
    monkeypatch.setattr(observed, "MOST_ADDED", 0)
    assert not step_1(jumping).finished


@pytest.mark.parametrize("design", ["paper", "proportional", "accelerated", "crossing"])
def test_it_seldom_adds_to_smooth_hazards(step_1, design):
    tables = [crlib.simulate(2000, design=design, seed=seed) for seed in range(5)]
    assert sum(bool(step_1(x, *{"x"} & set(x)).added) for x in tables) <= 1


def test_clusters_that_share_a_frailty_are_not_taken_for_jumps(step_1, first_of):
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(50), 80)
    z1, shared = rng.normal(size=(2, 50))[:, cluster]
    latent = rng.exponential(size=(2, len(cluster))) / np.exp([0.5 * z1 + shared, shared])
    data = first_of(*latent, z1=z1, cluster=cluster)
    assert step_1(data).added and not step_1(data, cluster="cluster").added
