"""Calendar time, and labels that must stay with their values."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table

pytestmark = pytest.mark.filterwarnings("error::crlib.CodingWarning")
OTHERS = {"cause": [1, 2, 1, 2, 0, 0], "z1": [0, 1, 5, 2, 3, 3], "z2": [2, 0, 1, 7, 7, 4]}
FIRST = pd.PeriodIndex(["2019-01", "2019-10", "2020-01", "2020-07", "2019-04", "2020-10"], freq="M")
MONTHS = np.array([3, 6, 24, 3, 9, 12])
LONG = 30_000_000_000_000_001


def between(start, end, **roles):
    return check_table({"a": start, "b": end, **OTHERS}, Roles.of(start="a", end="b", **roles))


@pytest.mark.parametrize(
    "spelt",
    [
        lambda x: x,
        lambda x: x.asfreq("Q"),
        lambda x: x.to_timestamp() + pd.Timedelta(days=14),
        lambda x: x.to_timestamp(how="end").normalize(),
        lambda x: x.strftime("%Y%m").astype(int),
        *(
            lambda x, form=form: x.strftime(form)
            for form in ("%Y-%m", "%m/%Y", "%b %Y", "%Ym%m", "%YQ%q")
        ),
    ],
)
def test_months_are_equally_long(spelt):
    found = between(spelt(FIRST), spelt(FIRST + MONTHS))
    assert_allclose(found.time, MONTHS * 365.25 / 12)
    assert found.monthly and found.time[0] == found.time[3]


@pytest.mark.parametrize("blank", [None, "", "9999-12-31", "31/12/9999", "2999-12-31", 99991231])
def test_running_spells_are_censored_when_follow_up_ends(blank):
    ends = ["2020-01-03", "2020-01-05", "2020-01-04", "2020-01-09", blank, blank]
    with pytest.raises(crlib.DataError, match="still running.*follow_up_end"):
        between(["2020-01-01"] * 6, ends)
    found = between(["2020-01-01"] * 6, ends, follow_up_end="2020-02-01")
    assert list(found.time) == [2, 4, 3, 8, 31, 31]
    with pytest.raises(crlib.DataError, match="after follow-up ended at row 3"):
        between(["2020-01-01"] * 6, ends, follow_up_end="2020-01-06")


def test_only_a_failure_with_no_end_is_missing():
    table = pd.DataFrame(OTHERS).assign(a=2000.0, b=[2001, np.nan, 2002, 2004, np.nan, np.nan])
    table["cause"] = ["job", "ill", "job", "ill", "censored", None]
    roles = {"start": "a", "end": "b", "risk1": "job", "risk2": "ill", "follow_up_end": 2005}
    data = crlib.prepare(table, **roles, drop_missing=True)
    assert "Dropped 1 of 6" in data["table"].attrs["notes"][1]
    assert list(check_table(data.pop("table"), Roles.of(**data)).time) == [1, 2, 4, 5, 5]


def test_time_zones():
    start = pd.to_datetime(["2021-03-01"] * 6)
    end = start + pd.to_timedelta([2, 40, 33, 45, 50, 60], "D")
    berlin = [x.tz_localize("Europe/Berlin") for x in (start, end)]
    assert list(between(*berlin).time) == [2, 40, 33, 45, 50, 60]  # across a change to summer time
    later = (berlin[0] + pd.to_timedelta([1, 2, 3, 4, 5, 6], "h")).tz_convert("Asia/Tokyo")
    assert_allclose(between(berlin[0].astype(str), later.astype(str)).time * 24, [1, 2, 3, 4, 5, 6])
    with pytest.warns(crlib.CodingWarning, match="'a' have none.*Europe/Berlin"):
        assert between(start, berlin[1]).time[1] == 40


@pytest.mark.parametrize(("column", "value"), [("time", 9999), ("z1", -99), ("z2", 999.9)])
def test_a_placeholder_is_named(table, column, value):
    table.loc[:4, column] = value
    with pytest.warns(crlib.CodingWarning, match=f"'{column}' has {value}.* in 5 rows"):
        check_table(table, Roles.of())


def test_series_are_matched_by_label(table):
    apart = dict(table.items()) | {"z1": table["z1"].sort_values()}
    assert_allclose(check_table(apart, Roles.of()).covariates["z1"], table["z1"])
    with pytest.warns(crlib.CodingWarning, match="index of 'z1'.*by position"):
        check_table(apart | {"z2": table["z2"].to_numpy()}, Roles.of())


def test_masked_values_are_missing():
    table = OTHERS | {"time": np.ma.masked_equal([1, 2, -9, 4, 5, 6], -9)}
    assert list(crlib.prepare(table, drop_missing=True)["table"].index) == [0, 1, 3, 4, 5]


def test_ordered_levels_keep_their_order():
    dose = pl.Series(["low", "high", "mid"] * 2, dtype=pl.Enum(["low", "mid", "high"]))
    table = pl.DataFrame(OTHERS | {"time": MONTHS, "dose": dose})
    for each in (table, table.to_arrow()):
        assert check_table(each, Roles.of(controls="dose")).levels["dose"] == ["low", "mid", "high"]


@pytest.mark.parametrize("kind", [dict, pl.DataFrame, pa.table])
def test_long_ids_stay_apart_beside_a_missing_one(kind):
    ids = [LONG + k for k in range(5)]
    table = kind(OTHERS | {"time": list(MONTHS), "firm": [*ids, None]})
    assert list(crlib.prepare(table, cluster="firm", drop_missing=True)["table"]["firm"]) == ids


def test_long_ids_that_are_floats_already(table):
    with pytest.warns(crlib.CodingWarning, match="'firm' holds long numbers as floats"):
        check_table(table.assign(firm=1.0 * LONG + table.index), Roles.of(cluster="firm"))


def test_text_becomes_a_measurement_only_with_a_word(table):
    with pytest.warns(crlib.CodingWarning, match="'zip' is stored as text"):
        check_table(table.assign(zip=(table.index % 99).astype(str)), Roles.of(controls="zip"))


def test_a_control_within_another_is_named(table):
    nested = table.assign(town=(table.index % 6).map("abcdef".__getitem__), north=table.index % 2)
    with pytest.warns(crlib.CodingWarning, match="'town' determines the control 'north'"):
        check_table(nested, Roles.of(controls=["north", "town"]))


def test_predictions_keep_their_rows_labels(fitted, tmp_path):
    rows = pd.DataFrame({"z1": [0, 1], "z2": 0}, index=["Ann", "Bo"])
    crlib.save(crlib.predict(fitted, rows, 1), tmp_path / "curves.nc")
    assert list(crlib.load(tmp_path / "curves.nc")["label"]) == ["Ann", "Bo"]
