"""Dates, time spans and running spells give the curves that their durations give."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import crlib

START = pd.to_datetime(["2020-04-03", "2020-01-31", "2019-12-01"])
END = pd.to_datetime(["2020-05-03", "2020-03-01", "2020-12-02"])
DAYS = [30, 30, 367]
FIRST = pd.PeriodIndex(["2019-01", "2019-10", "2020-01", "2020-07", "2019-04", "2020-10"], freq="M")
MONTHS = np.array([3, 6, 24, 3, 9, 12])


def between(start, end, **more):
    """A table of failures, and the arguments that go with it."""
    table = {"a": start, "b": end, "cause": np.arange(len(start)) % 2 + 1}
    table |= {name: more.pop(name) for name in ("cause", "late") if name in more}
    return {
        "table": table,
        "start": "a",
        "end": "b",
        "entry": "late" * ("late" in table) or None,
    } | more


def assert_lasts(data, days, late=None):
    """Kaplan–Meier's curves then step at the same times, by the same amounts."""
    t = np.add.outer(np.unique(days), [-1e-6, 1e-6]).ravel()
    plain = {"time": days, "cause": data["table"]["cause"], "late": late or np.zeros(len(days))}
    expected = crlib.copula_graphic(plain, tau=0, t=t, entry="late")
    assert_allclose(crlib.copula_graphic(**data, tau=0, t=t)["survival"], expected["survival"])


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 00:00", "%d%b%Y", "%B %d, %Y", "%Y%m%d"],
)
def test_dates_in_text(spelling):
    assert_lasts(between(START.strftime(spelling), END.strftime(spelling)), DAYS)


@pytest.mark.parametrize(
    "kind",
    [
        lambda x: x,
        lambda x: x.date,
        lambda x: pd.array(x.date, "date32[pyarrow]"),
        lambda x: x.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda x: x.strftime("%Y%m%d").astype(int),
    ],
)
def test_stored_dates(kind):
    assert_lasts(between(kind(START), kind(END)), DAYS)


def test_entry_as_a_date_or_a_span():
    for late in (["2020-06-02", "2015-01-01", "2020-01-10"], pd.to_timedelta([60, 0, 40], "D")):
        assert_lasts(
            between(START, END.insert(0, END[2])[[0, 2, 3]], late=late), [243, 30, 367], [60, 0, 40]
        )


def test_a_date_that_reads_two_ways_needs_its_format():
    start, end = ["03/04/2020", "01/01/2020", "02/01/2020"], ["04/04/2020"] * 3
    with pytest.raises(
        crlib.DataError, match="'a' has a date that reads two ways at row 0.*date_format"
    ):
        crlib.prepare(**between(start, end), z1=None, z2=None)
    assert_lasts(between(start, end, date_format="%d/%m/%Y"), [1, 94, 93])
    assert_lasts(between(start, end, date_format="%m/%d/%Y"), [31, 94, 63])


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
        crlib.copula_graphic(**between(np.array(start, object), END), tau=0)


@pytest.mark.parametrize(
    "kind", [lambda x: x, lambda x: x.astype(str), lambda x: x.to_pytimedelta()]
)
def test_time_spans_are_days(kind):
    table = {"time": kind(pd.to_timedelta([36, 6, 48], "h")), "cause": [1, 2, 1]}
    assert_lasts({"table": table}, [1.5, 0.25, 2])


def test_a_span_and_a_number_are_not_mixed():
    table = {"time": END - START, "late": [1, 2, 3], "cause": [1, 2, 1]}
    with pytest.raises(crlib.DataError, match="units may differ"):
        crlib.copula_graphic(table, tau=0, entry="late")


def test_a_fit_on_spans_states_its_unit_and_predicts_at_spans(table, fitted):
    spans = table.assign(time=pd.to_timedelta(table["time"], "D"))
    fit = crlib.fit(spans, copula="clayton", diagnostics=False)
    assert_allclose(fit["tau"], fitted["tau"][0], atol=1e-4)
    assert fit.attrs["time_unit"] == "days"
    assert list(crlib.predict(fit, table[:1], pd.to_timedelta([12], "h"))["t"]) == [0.5]
    with pytest.raises(ValueError, match="Give numbers"):
        crlib.predict(fitted, table[:1], np.timedelta64(1, "D"))


@pytest.mark.parametrize("kind", [pl.DataFrame, pl.LazyFrame, pa.table])
def test_spans_and_zones_in_polars_and_arrow_tables(kind):
    cause, zoned = (
        [1, 2, 1],
        [x.tz_localize("Asia/Tokyo").to_pydatetime().tolist() for x in (START, END)],
    )
    table = kind(
        {
            "a": zoned[0],
            "b": zoned[1],
            "time": (END - START).to_pytimedelta().tolist(),
            "cause": cause,
        }
    )
    expected = crlib.copula_graphic({"time": DAYS, "cause": cause}, tau=0)
    for roles in ({}, {"start": "a", "end": "b"}):
        assert crlib.copula_graphic(table, tau=0, **roles).equals(expected)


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
            for form in ("%Y-%m", "%m/%Y", "%b %Y", "%Ym%m", "%YQ%q", "%Yq%q", "%Y-Q%q", "%Y Q%q")
        ),
    ],
)
def test_months_are_equally_long(spelt):
    assert_lasts(between(spelt(FIRST), spelt(FIRST + MONTHS)), MONTHS * 365.25 / 12)


@pytest.mark.parametrize("blank", [None, "", "9999-12-31", "31/12/9999", "2999-12-31", 99991231])
def test_running_spells_are_censored_when_follow_up_ends(blank):
    starts = ["2020-01-01"] * 4 + ["2020-01-27", "2020-01-01"]
    ends = ["2020-01-03", "2020-01-05", "2020-01-04", "2020-01-09", blank, blank]
    data = between(starts, ends, cause=[1, 2, 1, 2, 0, 0])
    with pytest.raises(crlib.DataError, match="still running.*follow_up_end"):
        crlib.copula_graphic(**data, tau=0)
    assert_lasts(data | {"follow_up_end": "2020-02-01"}, [2, 4, 3, 8, 5, 31])
    with pytest.raises(crlib.DataError, match="after follow-up ended at row 3"):
        crlib.copula_graphic(**data, tau=0, follow_up_end="2020-01-06")


def test_only_a_failure_with_no_end_is_missing():
    causes, ends = (
        ["job", "ill", "job", "ill", "censored", None],
        [2001, None, 2002, 2004, None, None],
    )
    data = between([2000] * 6, ends, cause=causes, follow_up_end=2005)
    found = crlib.prepare(**data, z1=None, z2=None, risk1="job", risk2="ill", drop_missing=True)[
        "table"
    ]
    assert "Dropped 1 of 6" in found.attrs["notes"][1]
    assert_lasts(data | {"table": found}, [1, 2, 4, 5, 5])


def test_time_zones():
    start, days, hours = pd.to_datetime(["2021-03-01"] * 3), [2, 40, 33], np.array([1, 2, 3])
    berlin = [x.tz_localize("Europe/Berlin") for x in (start, start + pd.to_timedelta(days, "D"))]
    assert_lasts(between(*berlin), days)  # across a change to summer time
    later = (berlin[0] + pd.to_timedelta(hours, "h")).tz_convert("Asia/Tokyo")
    assert_lasts(between(berlin[0].astype(str), later.astype(str)), hours / 24)
    for plain in (start, start.astype(str)):
        with pytest.raises(crlib.DataError, match="'a' has a time with no time zone"):
            crlib.copula_graphic(**between(plain, berlin[1]), tau=0)
