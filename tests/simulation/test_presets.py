"""The designs that imitate real data, against hazards and laws written out afresh."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import chisquare, kstest, norm, uniform

import crlib
from crlib.simulation.designs import Design


def spike(t, row):
    return 0.04 if t < row.z1 else 0.34 if t < row.z1 + 1 else 0.1


def weibull(t, rate, shape):
    return rate * shape * t ** (shape - 1)


def log_normal(t, location, spread):
    law = norm(location, spread)
    return law.pdf(np.log(t)) / law.sf(np.log(t)) / t


def season(t, busiest):
    return 1 + 0.8 * np.cos(np.pi * (t - busiest) / 6)


#: Each risk's hazard, at a time and for a row of the table.
HAZARDS = {
    "benefit spike": (spike, lambda t, r: weibull(t / 18, 1, 1.2) / 18),
    "moving spike": (spike, lambda t, r: weibull(t / 18, np.exp(0.6 * r.z2), 1.2) / 18),
    "cut-off": (
        lambda t, r: weibull(t, 0.7 * np.exp(1.5 - 0.03 * r.age - 0.8 * (r.age >= 50)), 1.1),
        lambda t, r: weibull(t, 0.5 * np.exp(0.03 * r.age - 1.5), 1.2),
    ),
    "threshold": (
        lambda t, r: 0.75 * np.exp(r.z1 * (1.5 if r.x > 0 else 0.5)),
        lambda t, r: weibull(t, 0.65 * np.exp(0.4 * r.x), 1.2),
    ),
    "weak": (
        lambda t, r: log_normal(t, 0.2 + 0.25 * r.z1 - 0.5 * r.x1 - 0.3 * r.x2, 0.9),
        lambda t, r: log_normal(t, 0.3 - 0.4 * r.x1 + 0.3 * r.x2, 1.1),
    ),
    "sharp bathtub": (
        lambda t, r: (40 * t * np.exp(-100 * t**2) + 0.05 + t**2 / 9) * np.exp(0.6 * r.z1),
        lambda t, r: weibull(t, 0.3 * np.exp(0.6 * r.z2), 1.1),
    ),
    "seasonal": (
        lambda t, r: 0.04 * season(t, 3) * np.exp(0.6 * r.z1),
        lambda t, r: 0.03 * season(t, 7) * np.exp(0.6 * r.z2),
    ),
    "heaped": (
        lambda t, r: weibull(t / 20, np.exp(0.6 * r.z1), 1.3) / 20,
        lambda t, r: log_normal(t, 3 - 0.5 * r.z2, 0.9),
    ),
}
HAZARDS["known threshold"] = HAZARDS["threshold"]
DESIGNS = [*HAZARDS, "regions"]


def drawn(design, n=20_000, **options):
    return crlib.simulate(n, seed=3, latent=True, design=design, **options).to_pandas()


def copula_hazards(n):
    """Every design draws its copula first, so the paper's exponential margins reveal the draws."""
    paper = drawn("paper", n)
    return 0.5 * paper.t1 * np.exp(paper.z1), paper.t2 * np.exp(paper.z2)


@pytest.mark.parametrize("design", HAZARDS)
def test_latent_times_are_where_the_integrated_hazard_meets_the_copula(design):
    data = drawn(design, 12)
    for hazard, times, expected in zip(HAZARDS[design], (data.t1, data.t2), copula_hazards(12)):
        found = []
        for t, row in zip(times, data.itertuples()):
            jumps = [x for x in (row.z1, row.z1 + 1) if hazard is spike and x < t]
            found.append(quad(hazard, 0, t, (row,), points=jumps or None, epsabs=1e-10)[0])
        assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_cumulative_hazard_and_its_inverse_agree_far_into_both_tails(design):
    H, chosen = np.geomspace(1e-14, 300, 20_000), Design(design)
    for marginal, z in zip(chosen.marginals, chosen.centre):
        assert_allclose(marginal.hazard(marginal.time(H, z), z), H, rtol=1e-11)


@pytest.mark.parametrize("design", DESIGNS)
def test_true_log_hazards_hold_for_each_row(design):
    chosen, family = Design(design), crlib.family("clayton")
    sample = chosen.draw(12, family, family.theta(0.2), np.random.default_rng(3))
    data = drawn(design, 12)
    for risk, (times, expected) in enumerate(zip((data.t1, data.t2), copula_hazards(12))):
        found = chosen.log_hazard(risk, sample.covariates, times.to_numpy())
        assert_allclose(np.exp(np.diag(found)), expected)


@pytest.mark.parametrize("design", ["benefit spike", "cut-off", "regions", "weak"])
def test_the_typical_subject_occurs(design):
    chosen = Design(design)
    columns = chosen.draw(20_000, crlib.family("clayton"), 1, np.random.default_rng(3)).covariates
    near = [abs(columns[name] - x) < 0.2 for name, x in chosen.typical_controls.items()]
    assert np.all([columns["z1"] == chosen.centre[0], *near], axis=0).any()
    assert "z2" not in columns


def test_covariates_follow_their_laws():
    assert drawn("benefit spike").z1.value_counts(normalize=True).to_dict() == pytest.approx(
        {6: 0.5, 12: 0.5}, abs=0.02
    )
    assert kstest(drawn("moving spike").z1, uniform(4, 12).cdf).pvalue > 1e-3
    data = drawn("cut-off")
    assert kstest(data.age, uniform(35, 27).cdf).pvalue > 1e-3
    assert_array_equal(data.z1, data.age >= 50)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_the_reform_comes_to_half_the_regions_in_half_the_years(correlation):
    data = drawn("regions", correlation=correlation)
    counts = pd.crosstab(data.region, data.year)
    assert counts.shape == (12, 6) and chisquare(counts, axis=None).pvalue > 1e-3
    assert_array_equal(data.z1, (data.region >= "r07") & (data.year >= "y4"))


def test_regions_years_and_the_reform_add_on_the_log_hazard():
    data = drawn("regions", 2000)
    columns = pd.get_dummies(data[["z1", "region", "year"]]).to_numpy(float)
    risks = zip((data.t1**1.1, data.t2**1.2), copula_hazards(2000), (0.9, 0))
    for baseline, H, effect in risks:
        fitted = np.linalg.lstsq(columns, np.log(H / baseline))[0]
        assert_allclose(columns @ fitted, np.log(H / baseline), atol=1e-9)
        assert fitted[0] == pytest.approx(effect, abs=1e-9)
        assert np.ptp(fitted[1:13]) > 0.3 and np.ptp(fitted[13:]) > 0.3


@pytest.mark.parametrize(
    ("design", "shift"), [("weak", 0.25), ("cut-off", 0.8 / 1.1), ("regions", -0.9 / 1.1)]
)
def test_beta_zero_takes_the_effect_of_z1_away(design, shift):
    data, without = drawn(design, 200), drawn(design, 200, beta=0)
    assert_allclose(np.log(data.t1 / without.t1), shift * data.z1, atol=1e-12)
    assert_array_equal(data.t2, without.t2)


@pytest.mark.parametrize("design", ["benefit spike", "moving spike"])
def test_the_study_ends_in_month_30(design):
    data, months = drawn(design), drawn(design, rounding=30)
    first = np.minimum(data.t1, data.t2)
    assert_array_equal(data.time, np.minimum(first, 30))
    assert_array_equal(data.cause == 0, first > 30)
    assert_array_equal(months.time, np.ceil(data.time))
    assert_array_equal(months.cause, data.cause)


def test_censoring_is_the_share_lost_before_the_study_ends():
    data = drawn("moving spike", 200_000, censoring=0.3, tau=0.8)
    assert ((data.cause == 0) & (data.time < 30)).mean() == pytest.approx(0.3, abs=0.004)


def test_heaping_moves_two_times_in_five_to_the_nearest_quarter():
    data = drawn("heaped")
    first, grid = np.minimum(data.t1, data.t2).to_numpy(), np.arange(3, 900, 3)
    moved = data.time != first
    assert_array_equal(data.time[moved], grid[abs(first[moved, None] - grid).argmin(axis=1)])
    for half in (data.cause == 1, data.z1 > 0, first > np.median(first)):
        assert_allclose(moved.groupby(half).mean(), 0.4, atol=0.02)


def test_heaping_leaves_every_exit_after_its_entry():
    data = drawn("heaped", entry=0.8)
    assert (data.time > data.entry).all()
