"""Tables that would give a wrong number are refused, and ordinary ones like them are not."""

import numpy as np
import pandas as pd
import pytest

import crlib

ROWS = 1200


@pytest.fixture
def spells(table):
    """In whole periods, with follow-up ending after nine."""
    periods = np.ceil(table["time"][:ROWS] * 8)
    cause = table["cause"][:ROWS] * (periods <= 9)
    return table[:ROWS].assign(time=periods.clip(upper=9), cause=cause)


def is_fitted(table, **roles):
    named = {"z1": "z1", "z2": "z2", "tau": 0, "form": "proportional", "diagnostics": False}
    return crlib.fit(table, **named | roles)["converged"].item()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (lambda z: z, [-99]),
        (lambda z: z, [-9]),
        (lambda z: z, [-1]),
        (lambda z: z.astype("float32"), [999.9]),
        (lambda z: (50 + 20 * z).round(), [998, 999]),
        (lambda z: np.exp(10 + 2 * z).round(), [-1]),
        (lambda z: 1 + (z > 0), [9]),
    ],
)
def test_codes_for_an_unknown_covariate(table, values, codes):
    x = values(table["z1"])
    x[7:107] = np.resize(codes, 100).astype(x.dtype)
    with pytest.raises(crlib.DataError, match="'z1' .*placeholder.* at row 7 .* and 99 more"):
        crlib.fit(table.assign(z1=x))


@pytest.mark.parametrize("code", [99, 999, 99_999])
def test_a_code_for_an_unknown_time_of_censoring(table, code):
    with pytest.raises(crlib.DataError, match=f"'time' .*placeholder.*{code}"):
        crlib.fit(table.assign(time=table["time"].where(table["cause"] > 0, code)))


def test_a_calendars_first_day_for_an_unknown_start(table):
    began = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.index, "D")
    dated = table.assign(
        a=began.where(table.index != 7, "1900-01-01"), b=began + pd.Timedelta(days=9)
    )
    with pytest.raises(crlib.DataError, match="'a' .*placeholder.* at row 7"):
        crlib.fit(dated, start="a", end="b")


@pytest.mark.parametrize("role", ["controls", "sampling_weights"])
@pytest.mark.parametrize("wild", [[5e3], [5e3, 5e3, 6e3]])
def test_rows_that_outweigh_the_rest(table, role, wild):
    x = np.random.default_rng(0).uniform(1, 3, len(table))
    x[7 : 7 + len(wild)] = wild
    with pytest.raises(crlib.DataError, match="'x' has a (value|weight) far too large at row 7"):
        crlib.fit(table.assign(x=x), **{role: "x"})


def test_skewed_capped_and_rare_values_are_ordinary(spells):
    rng = np.random.default_rng(0)
    controls = {
        "income": rng.lognormal(10, 1.5, ROWS),
        "capped": rng.lognormal(11, 0.7, ROWS).round().clip(max=99_999),
        "dose": rng.exponential(50, ROWS) * (rng.random(ROWS) < 0.03),
        "opinion": rng.integers(-1, 2, ROWS),
        "tablets": rng.choice([0, 1, 3, 9], ROWS),
    }
    table = spells.assign(**controls, w=rng.lognormal(0, 1, ROWS))
    assert is_fitted(table, controls=list(controls), sampling_weights="w")


@pytest.mark.parametrize("whole_periods", [False, True])
def test_one_row_for_each_cause(table, spells, whole_periods):
    rows = spells if whole_periods else table
    stacked = pd.concat([rows.assign(cause=k * (rows["cause"] == k)) for k in (1, 2)])
    with pytest.raises(crlib.DataError, match="comes in 2 rows.*a row for each cause"):
        crlib.fit(stacked.sample(frac=1, random_state=0))


def test_repeated_sorted_and_counted_rows_are_ordinary(spells):
    coarse = spells.assign(z1=spells["z1"] > 0, z2=spells["z2"] > 0)
    counts = coarse.value_counts(["z1", "z2", "time", "cause"]).sort_index(ascending=[1, 1, 1, 0])
    assert is_fitted(counts.reset_index(), weights="count")
    assert is_fitted(pd.concat([spells, spells]).sort_values(["time", "cause"], ascending=[1, 0]))
    late = np.random.default_rng(0).integers(0, 4, ROWS)
    assert is_fitted(spells.assign(late=late, time=spells["time"] + late), entry="late")


@pytest.fixture
def periods(spells):
    rows = spells.loc[spells.index.repeat(spells["time"])].rename_axis("person").reset_index()
    stop = rows.groupby("person").cumcount() + 1
    return rows.assign(since=stop - 1, time=stop, cause=rows["cause"] * (stop == rows["time"]))


@pytest.mark.parametrize("entry", [None, "since"])
@pytest.mark.parametrize(
    "change",
    [lambda x: x.assign(z1=x.z1 > 0, z2=x.z2 > 0), lambda x: x.sample(frac=1, random_state=0)],
    ids=["coarse", "shuffled"],
)
def test_person_periods_with_no_id(periods, change, entry):
    with pytest.raises(crlib.DataError, match="look like episodes.*option id"):
        crlib.fit(change(periods), entry=entry)


def test_episodes_that_only_their_times_connect(table):
    rows = table.assign(z1=table["z1"] > 0, z2=table["z2"] > 0, since=table["time"] / 2)
    first = rows.assign(since=0.0, time=rows["since"], cause=0)
    with pytest.raises(crlib.DataError, match="starts where it ends.*option id"):
        crlib.fit(pd.concat([first, rows]), entry="since")


def test_late_entry_among_episodes_must_be_named(periods):
    late = periods[(periods["person"] % 9 > 0) | (periods["time"] > 1)]
    for use in (crlib.fit, crlib.prepare):
        with pytest.raises(crlib.DataError, match="If 'tstart' holds the starts"):
            use(late.rename(columns={"since": "tstart"}), id="person")
    with pytest.raises(crlib.DataError, match="a longer episode.*option entry"):
        crlib.fit(late, id="person")
    with pytest.raises(crlib.DataError, match="late first episode.*options entry and time"):
        crlib.fit(late.rename(columns={"time": "until"}), id="person", start="since", end="until")
    assert is_fitted(late, id="person", entry="since")
