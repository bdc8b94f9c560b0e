"""What a file says about its types and its codes is kept."""

import bz2
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import crlib

CODES = ["174.1", "174.10", "NA", "007", "7"]
WRITERS = {
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "por": lambda table, path: pyreadstat.write_por(table, str(path)),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "csv": lambda table, path: table.to_csv(path, index=False, quoting=2),
}
#: Written in R by the commands in `stored/make.R`.
STORED = Path(__file__).with_name("stored")


@pytest.fixture
def saved(tmp_path):
    def saved(table, kind="dta", **labels):
        path = tmp_path / f"data.{kind}"
        table.to_stata(path, value_labels=labels) if labels else WRITERS[kind](table, path)
        return crlib.read_table(path)

    return saved


@pytest.mark.parametrize("kind", WRITERS)
def test_strings_stay_strings(saved, kind):
    found = saved(pd.DataFrame({"TIME": [1.5, 2, 3, 4, 5], "CODE": CODES}), kind)
    assert list(found["CODE"]) == CODES and list(found["TIME"]) == [1.5, 2, 3, 4, 5]


@pytest.mark.parametrize("kind", ["dta", "xlsx", "csv"])
def test_stored_text_is_a_category_unless_it_is_plainly_measured(saved, table, kind):
    table = table[:200].assign(g=np.tile(["1", "2", "3", "4"], 50), z1=lambda d: d.z1.astype(str))
    found = crlib.prepare(saved(table, kind), controls="g")["table"]
    assert found["g"].dtype == "category"
    assert_allclose(found["z1"], table["z1"].astype(float))


def test_a_quoted_na_is_a_word_and_a_bare_one_is_missing(tmp_path):
    (tmp_path / "r.csv").write_text('"t","land"\n1,"NA"\n2,NA\n3,"DE"\n')
    assert crlib.read_table(tmp_path / "r.csv")["land"].fillna("-").tolist() == ["NA", "-", "DE"]


def test_na_among_a_sheets_numbers_is_missing(saved):
    found = saved(pd.DataFrame({"t": [1, 2, 3], "x": [0.5, "NA", 2]}), "xlsx")
    assert_allclose(found["x"], [0.5, np.nan, 2])


def test_labels_mean_the_same_in_prepare_fit_and_predict(saved, table):
    table["z1"] = np.digitize(table["z1"], [-0.25, 0.25]) + 1
    read = saved(table, z1={1: "3", 2: "1", 3: "2"})
    prepared = crlib.prepare(read)
    direct, fit = crlib.fit(read, diagnostics=False), crlib.fit(**prepared, diagnostics=False)
    assert direct["tau"] == fit["tau"]
    found, expected = (crlib.predict(fit, x[:9], 1) for x in (read, prepared["table"]))
    assert_allclose(found["survival"], expected["survival"])


@pytest.mark.parametrize("options", [{}, {"censored": "0", "risk1": "1", "risk2": 2}])
def test_a_cause_whose_labels_are_numbers(saved, table, options):
    read = saved(table.assign(cause=table["cause"] + 1), cause={1: "0", 2: "1", 3: "2"})
    assert list(crlib.code_causes(read, **options)) == list(table["cause"])


def test_numeric_labels_that_fit_both_ways_are_refused(saved, table):
    read = saved(table, cause={1: "2", 2: "1"})
    for use in (crlib.prepare, crlib.fit):
        with pytest.raises(crlib.DataError, match="label"):
            use(read)


def test_a_labelled_code_among_numbers(saved, table):
    table.loc[:59, "z1"], table.loc[60:64, "z2"] = -99, 9
    read = saved(table, z1={-99: "refused"}, z2={9: "9 or more"})
    with pytest.raises(crlib.DataError, match="60 in column 'z1'"):
        crlib.fit(read)
    found = crlib.prepare(read, drop_missing=True)["table"]
    assert len(found) == 2940 and "5 rows hold the code 9" in " ".join(found.attrs["notes"])


@pytest.mark.parametrize("twin", ["Mâle ", "mâle.", "ma\u0302le", "ｍâｌｅ"])
def test_levels_that_look_alike_are_one(saved, table, twin):
    table["sex"] = np.resize(["mâle", "femelle", "mâle", twin], len(table))
    found = crlib.prepare(saved(table, "csv"), controls="sex")["table"]
    assert found["sex"].value_counts().to_dict() == {"mâle": 2250, "femelle": 750}


def test_many_quoted_codes_stay_text(saved):
    codes = [str(i % 70) for i in range(700)]
    assert saved(pd.DataFrame({"time": 1.5, "code": codes}), "csv")["code"].tolist() == codes


def test_the_summary_tells_what_the_reader_guessed(tmp_path, table):
    text = table[:600].to_csv(index=False, header=False, columns=["time", "cause", "z1", "z2"])
    (tmp_path / "a.csv").write_bytes(f"time,cause,z1,z2\ndays,code,µg,°C\n{text}".encode("cp1252"))
    prepared = crlib.prepare(crlib.read_table(tmp_path / "a.csv"))
    said = str(crlib.summary(crlib.fit(**prepared, copula="clayton", diagnostics=False)))
    assert "1252" in said and "'µg'" in said


def test_spss_durations_keep_their_days(tmp_path):
    table = pd.DataFrame({"time": [3600.0, 60 * 3600], "x": [1, 2]})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_format={"time": "TIME11.2"})
    assert list(crlib.read_table(tmp_path / "a.sav")["time"] / pd.Timedelta(hours=1)) == [1, 60]


@pytest.mark.parametrize(("name", "sheet"), [("spells.rds", None), ("both.RData", "spells")])
def test_r_files(name, sheet):
    found = crlib.read_table(STORED / name, sheet=sheet)
    assert list(found["time"] / pd.Timedelta(days=1)) == [7, 17.5, 21]
    assert list(found["cause"]) == ["job", "none", "job"] and found["cause"].dtype == "category"
    assert found["code"].fillna("-").tolist() == ["007", "NA", "-"]
    assert found["start"].iloc[1] == pd.Timestamp("2020-02-29")
    assert found.attrs["value_labels"] == {"wage": {-99: "refused"}}
    assert list(found["wage"].isna()) == list(found["count"].isna()) == [False, True, False]


def test_several_r_tables_need_a_choice():
    with pytest.raises(crlib.DataError, match="option sheet"):
        crlib.read_table(STORED / "both.RData")


def zipped(content, names=("folder/data.csv", "__MACOSX/._data.csv")):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress, zipped])
def test_archives(tmp_path, pack):
    (tmp_path / "data").write_bytes(packed := pack(b"time,cause\n1.5,2\n"))
    assert crlib.read_table(tmp_path / "data").values.tolist() == [[1.5, 2]]
    (tmp_path / "data").write_bytes(packed[:-12])
    with pytest.raises(crlib.DataError):
        crlib.read_table(tmp_path / "data")


def test_an_archive_of_two_files_is_refused(tmp_path):
    (tmp_path / "data").write_bytes(zipped("a,b\n1,2\n", ("one.csv", "two.csv")))
    with pytest.raises(crlib.DataError, match="holds 2 files"):
        crlib.read_table(tmp_path / "data")


def test_r_columns_of_every_kind():
    found = crlib.read_table(STORED / "odd.RData")
    assert list(found["standard"]) == [-1, 0, 1] and list(found["outcome.status"]) == [1, 0, 1]
    assert str(found["seen"].iloc[2]) == "2021-07-01 00:00:00+02:00"
    assert str(found["left"].iloc[0]) == "2021-01-01 00:30:00+09:00"
    assert found["until"].iloc[1].year == 9999 and found["seen"].isna().sum() == 1
    assert list(found["person"].dropna()) == [2**53 + 1, -25]
    labels = {"sex": {"f": "female", "m": "male"}, "insured": {1: "yes", 2: "no"}}
    assert found.attrs["value_labels"] == labels and found["insured"].isna().sum() == 1
    for name, reason in (("outcome", "Surv makes.*outcome.time"), ("visits", "left out")):
        with pytest.raises(crlib.DataError, match=reason):
            crlib.prepare(found, time=name)


@pytest.mark.parametrize("kind", WRITERS)
def test_text_is_trimmed_in_every_format(saved, kind):
    found = saved(pd.DataFrame({"TIME": [1.5, 2, 3], "SITE": ["a", "a ", " b"]}), kind)
    assert list(found["SITE"]) == ["a", "a", "b"]


@pytest.mark.parametrize("kind", ["csv", "tsv", "parquet"])
def test_long_ids_keep_their_digits(tmp_path, kind):
    ids, path = [2**60 + 1, 2**60 + 2], tmp_path / f"ids.{kind}"
    table = pd.DataFrame({"time": [1.5, 2, 3], "person": pd.array([*ids, None], "Int64")})
    if kind == "parquet":
        pq.write_table(pa.table(table).replace_schema_metadata(), path)
    else:
        table.to_csv(path, sep=",\t"[kind == "tsv"], index=False)
    assert list(crlib.read_table(path)["person"].dropna()) == ids


def test_the_encoding_of_a_sas_file(tmp_path):
    WRITERS["xpt"](pd.DataFrame({"TIME": [1.0], "SITE": ["#"]}), path := tmp_path / "a.xpt")
    path.write_bytes(path.read_bytes().replace(b"#", b"\xf6"))
    assert crlib.read_table(path, encoding="cp1251")["SITE"].item() == "ц"
    found = crlib.read_table(path)
    assert found["SITE"].item() == "ö" and "1252" in found.attrs["notes"][0]


@pytest.mark.filterwarnings("error")
def test_what_r_stores_in_short():
    found = crlib.read_table(STORED / "short.rds")
    assert found["year"].tolist() == [2020, 2019, 2018, 2017]
    assert found["large"].tolist() == [3_000_000_003, 3_000_000_002, 3_000_000_001, 3_000_000_000]
    assert found["code"].fillna("-").tolist() == ["1", "2", "-", "40"]
    assert found["dose"].fillna("-").tolist() == ["0.3", "1e+05", "-", "123456.5"]
    assert found["sorted"].tolist() == [1.5, 2, 3, 7]
    assert found["group"].tolist() == ["4", "3", "2", "1"]
    days = ["1899-05-17", "2021-03-04", "2045-06-30", "NaT"]
    assert [str(x)[:10] for x in found["day"]] == days


@pytest.mark.parametrize(
    ("kind", "shown", "stored", "expected"),
    [
        *(("sav", x, 13_644_547_200, "2015-03-01") for x in ("MOYR8", "QYR6", "EDATE10")),
        ("sav", "DATETIME22", 13_644_547_200 + 5_400, "2015-03-01 01:30"),
        *(("xpt", x, 20_148, "2015-03-01") for x in ("MONYY7.", "YYQ6.", "DATE11.", "E8601DA10.")),
        ("xpt", "DATE9.", 2_936_549, "9999-12-31"),
        ("xpt", "DTMONYY7.", 20_148 * 86_400, "2015-03-01"),
    ],
)
def test_a_date_is_a_date_however_it_is_shown(tmp_path, kind, shown, stored, expected):
    write = pyreadstat.write_sav if kind == "sav" else pyreadstat.write_xport
    table, path = pd.DataFrame({"seen": [stored, np.nan], "x": [1, 2]}), str(tmp_path / "a")
    write(table, path, variable_format={"seen": shown})
    assert crlib.read_table(path)["seen"].tolist() == [pd.Timestamp(expected), pd.NaT]


def test_a_sas_format_of_ones_own_is_no_date(tmp_path):
    table, path = pd.DataFrame({"age": [1.0, 2.0]}), str(tmp_path / "a")
    pyreadstat.write_xport(table, path, variable_format={"age": "YEARGRP8."})
    assert crlib.read_table(path)["age"].tolist() == [1, 2]


def test_statas_clock_with_leap_seconds(tmp_path):
    table, path = pd.DataFrame({"seen": pd.to_datetime(["1965-03-01 10:30"])}), tmp_path / "a.dta"
    table.to_stata(path, write_index=False, convert_dates={"seen": "tc"})
    path.write_bytes(path.read_bytes().replace(b"%tc", b"%tC"))
    assert crlib.read_table(path)["seen"].item() == table["seen"].item()
