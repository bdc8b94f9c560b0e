"""What the command writes is whole and unchanged, and costs the user no other file."""

import csv
import os
import resource
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import crlib

LONG = [30_000_000_000_000_001, 30_000_000_000_000_002]
TEXT = ["007", "+4930", "=1+1", "#N/A!"]


def test_simulate_keeps_the_data_that_it_replaces(run):
    Path("data.csv").write_text("mine")
    said = [run("simulate --n 9 --seed 1 --out data.csv").stderr for _ in range(2)]
    (kept,) = Path().glob("earlier-*data.csv")
    assert kept.read_text() == "mine" and len(pd.read_csv("data.csv")) == 9
    assert kept.name in said[0] and not said[1]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_output_that_is_a_link_to_the_input_is_refused(run, link):
    Path("data.csv").write_text("mine")
    link("data.csv", "fit.png")
    assert "overwritten" in run("fit data.csv --plot fit.png").stderr


def test_a_full_disk_leaves_the_old_file_whole(run, fitted):
    crlib.save(fitted, "fit.nc")
    Path("effects.nc").write_text("old")
    result = subprocess.run(
        [Path(sys.executable).with_name("crlib"), "effects", "fit.nc", "--out", "effects.nc"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert result.returncode == 1 and "effects.nc could not be written" in result.stderr
    assert Path("effects.nc").read_text() == "old" and len(os.listdir()) == 2


@pytest.mark.parametrize(
    ("name", "ids", "expected"),
    [
        *((name, LONG, list(map(str, LONG))) for name in ("a.xlsx", "a.dta")),
        *((name, TEXT, TEXT) for name in ("a.xlsx", "a.dta", "a.parquet")),
        ("a.xlsx", ["ward\x0b7", "ward7"], ["ward_x000B_7", "ward7"]),
        ("a.csv", TEXT, ["007", "'+4930", "'=1+1", "#N/A!"]),
    ],
)
def test_ids_reach_a_file_of_predictions(run, fitted, name, ids, expected):
    crlib.save(fitted, "fit.nc")
    people = pd.DataFrame({"person": ids, "time": 1, "z1": 0, "z2": 0})
    people.to_csv("people.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    assert run(f"predict fit.nc people.csv --id person --t 1 --out {name}").exit_code == 0
    if name == "a.xlsx":
        columns = openpyxl.load_workbook(name, data_only=True).active.iter_cols(values_only=True)
        found = next(cells for header, *cells in columns if header == "obs")
    elif name == "a.csv":
        found = pd.read_csv(name, dtype=str)["obs"]
    else:
        found = (pd.read_stata if name == "a.dta" else pd.read_parquet)(name)["obs"]
    assert list(dict.fromkeys(found)) == expected
