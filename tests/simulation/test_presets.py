"""The designs that imitate real data, against hazards and laws written out afresh."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import chisquare, kendalltau, ks_2samp, kstest, norm, uniform

import crlib
from crlib.copulas import simulated
from crlib.simulation.designs import Design
from crlib.simulation.population import Population
from crlib.simulation.presets import PRESETS


def spike(t, row):
    return 0.04 if t < row.z1 else 0.34 if t < row.z1 + 1 else 0.1


def weibull(t, rate, shape):
    return rate * shape * t ** (shape - 1)


def log_normal(t, location, spread):
    law = norm(location, spread)
    return law.pdf(np.log(t)) / law.sf(np.log(t)) / t


def plain_first(t, row):
    return weibull(t, 0.5 * np.exp(0.7 * row.z1), 1.3)


def plain_second(t, row):
    return weibull(t, 0.6 * np.exp(0.7 * row.z2), 0.9)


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
    "standard": (plain_first, plain_second),
    "short follow-up": (plain_first, plain_second),
    "unequal pairs": (plain_first, plain_second),
    "own threshold": (
        lambda t, r: weibull(t, 0.35 * np.exp(0.2 * r.z1 + (1.2 if r.z1 > 0.3 else 0)), 1.3),
        plain_second,
    ),
    "control threshold": (
        lambda t, r: weibull(t, 0.5 * np.exp(0.4 * r.x + r.z1 * (0.3 if r.x < 0.2 else 1.1)), 1.3),
        lambda t, r: plain_second(t, r) * np.exp(0.3 * r.x),
    ),
    "three periods": (
        lambda t, r: weibull(t, 0.24 * np.exp(0.7 * r.z1), 0.8),
        lambda t, r: weibull(t, 0.18 * np.exp(0.7 * r.z2), 1.5),
    ),
}
HAZARDS["known threshold"] = HAZARDS["threshold"]
DESIGNS = [*HAZARDS, "regions"]


def drawn(design, n=20_000, **options):
    return crlib.simulate(n, seed=3, latent=True, design=design, **options).to_pandas()


def population(design, copula="clayton", theta=0.5):
    return Population.of(Design(design), simulated(copula), theta)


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
    for marginal, z in chosen.marginals():
        assert_allclose(marginal.hazard(marginal.time(H, z), z), H, rtol=1e-11)


@pytest.mark.parametrize("design", DESIGNS)
def test_true_log_hazards_hold_for_each_row(design):
    chosen = population(design)
    sample = chosen.draw(12, np.random.default_rng(3))
    data = drawn(design, 12)
    for risk, (times, expected) in enumerate(zip((data.t1, data.t2), copula_hazards(12))):
        found = chosen.log_hazards(sample.covariates, times.to_numpy())[risk]
        assert_allclose(np.exp(np.diag(found)), expected)


@pytest.mark.parametrize("design", ["benefit spike", "cut-off", "regions", "weak"])
def test_the_typical_subject_occurs(design):
    chosen = population(design)
    columns = chosen.draw(20_000, np.random.default_rng(3)).covariates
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


def test_three_periods_each_take_about_a_third_of_those_at_risk():
    data = drawn("three periods", tau=0.4)
    first = np.minimum(data.t1, data.t2)
    assert_array_equal(data.time, np.minimum(np.ceil(first), 3))
    assert_array_equal(data.cause == 0, first > 3)
    failing = [(first[first > k] <= k + 1).mean() for k in range(3)]
    assert_allclose(failing, 0.35, atol=0.03)


def test_short_follow_up_censors_three_in_five():
    assert (drawn("short follow-up", tau=0.4).cause == 0).mean() == pytest.approx(0.6, abs=0.02)


def test_the_cohort_is_the_survivors_of_a_population_followed_from_birth():
    rng, n = np.random.default_rng(1), 30_000
    z, entry = rng.standard_normal((2, n)), rng.uniform(65, 80, n)
    H = np.log1p(rng.standard_exponential((2, n)) / rng.gamma(1, size=n))  # Clayton with τ = 1/3
    t = [[86], [90]] * (H * np.exp(-0.7 * z)) ** [[1 / 8], [1 / 6]]
    assert 0.2 < (t.min(axis=0) < 65).mean() < 0.25
    data, alive = drawn("age", tau=1 / 3), t.min(axis=0) > entry
    for name, expected in {"t1": t[0], "t2": t[1], "z1": z[0], "entry": entry}.items():
        assert ks_2samp(data[name], expected[alive]).pvalue > 1e-3
    first = np.minimum(data.t1, data.t2)
    assert_array_equal(data.time, np.minimum(first, data.entry + 15))
    assert_array_equal(data.cause == 0, first > data.entry + 15)


def test_the_cohort_keeps_its_entry_and_takes_censoring():
    sample = population("age").draw(500, np.random.default_rng(3))
    assert (sample.entry >= 65).all() and (sample.time > sample.entry).all()
    truth = population("age").log_hazards(sample.covariates, np.array([86.0]))[0]
    assert_allclose(truth[:, 0], 0.7 * sample.covariates["z1"], atol=1e-12)
    data = drawn("age", 300_000, censoring=0.3)
    lost = (data.cause == 0) & (data.time < data.entry + 15)
    assert lost.mean() == pytest.approx(0.3, abs=0.004)
    with pytest.raises(ValueError, match="fixes entry"):
        drawn("age", entry=0.5)


@pytest.mark.parametrize(
    ("copula", "theta", "frailty"),
    [
        ("clayton", 0.0, lambda rng, n: np.ones(n)),
        ("clayton", 2.0, lambda rng, n: rng.gamma(0.5, 2, n)),
        ("gumbel", 2.0, lambda rng, n: 0.5 / rng.standard_normal(n) ** 2),
        ("inverse gaussian", 2.0, lambda rng, n: rng.wald(1, 0.5, n)),
        ("log-normal", 2.0, lambda rng, n: rng.lognormal(0, 2**0.5, n)),
        ("two-point", 5.0, lambda rng, n: rng.choice([1, 5], n)),
    ],
)
def test_the_frailty_scale_is_a_frailty_model_simulated_directly(copula, theta, frailty):
    rng, n = np.random.default_rng(1), 50_000
    V = frailty(rng, n)
    data = drawn("frailty scale", copula=copula, theta=theta)
    first = 0.5 * data.t1**1.3 * np.exp(0.7 * data.z1)
    second = 0.6 * data.t2**0.9 * np.exp(0.7 * data.z2)
    for found, risks in ((first, 1), (second, 1), (np.minimum(first, second), 2)):
        assert ks_2samp(found, rng.standard_exponential(n) / V / risks).pvalue > 1e-3
    t, design = np.array([0.3, 1, 3]), population("frailty scale", copula, theta)
    survival = np.exp(-np.exp(design.log_hazards({"z1": np.ones(1), "z2": np.ones(1)}, t)[0, 0]))
    assert_allclose(survival, np.exp(-np.outer(0.5 * t**1.3 * np.exp(0.7), V)).mean(1), atol=0.006)


def test_the_frailty_scale_needs_a_frailty():
    with pytest.raises(ValueError, match="no frailty"):
        drawn("frailty scale", copula="gaussian")


def test_true_curves_on_the_frailty_scale_are_the_gamma_frailtys():
    t, theta = np.array([0.3, 1, 3]), 2.0
    given = np.array([0.5 * t**1.3 * np.exp(0.7 * 0.4), 0.6 * t**0.9 * np.exp(-0.7)])
    found = crlib.true_curves(t, (0.4, -1), design="frailty scale", theta=theta)
    base = 1 + theta * given.sum(axis=0)
    assert_allclose(found["survival"], (1 + theta * given) ** (-1 / theta))
    assert_allclose(found["pi"], base ** (-1 / theta))
    assert_allclose(found["pi_z1"], -0.7 * given[0] * base ** (-1 / theta - 1))


def test_the_manual_lists_every_design():
    manual = (Path(__file__).parents[2] / "chapters/designs.md").read_text(encoding="utf-8")
    assert [name for name in PRESETS if f"| `{name}` |" not in manual] == []


def test_only_the_first_of_the_unequal_pairs_is_dependent():
    data = drawn("unequal pairs", tau=0.5)
    shapes = {1: 1.3, 2: 0.9, 3: 1.1}
    H = {j: data[f"t{j}"] ** k * np.exp(0.7 * data[f"z{j}"]) for j, k in shapes.items()}
    taus = [kendalltau(H[j], H[k]).statistic for j, k in ((1, 2), (1, 3), (2, 3))]
    assert_allclose(taus, [0.5, 0, 0], atol=0.015)
    assert kstest(0.4 * H[3], "expon").pvalue > 1e-3
