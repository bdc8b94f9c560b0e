import sys

import pandas as pd
import pyreadstat
import pytest

import crlib

TABLE = pd.DataFrame({"time": [1.5, 0.0, 3.25, 4.0], "cause": [1, 2, 0, 1], "z1": [1, 2, 2, 1]})
LABELS = {"cause": {0: "Censored", 1: "Relapse", 2: "Death"}, "z1": {1: "placebo", 2: "drug"}}
WRITERS = {
    "xlsx": lambda path: TABLE.to_excel(path, startrow=2, startcol=1),
    "dta": lambda path: TABLE.to_stata(path, write_index=False, value_labels=LABELS),
    "118.dta": lambda path: TABLE.to_stata(
        path, write_index=False, value_labels=LABELS, version=118
    ),
    "sav": lambda path: pyreadstat.write_sav(TABLE, str(path), variable_value_labels=LABELS),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, str(path)),
    "parquet": TABLE.to_parquet,
}


@pytest.fixture
def read(tmp_path):
    def read(kind):
        WRITERS[kind](tmp_path / f"data.{kind}")
        return crlib.read_table((tmp_path / f"data.{kind}").rename(tmp_path / "misnamed.csv"))

    return read


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_told_from_its_content(read, kind):
    assert read(kind).to_dict("list") == TABLE.to_dict("list")


@pytest.mark.parametrize("kind", ["dta", "118.dta", "sav"])
def test_value_labels_name_causes_and_categories(read, kind):
    table = crlib.prepare(read(kind), z2=None, risk1="death", risk2=1)["table"]
    assert table["cause"].tolist() == [2, 1, 0, 2]
    assert table["z1"].tolist() == ["placebo", "drug", "drug", "placebo"]
    assert "risk 1 = 2 (Death)" in table.attrs["notes"][0]


def test_a_label_that_contradicts_the_usual_codes_is_not_overridden(tmp_path):
    TABLE.to_stata(tmp_path / "data.dta", value_labels={"cause": {0: "a", 1: "b", 2: "censored"}})
    with pytest.raises(crlib.DataError, match=r"2 \(censored\)"):
        crlib.code_causes(crlib.read_table(tmp_path / "data.dta"))


def test_stata_labels_may_repeat(tmp_path):
    TABLE.to_stata(tmp_path / "data.dta", value_labels={"cause": {1: "event", 2: "event"}})
    assert crlib.code_causes(crlib.read_table(tmp_path / "data.dta")).tolist() == [1, 2, 0, 1]


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as writer:
        TABLE.to_excel(writer, sheet_name="old", index=False)
        TABLE[:2].to_excel(writer, sheet_name="new", index=False)
    with pytest.raises(crlib.DataError, match="Several sheets"):
        crlib.read_table(tmp_path / "data.xlsx")
    assert len(crlib.read_table(tmp_path / "data.xlsx", sheet="new")) == 2


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(crlib.DataError, match=r"\[formats\]"):
        read("sav")
