"""Bands must hold away from the typical subject, and where τ is all but unknown."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
DESIGN = {"design": "accelerated", "tau": 0.3, "n": 5000, "seed": 3}
THETA = 2 * 0.3 / (1 - 0.3)


def durations(z1, z2, x):
    """The design's two log durations."""
    return norm(0.3 - 0.5 * z1 - 0.7 * x, 0.9), norm(0.2 - 0.5 * z2 - 0.5 * x, 1.1)


def inside(ends, truth):
    return ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).values


@pytest.fixture(scope="module")
def fits():
    tables = (crlib.simulate(**DESIGN, replication=k) for k in range(6))
    return [crlib.fit(rows, controls="x", diagnostics=False) for rows in tables]


def predicted(fits, z1, x, t):
    """Risk 1's latent chance of failing and its incidence: each truth, with each fit's band."""
    subject, (first, second) = {"z1": [z1], "z2": [0.0], "x": [x]}, durations(z1, 0.0, x)

    def density(u):  # Clayton's first sub-density, in log time
        pi = (first.sf(u) ** -THETA + second.sf(u) ** -THETA - 1) ** (-1 / THETA)
        return first.pdf(u) * (pi / first.sf(u)) ** (1 + THETA)

    found = [crlib.predict(fit, subject, t).sel(risk=1).squeeze() for fit in fits]
    yield first.cdf(np.log(t)), [1 - one["survival_ci"][::-1] for one in found]
    yield quad(density, -10, np.log(t))[0], [one["incidence_ci"] for one in found]


@pytest.mark.parametrize(("z1", "x"), [(-0.5, -0.5), (0.5, 1.0)], ids=["low", "high"])
def test_they_hold_for_a_subject_whose_risk_is_not_typical(fits, z1, x):
    for truth, bands in predicted(fits, z1, x, 0.8):
        assert sum(inside(ends, truth) for ends in bands) >= 5


@pytest.mark.parametrize(
    ("z1", "x", "t"), [(-1.0, -0.8, 0.4), (-1.2, -1.5, 0.15)], ids=["1 in 175", "1 in 100,000"]
)
def test_they_come_near_a_very_low_risk_and_never_understate_it(fits, z1, x, t):
    """Shrinkage pulls such a risk up, so a band often lies just above it."""
    for truth, bands in predicted(fits, z1, x, t):
        assert all(low < truth + 0.003 and truth < high < truth + 0.015 for low, high in bands)


def test_a_study_counts_the_bands_of_its_own_subjects():
    design = DESIGN | {"n": 200}  # so few that the study takes every row
    rows = crlib.simulate(**design, replication=0).to_pandas()
    t = np.quantile(rows["time"], [0.05, 0.25, 0.5, 0.75, 0.9], method="inverted_cdf")
    both = durations(*(rows[[name]].values for name in ("z1", "z2", "x")))
    truth = np.array([one.sf(np.log(t)) for one in both])
    study = crlib.monte_carlo(**design, replications=1, method="sieve", level=0.5).squeeze()
    fit = crlib.fit(rows, controls="x", copula="clayton", level=0.5, diagnostics=False)
    half = inside(crlib.predict(fit, rows, t)["survival_ci"][0], truth)
    assert abs(half.mean() - half[truth > 0.97].mean()) > 0.02  # or a mix-up would pass
    assert study["covered"] == pytest.approx(half.mean(), abs=0.005)
    assert study["covered_rare"] == pytest.approx(half[truth > 0.97].mean(), abs=0.005)


@pytest.mark.parametrize("replication", range(3))
def test_without_information_they_reach_the_curves_at_both_ends_of_the_interval(replication):
    data = crlib.simulate(2000, design="binary", beta=0, seed=1, replication=replication)

    def curves(**assumed):
        fit = crlib.fit(data, z2=None, copula="clayton", diagnostics=False, **assumed)
        return fit, crlib.predict(fit, {"z1": [0]}, [0.3, 0.8]).squeeze()

    fit, found = curves()
    assert not fit["identified"].item()
    for tau in np.clip(fit["tau_ci"].values[0], -0.85, 0.95):
        ends = found["survival_ci"] + [-0.01, 0.01]  # the reach is exact only to first order
        assert inside(ends, curves(tau=tau)[1]["survival"]).all()


@pytest.mark.parametrize("size", [20, 200])
def test_a_group_with_no_failures_of_a_cause_keeps_a_wide_band(table, size):
    table["ward"] = np.where(table.index < size, "small", "large")
    table.loc[(table["ward"] == "small") & (table["cause"] == 1), "cause"] = 2
    fit = crlib.fit(table, controls="ward", diagnostics=False)
    found = crlib.predict(fit, {"z1": [0], "z2": [0], "ward": ["small"]}, 2).sel(risk=1).squeeze()
    most = 1 - 0.05 ** (1 / size)  # the exact binomial limit after no failures
    assert found["incidence_ci"][0] < 0.1 * most and found["incidence_ci"][1] > 0.8 * most
    assert found["survival_ci"][0] < 1 - 0.8 * most


def test_they_widen_after_a_groups_follow_up_ends(table):
    table["cohort"] = np.where(table.index % 2, "new", "old")
    cut = (table["cohort"] == "new") & (table["time"] > 0.2)
    table.loc[cut, ["time", "cause"]] = 0.2, 0
    fit = crlib.fit(table, controls="cohort", diagnostics=False)
    found = crlib.predict(fit, {"z1": [0, 0], "z2": [0, 0], "cohort": ["old", "new"]}, [0.15, 1])
    assert found["extrapolated"].values.tolist() == [[False, False], [False, True]]
    for name in ("survival_ci", "incidence_ci"):
        old, new = found[name].diff("bound").squeeze().transpose("obs", "t", "risk").values
        assert np.all(new[0] < 1.5 * old[0]) and np.all(new[1] > 2.5 * old[1])
    change = crlib.contrast(fit, {"cohort": "old"}, {"cohort": "new"}, [1])
    assert change["survival_difference_ci"].diff("bound").min() > 0.4


def test_they_are_narrow_before_anybody_has_failed(table, fitted):
    found = crlib.predict(fitted, {"z1": [0], "z2": [0]}, table["time"].min() / 10)
    assert found["incidence_ci"].max() < 0.01 and found["survival_ci"].min() > 0.99
