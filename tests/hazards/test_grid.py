"""Rounded times: each reading recovers data rounded that way, and small changes change little."""

import json

import numpy as np
import pandas as pd
import pytest

import crlib

STEP = 0.3
ROUND = {"up": np.ceil, "nearest": np.round, "down": np.floor}


def fitted_to(table, **options):
    return crlib.fit(table, copula="clayton", diagnostics=False, **options)


def tau(table):
    return fitted_to(table)["tau"].item()


def survival_error(table, ties):
    """The largest error in a typical subject's latent survival, whose rates are 0.5 and 1."""
    fit = fitted_to(table, ties=ties)
    t = np.array([0.45, 0.75, 1.2])
    found = crlib.predict(fit, {"z1": [0], "z2": [0]}, t)["survival"].squeeze()
    return float(abs(found - np.exp(-np.outer([0.5, 1], t))).max())


@pytest.fixture(scope="module")
def large():
    return crlib.simulate(15_000, seed=31).to_pandas()


@pytest.fixture(scope="module")
def periods(simulated):
    number = np.ceil(simulated["time"] / 0.25)
    return simulated.assign(time=number.clip(upper=10), cause=simulated["cause"] * (number <= 10))


@pytest.fixture(scope="module")
def clean(periods):
    return tau(periods)


@pytest.mark.parametrize("truth", ROUND)
def test_only_the_true_rounding_recovers_the_curves(large, truth):
    rounded = large.assign(time=STEP * ROUND[truth](large["time"] / STEP))
    errors = {ties: survival_error(rounded, ties) for ties in ROUND}
    assert errors.pop(truth) < 0.025 < min(errors.values())


def test_in_whole_periods_censored_rows_survive_their_last(large):
    last = np.random.default_rng(0).geometric(0.35, len(large))
    number = np.ceil(large["time"] / STEP)
    seen = large.assign(time=STEP * np.minimum(number, last), cause=large.cause * (number <= last))
    assert survival_error(seen, "periods") < 0.035 < survival_error(seen, "up")


def test_rounded_censoring_lies_within_its_interval():
    data = crlib.simulate(15_000, seed=32, censoring=0.5).to_pandas()
    seen = data.assign(time=STEP * np.ceil(data["time"] / STEP))
    assert survival_error(seen, "up") < 0.04 < survival_error(seen, "periods")


@pytest.mark.parametrize("ties", ["up", "nearest"])
def test_auto_tells_up_from_nearest(table, ties):
    fit = fitted_to(table.assign(time=0.25 * ROUND[ties](table["time"] / 0.25)))
    assert fit.attrs["ties"] == ties and json.loads(fit.attrs["settings"])["grid"]["step"] == 0.25


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_arithmetic_error_leaves_ties_tied(periods, clean, precision):
    born = np.random.default_rng(0).uniform(1, 9, len(periods)).astype(precision)
    subtracted = (born + (periods["time"] / 7).astype(precision)) - born
    assert tau(periods.assign(time=subtracted)) == pytest.approx(clean, abs=1e-4)


@pytest.mark.parametrize(("value", "typed"), [(1, 0.01), (1, 0.9), (2, 2.1), (5, 4.5), (1, 0)])
def test_a_mistyped_time_changes_little(periods, clean, value, typed):
    changed = periods.copy()
    changed.loc[((changed["time"] == value) & (changed["cause"] > 0)).idxmax(), "time"] = typed
    assert tau(changed) == pytest.approx(clean, abs=0.005)


def test_censored_rows_in_a_capped_period_act_by_degrees(table):
    failed = table[table["cause"] > 0]
    capped = failed.assign(time=np.ceil(failed["time"] / 0.25).clip(upper=4))
    survivors = capped.query("time == 4").assign(cause=0)
    more = [pd.concat([capped, survivors[:k]]) for k in (0, 1, 2, 10)]
    assert np.ptp([tau(each) for each in more]) < 0.01
    fit = crlib.fit(capped, copula="clayton")
    assert json.loads(fit.attrs["settings"])["grid"]["cap"] == 4 and fit["t"].max() < 4
