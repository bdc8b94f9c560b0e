"""Where time is cut, and how the rows are dealt into folds and followed through the bins."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import crlib
from crlib.hazards import blocks, grid
from crlib.hazards.bins import cut
from crlib.hazards.paths import Paths


@pytest.fixture
def binned(sample_of):
    return lambda table, **roles: cut(*grid.read(sample_of(table, **roles), "auto"))


@pytest.fixture
def dealt(sample_of):
    def deal(table, **roles):
        sample, steps = grid.read(sample_of(table, **roles), "auto")
        bins, spells = cut(sample, steps)
        return blocks.deal(sample, spells, bins.trust)

    return deal


def test_a_bin_holds_its_failures_and_the_rise_in_nelson_and_aalens_hazard(binned):
    data = crlib.simulate(3000, entry=0.5, censoring=0.2, seed=1).to_pandas()
    bins, _ = binned(data, entry="entry")
    failed = data[data["cause"] > 0]
    times, which = failed[["time"]].values, pd.cut(failed["time"], bins.edges)
    at_risk = ((data["entry"].values < times) & (times <= data["time"].values)).sum(axis=1)
    assert_allclose(bins.hazard, pd.Series(1 / at_risk).groupby(which.values).sum(), rtol=0.02)
    assert_allclose(bins.failures, pd.crosstab(failed["cause"], which))


def test_positions_do_not_depend_on_the_scale_of_time(binned):
    data = crlib.simulate(2000, seed=2).to_pandas()
    (bins, spells), (cubed, same) = binned(data), binned(data.assign(time=data["time"] ** 3))
    assert_allclose(cubed.edges, bins.edges**3)
    assert_allclose([same.low, same.high], [spells.low, spells.high])


def test_each_period_of_a_short_grid_is_a_bin(binned):
    time = np.repeat(np.arange(1.0, 42), 60)
    rng = np.random.default_rng(4)
    cause = rng.integers(1, 3, len(time)) * (time < 41)
    bins, _ = binned({"time": time, "cause": cause, "z1": rng.standard_normal(len(time))})
    assert_allclose(bins.edges, np.arange(41))


@pytest.mark.parametrize(("rate", "shares"), [(0.5, [0.25, 0.25, 0.5]), (0.02, [1, 1, 1])])
def test_the_first_bin_is_cut_again_unless_a_risk_is_rare(binned, rate, shares):
    counts = binned(crlib.simulate(3000, rate=(rate, 1), seed=3))[0].failures.sum(axis=0)
    assert counts[:3] / counts[4] == pytest.approx(shares, abs=0.02)


@pytest.mark.parametrize("date", [0.21, 0.34, 0.55])
def test_a_bin_ends_where_a_group_leaves_or_enters(binned, date):
    data = crlib.simulate(3000, design="binary", seed=3).to_pandas()
    group, later = data["z1"] == 1, data["time"] > date
    lost = group & later
    leaving = data.assign(time=data["time"].mask(lost, date), cause=data["cause"].mask(lost, 0))
    entering = data.assign(entry=date * group)[later | ~group]
    for rows, roles in [(leaving, {}), (entering, {"entry": "entry"})]:
        edges = binned(rows, **roles)[0].edges
        nearest, failures = edges[abs(edges - date).argmin()], rows["time"][rows["cause"] > 0]
        assert failures.between(*sorted([date, nearest])).sum() <= 1


def test_many_failures_at_one_exact_time_have_a_bin_to_themselves(binned, table):
    struck = (table["time"] > 0.5) & (table.index % 5 == 0)
    table.loc[struck, ["time", "cause"]] = 0.5, 2
    bins, _ = binned(table)
    assert list(bins.failures[:, list(bins.edges).index(0.5) - 1]) == [0, struck.sum()]


def test_rows_censored_in_the_first_period_leave_after_an_entry_that_all_share(binned, table):
    table["time"] = np.ceil(table["time"] / 0.4)
    first = (table["time"] == 1) & (table["cause"] == 0)
    aged = table.assign(time=table["time"] + 50, entry=50.0)
    (bins, spells), (later, same) = binned(table), binned(aged, entry="entry")
    assert first.sum() > 100 and (same.low > same.entry)[same.cause == 0].all()
    assert_allclose([same.low, same.high], [spells.low, spells.high])
    assert_allclose(later.hazard, bins.hazard)


def test_a_rounded_failure_is_exposed_for_its_expected_time(dealt):
    first = dealt(crlib.simulate(2000, rounding=5, seed=2))[0].bins()[0]
    expected = quad(lambda t: t * 1.7 * np.exp(-1.7 * t), 0, 1)[0] / -np.expm1(-1.7)
    assert len(first.failed) > 20
    assert_allclose(first.lived(1.7)[first.failed], expected)


def test_every_row_is_dealt_once_and_a_cluster_stays_in_one_fold(dealt, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 200)
    data = crlib.simulate(2000, cluster=8, seed=3)
    found = dealt(data, cluster="cluster")
    assert sorted(np.concatenate([x.covariates["z1"] for x in found])) == sorted(data["z1"].values)
    assert [len(set(x.cluster)) for x in found] == [25] * 10
    assert list(np.bincount([x.fold for x in found])) == [2] * 5


def test_a_row_that_counts_many_is_shared_out_as_its_subjects_would_be(dealt, table):
    found = dealt(table.assign(count=50.0), weights="count")
    rows = pd.concat(pd.Series(x.weights, x.covariates["z1"]) for x in found)
    assert_allclose(rows.groupby(level=0).sum(), 50)
    assert rows.var() == pytest.approx(50 * 0.2 * 0.8, rel=0.05)  # the binomial's


def test_sums_along_paths_are_those_of_a_grouped_table():
    rng = np.random.default_rng(0)
    subject, amounts = np.sort(rng.integers(0, 30, 100)), pd.Series(rng.normal(size=100))
    paths = Paths(np.diff(subject, prepend=-1) > 0, np.zeros(100))
    grouped = amounts.groupby(subject)
    assert_allclose(paths.carried(amounts.values), grouped.cumsum() - amounts, atol=1e-12)
    later = grouped.transform("sum") - grouped.cumsum()
    assert_allclose(paths.carried(amounts.values, backwards=True), later, atol=1e-12)
