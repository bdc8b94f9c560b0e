"""Tables of expected counts have no sampling noise, so they show small biases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crlib

pytestmark = pytest.mark.filterwarnings("ignore::crlib.StatisticalWarning")
THETA = 5.0
FRANK = (
    lambda s: -np.log(np.expm1(-THETA * s) / np.expm1(-THETA)),
    lambda u: -np.log1p(np.exp(-u) * np.expm1(-THETA)) / THETA,
)
JOE = (
    lambda s: -np.log1p(-((1 - s) ** THETA)),
    lambda u: 1 - (-np.expm1(-u)) ** (1 / THETA),
)
OPPOSED_CLAYTON = (lambda s: 1 - s**0.6, lambda u: np.maximum(1 - u, 0) ** (1 / 0.6))
#: At τ = 0.4.
CLAYTON = (lambda s: s ** (-4 / 3) - 1, lambda u: (1 + u) ** (-3 / 4))


def fitted_to(counts, **options):
    whole = counts.round({"n": 0}).query("n > 0")
    return crlib.fit(whole, weights="n", diagnostics=False, **options)


def test_heavy_rows_and_a_repeating_order_leave_no_bias(expected_counts):
    fit = fitted_to(expected_counts(np.geomspace(0.002, 1, 499), FRANK), copula=["frank", "free"])
    assert fit["theta"][0] == pytest.approx(THETA, abs=0.008)
    assert fit["tau"][1] == pytest.approx(crlib.family("frank").tau(THETA), abs=0.01)


@pytest.mark.parametrize("group", [0, 1])
@pytest.mark.parametrize(("name", "copula"), [("frank", FRANK), ("joe", JOE)])
def test_a_group_that_is_censored_early_leaves_no_bias(expected_counts, name, copula, group):
    times = np.geomspace(0.002, 1, 999)
    table, stop = expected_counts(times, copula), times[780]
    late = (table["z1"] == group) & (table["time"] > stop)
    table = table.assign(time=table["time"].mask(late, stop), cause=table["cause"].mask(late, 0))
    found = fitted_to(table, copula=name)["tau"].item()
    assert found == pytest.approx(crlib.family(name).tau(THETA), abs=0.002)


def test_covariates_stay_relevant_when_whole_groups_die_out(expected_counts):
    table = expected_counts(np.geomspace(0.002, 2, 500), OPPOSED_CLAYTON)
    fit = fitted_to(table, copula="clayton")
    assert fit["identified"] and (fit["relevance_p"] < 1e-9).all()
    assert fit["theta"].item() == pytest.approx(-0.6, abs=0.03)  # bins smooth over such an end


def test_a_few_huge_clusters_give_intervals_that_hold_tau(expected_counts, holds):
    """The statistic is then flat away from the truth, so only a family's set need be narrow."""
    table, rng = expected_counts(np.linspace(0.04, 1, 25), FRANK), np.random.default_rng(1)
    firms = pd.concat([table.assign(firm=k, n=rng.poisson(table["n"] / 50)) for k in range(50)])
    truth = crlib.family("frank").tau(THETA)
    ends = fitted_to(firms, cluster="firm", copula=["frank", "free"])["tau_ci"]
    assert holds(ends, truth) and holds(ends.sel(copula="frank"), truth, width=0.02)


@pytest.mark.parametrize("each", [10_000, 1_000_000])
@pytest.mark.parametrize("shapes", [(0.8, 1.5), (1.5, 1.5), (1.0, 1.0)], ids=str)
def test_three_long_periods_give_an_interval_that_holds_tau(expected_counts, holds, shapes, each):
    """Unless the shapes are equal, the causes' shares drift within each period.

    The correction leaves a bias of up to 0.005, which only millions of subjects can show.
    """
    times = np.arange(1, 301) / 100
    fine = expected_counts(times, CLAYTON, [[0.15], [0.1]] * times ** np.vstack(shapes), each)
    periods = fine.assign(time=np.ceil(fine["time"]))
    table = periods.groupby(["time", "cause", "z1", "z2"], as_index=False).sum()
    fit = fitted_to(table, copula=["clayton", "free"])
    assert holds(fit["tau_ci"] + np.array([-0.001, 0.001]) * (each > 10_000), 0.4, width=0.3)
    assert fit["tau"][0] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("digits", [9, 1])
def test_a_table_of_counts_equals_its_rows_written_out(table, digits):
    table, options = table[:1000].copy(), {"controls": "x", "copula": "clayton"}
    table["time"], table["x"] = table["time"].round(digits), table.index % 3
    table["n"] = np.random.default_rng(0).integers(0, 4, len(table))
    counted = crlib.fit(table, weights="n", **options)
    rows = crlib.fit(table.loc[table.index.repeat(table["n"])], **options)
    for name in ("tau", "tau_ci", "exclusion_p", "constant_p", "mean_survival_ci", "events"):
        assert_allclose(counted[name], rows[name], atol=1e-6)
    assert_allclose(*(crlib.effects(x)["log_hazard_ratio_ci"] for x in (counted, rows)), atol=1e-6)
