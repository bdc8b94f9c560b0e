"""Values stay with their rows, and levels with their labels."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import crlib

SIX = {"time": [3, 6, 2, 3, 9, 1], "cause": [1, 2, 1, 2, 0, 0], "z1": [0, 1, 5, 2, 3, 3]}
SIX["z2"] = [2, 0, 1, 7, 7, 4]
LONG = 30_000_000_000_000_001


def as_control(table, **roles):
    return crlib.prepare(table, controls="x", **roles)["table"]["x"]


def test_series_are_matched_by_label_or_refused(table):
    apart = dict(table.items()) | {"z1": table["z1"].sort_values()}
    assert_allclose(crlib.prepare(apart)["table"]["z1"], table["z1"])
    for z2 in (table["z2"].to_numpy(), table["z2"].set_axis(table.index + 1)):
        with pytest.raises(crlib.DataError, match="index of 'z1' differs"):
            crlib.fit(apart | {"z2": z2})


def test_masked_values_are_missing():
    table = SIX | {"time": np.ma.masked_equal([1, 2, -9, 4, 5, 6], -9)}
    assert list(crlib.prepare(table, drop_missing=True)["table"].index) == [0, 1, 3, 4, 5]


@pytest.mark.parametrize(
    "kind",
    [lambda x: x, pl.DataFrame.to_arrow, lambda x: x.to_pandas(use_pyarrow_extension_array=True)],
)
def test_ordered_levels_keep_their_order(kind):
    dose = pl.Series(["high", "low", "mid"] * 2, dtype=pl.Enum(["low", "mid", "high"]))
    found = as_control(kind(pl.DataFrame(SIX | {"x": dose})))
    assert list(found.cat.categories) == ["low", "mid", "high"] and list(found) == list(dose)


@pytest.mark.parametrize("kind", [dict, pl.DataFrame, pa.table])
def test_long_ids_stay_apart_beside_a_missing_one(kind):
    ids = [LONG + k for k in range(5)]
    table = kind(SIX | {"firm": [*ids, None]})
    assert list(crlib.prepare(table, cluster="firm", drop_missing=True)["table"]["firm"]) == ids


def test_long_ids_that_are_floats_already(table):
    with pytest.raises(crlib.DataError, match="'firm' has a number too long"):
        crlib.fit(table.assign(firm=1.0 * LONG + table.index), cluster="firm")


def test_digits_stored_as_text_are_levels_unless_plainly_measured(table):
    assert len(as_control(table.assign(x=(table.index % 55).astype(str))).cat.categories) == 55
    assert_allclose(as_control(table.assign(x=table["z1"].astype(str))), table["z1"])
    with pytest.raises(crlib.DataError, match="99 levels.*store it as numbers"):
        crlib.fit(table.assign(x=(table.index % 99).astype(str)), controls="x")


@pytest.mark.parametrize("kind", [list, pd.Categorical])
@pytest.mark.parametrize("twin", ["Ré Est", "ré  est ", "ré est.", "re\u0301 est", "ｒé ｅｓｔ"])
def test_spellings_of_a_level_become_the_commonest(twin, kind):
    table = SIX | {"x": kind(["ré est", twin, "sud", "ré est", "sud", "nord"])}
    found = crlib.prepare(table, controls="x")["table"]
    assert list(found["x"]) == ["ré est", "ré est", "sud", "ré est", "sud", "nord"]
    assert f"{twin!r} is read as 'ré est'" in found.attrs["notes"][1]


def test_letter_case_in_short_codes_needs_a_word_from_the_user():
    table = SIX | {"x": ["AA", "Aa", "aa"] * 2}
    with pytest.raises(crlib.DataError, match="twin of.*option categorical"):
        as_control(table)
    for by in ("x", ["x", "z1"]):
        with pytest.raises(crlib.DataError, match="twin of"):
            crlib.prepare(table, z1=None, by=by)
    assert list(as_control(table, categorical="x")) == table["x"]


def test_a_fit_says_what_it_merged_and_predicts_in_any_spelling(table):
    untidy = table[:500].assign(x=np.resize(["east", "west", "east", "west", "West"], 500))
    fit = crlib.fit(untidy, z1="z1", z2="z2", controls="x", tau=0, diagnostics=False)
    assert "'West' is read as 'west' (100 of the rows)" in " ".join(crlib.summary(fit).split())
    found = crlib.predict(fit, {"z1": [0] * 3, "z2": [0] * 3, "x": ["west", "WEST.", "east"]}, 1)
    west, loud, east = found["survival"].values[0, 0, :, 0]
    assert west == loud != east


def test_a_list_of_groups_is_their_combinations():
    table = SIX | {"sex": list("fmfmfm"), "town": [1, 1, 2, 2, 1, 1]}
    data = crlib.prepare(table, by=["sex", "town"], controls="sex")
    assert data["controls"] == [data["by"]] == ["sex × town"]
    assert list(data["table"][data["by"]][:4]) == ["f × 1", "m × 1", "f × 2", "m × 2"]


def test_integer_column_names(table):
    numbered = table[["z1", "time", "cause", "z2"]].set_axis(range(4), axis=1)
    data = crlib.prepare(numbered, time=1, cause=2, z1=0, z2=3)
    assert_allclose(data["table"][data["z1"]], table["z1"])


def test_predictions_keep_their_rows_labels(fitted, tmp_path):
    rows = pd.DataFrame({"z1": [0, 1], "z2": 0}, index=["Ann", "Bo"])
    crlib.save(crlib.predict(fitted, rows, 1), tmp_path / "curves.nc")
    assert list(crlib.load(tmp_path / "curves.nc")["label"]) == ["Ann", "Bo"]


@pytest.mark.parametrize(
    "setting",
    [
        lambda rows, x: {"z1": 0, "z2": 0, "treated": x},
        lambda rows, x: {"z1": x, "zz2": 0},
        lambda rows, x: rows.assign(treated=x),
        lambda rows, x: rows.assign(z1=x, z_2=x),
    ],
)
def test_a_contrast_in_no_covariate_is_refused(fitted, table, setting):
    with pytest.raises(crlib.DataError, match="'(treated|zz2|z_2)' is no covariate"):
        crlib.contrast(fitted, setting(table[:5], 0), setting(table[:5], 1), 1)


def test_a_contrast_of_two_groups_ignores_their_other_columns(fitted, table):
    groups = table[:5].assign(z11=0), table[5:10].assign(z11=1)
    expected = crlib.contrast(fitted, *(x[["z1", "z2"]] for x in groups), 1)
    assert crlib.contrast(fitted, *groups, 1).equals(expected)
