"""A path of covariates is read as one subject, however it is written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crlib

ROLES = {"id": "id", "z1": "z1", "z2": None, "tau": 0.3, "diagnostics": False}
PATH = pd.DataFrame({"id": 5, "entry": [0, 0.4], "time": [0.4, 2], "z1": [0, 1]})


@pytest.fixture(scope="module")
def reform():
    return crlib.simulate(800, design="reform", seed=2).to_pandas()


@pytest.fixture(scope="module")
def fit(reform):
    return crlib.fit(reform, entry="entry", **ROLES)


def survival(fit, rows, t=(0.3, 1)):
    return crlib.predict(fit, rows, t)["survival"].values


def test_a_first_episode_of_no_length_never_holds(reform, fit):
    empty = reform[reform["entry"] == 0].assign(time=0.0, cause=0, z1=1)
    found = crlib.fit(pd.concat([empty, reform]), entry="entry", **ROLES)
    assert_allclose(survival(found, PATH), survival(fit, PATH))


def test_a_path_in_the_index_or_in_capitals(fit):
    for rows in (PATH.set_index(["id", "entry", "time"]), PATH.rename(columns=str.upper)):
        assert_allclose(survival(fit, rows), survival(fit, PATH), strict=True)


@pytest.mark.parametrize(
    "names", [("who", "from", "to"), ("who", "tstart", "tstop"), ("id", "from", "time")]
)
def test_a_path_under_other_names_is_refused(fit, names):
    with pytest.raises(crlib.DataError, match=f"'{names[1]}'"):
        survival(fit, PATH.set_axis([*names, "z1"], axis=1))


def test_subjects_with_other_columns_are_no_path(fit):
    rows = pd.DataFrame({"z1": [0, 1], "name": ["Ann", "Bo"], "age": [30, 41], "weight": [60, 80]})
    assert_allclose(survival(fit, rows), survival(fit, rows[["z1"]]), strict=True)


@pytest.mark.parametrize("end", ["9999-12-31", None])
def test_a_dated_path_may_have_an_open_end(reform, end):
    a, b = (
        pd.Timestamp("2021-01-01") + pd.to_timedelta(100 * reform[x], "D")
        for x in ("entry", "time")
    )
    fit = crlib.fit(reform[["id", "cause", "z1"]].assign(a=a, b=b), start="a", end="b", **ROLES)
    rows = {"id": [5, 5], "z1": [0, 1], "a": ["2021-01-01", "2021-02-10"]}
    found, expected = (
        survival(fit, rows | {"b": ["2021-02-10", x]}, [30, 100]) for x in (end, "2021-12-01")
    )
    assert_allclose(found, expected)
    assert not np.allclose(found, survival(fit, {"z1": [0]}, [30, 100]))
