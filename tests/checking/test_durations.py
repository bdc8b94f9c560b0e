import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import crlib
from crlib.checking.roles import Roles
from crlib.checking.table import check_table

START = pd.to_datetime(["2020-04-03", "2020-01-31", "2019-12-01"])
END = pd.to_datetime(["2020-05-03", "2020-03-01", "2020-12-02"])
DAYS = [30, 30, 367]
OTHERS = {"cause": [1, 2, 0], "z1": [0, 1, 5], "z2": [2, 0, 1]}


def between(start, end, **more):
    roles = {"entry": "entry"} if "entry" in more else {}
    roles["date_format"] = more.pop("date_format", None)
    table = {"a": start, "b": end, **OTHERS, **more}
    return check_table(table, Roles.of(start="a", end="b", **roles))


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 00:00", "%d%b%Y", "%B %d, %Y", "%Y%m%d"],
)
def test_dates_in_text(spelling):
    found = between(START.strftime(spelling), END.strftime(spelling))
    assert list(found.time) == DAYS and found.unit == "days"


@pytest.mark.parametrize(
    "kind",
    [
        lambda x: x,
        lambda x: x.date,
        lambda x: x.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda x: x.strftime("%Y%m%d").astype(int),
    ],
)
def test_stored_dates(kind):
    assert list(between(kind(START), kind(END)).time) == DAYS


def test_entry_as_a_date_or_a_span():
    dated = between(START, END, entry=["2020-04-13", "2015-01-01", "2019-12-02"])
    spans = between(START, END, entry=pd.to_timedelta([10, 0, 1], "D"))
    assert list(dated.entry) == list(spans.entry) == [10, 0, 1]


def test_a_date_that_reads_two_ways_needs_its_format():
    start, end = ["03/04/2020", "01/01/2020", "02/01/2020"], ["04/04/2020"] * 3
    with pytest.raises(
        crlib.DataError, match="'a' has a date that reads two ways at row 0.*date_format"
    ):
        between(start, end)
    assert between(start, end, date_format="%d/%m/%Y").time[0] == 1
    assert between(start, end, date_format="%m/%d/%Y").time[0] == 31


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (["13/01/2019", "01/13/2019", "01/01/2019"], "the month first at row 1"),
        (["13/01/19", "14/01/19", "15/01/19"], "without its century at row 0"),
        (["2019-01-01", "2019-13-01", "2019-01-03"], "not a date at row 1"),
        (["2019-01-01", "2019-01-02", "May"], "not a date at row 2"),
        (["13/01/2019", datetime.datetime(2019, 2, 1), "14/01/2019"], "stored date among"),
        (["2019-01-01", "2021-01-01", "2019-01-01"], "'b' has an end before 'a' at row 1"),
    ],
)
def test_bad_dates_are_located(start, message):
    with pytest.raises(crlib.DataError, match=message):
        between(np.array(start, object), END)


@pytest.mark.parametrize(
    "kind", [lambda x: x, lambda x: x.astype(str), lambda x: x.to_pytimedelta()]
)
def test_time_spans_are_days(kind):
    found = check_table({"time": kind(pd.to_timedelta([36, 6, 48], "h")), **OTHERS}, Roles.of())
    assert list(found.time) == [1.5, 0.25, 2] and found.unit == "days"


def test_a_span_and_a_number_are_not_mixed():
    table = {"time": END - START, "late": [1, 2, 3], **OTHERS}
    with pytest.raises(crlib.DataError, match="units may differ"):
        check_table(table, Roles.of(entry="late"))


def test_a_fit_on_spans_states_its_unit_and_predicts_at_spans(table, fitted):
    fit = crlib.fit(table.assign(time=pd.to_timedelta(table["time"], "D")))
    assert_allclose(fit["tau"], fitted["tau"][0], atol=1e-4)
    assert "are in days" in crlib.summary(fit)
    assert list(crlib.predict(fit, table[:1], pd.to_timedelta([12], "h"))["t"]) == [0.5]
    with pytest.raises(ValueError, match="Give numbers"):
        crlib.predict(fitted, table[:1], np.timedelta64(1, "D"))


@pytest.mark.parametrize("kind", [pl.from_pandas, lambda x: pl.from_pandas(x).lazy(), pa.table])
def test_polars_and_arrow_tables(table, kind):
    table = table.assign(
        time=pd.to_timedelta(table["time"], "D"), g=pd.Categorical(table.index % 2)
    )
    table["g"] = table["g"].cat.rename_categories(["1", "2"])
    expected, found = (check_table(x, Roles.of(controls="g")) for x in (table, kind(table)))
    assert found.levels == expected.levels == {"g": ["1", "2"]}
    assert_allclose(found.time, expected.time)
    assert (
        len(crlib.prepare(kind(table.assign(z1=table.z1.shift())), drop_missing=True)["table"])
        == 2999
    )


def test_integer_column_names(table, fitted):
    numbered = table[["z1", "time", "cause", "z2"]].set_axis(range(4), axis=1)
    fit = crlib.fit(**crlib.prepare(numbered, time=1, cause=2, z1=0, z2=3))
    found, expected = crlib.predict(fit, numbered[:2], 1), crlib.predict(fitted, table[:2], 1)
    assert_allclose(found["survival"][0], expected["survival"][0])
