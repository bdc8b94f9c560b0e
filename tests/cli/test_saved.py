import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import crlib


@pytest.fixture(scope="module")
def run(main):
    def printed(line):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    return printed


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    """A survey of spells with dates and three labelled exits, and the command's fit of it."""
    folder = tmp_path_factory.mktemp("saved")
    data = crlib.simulate(1500, risks=3, cluster=2, sampling=0.5, seed=1).to_pandas()
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index % 200, "D")
    data = data.assign(time=np.ceil(400 * data["time"]), group=np.where(data.index % 2, "a", "b"))
    data["from"], data["to"] = start, start + pd.to_timedelta(data["time"], "D")
    written = data.assign(cause=data["cause"].map({1: "job", 2: "course", 3: "ill, old"}))
    written.drop(columns="time").to_csv(folder / "data.csv", date_format="%d/%m/%Y")
    printed = run(
        f"fit {folder}/data.csv --start from --end to --z1 z1 --z2 none --excluded 3=z3 "
        "--controls z2,group --risk1 job --risk2 course --risks '3=ill, old' --cluster cluster "
        f"--sampling-weights sampling_weights --copula clayton --json --out {folder}/fit.nc "
        f"--table {folder}/fit.md --plot {folder}/fit.png --form proportional"
    )
    (folder / "fit.json").write_text(printed)
    data.to_pickle(folder / "data.pickle")
    return folder


def test_the_command_equals_the_library(folder):
    options = {"cluster": "cluster", "sampling_weights": "sampling_weights", "form": "proportional"}
    data, excluded = pd.read_pickle(folder / "data.pickle"), {1: "z1", 2: None, 3: "z3"}
    expected = crlib.fit(
        data, excluded=excluded, controls=["z2", "group"], copula="clayton", **options
    )
    found = json.loads((folder / "fit.json").read_text())["clayton"]
    assert_allclose(found["tau_ci"], expected["tau_ci"][0], atol=1e-5)
    first = crlib.effects(expected)["log_hazard_ratio_ci"][0, 0, 0]
    assert_allclose(found["effects"][0]["log_hazard_ratio_ci"], first, atol=1e-5)
    assert found["time_unit"] == "days" and "3: ill, old" in (folder / "fit.md").read_text()


def test_effects(run, folder):
    line = f"effects {folder}/fit.nc --reference group=b --plot {folder}/forest.svg"
    assert "group=a (vs b)" in run(line) and (folder / "forest.svg").exists()
    assert json.loads(run(f"{line} --json"))["clayton"][-1]["reference"] == "b"


def test_predict(run, folder):
    rows = pd.DataFrame({"z1": [0, 1], "z2": 0, "z3": 0, "group": "a"})
    rows.rename(columns=str.upper).to_csv(folder / "new.csv", index=False)
    expected, line = (
        crlib.predict(folder / "fit.nc", rows, [30, 90]),
        f"predict {folder}/fit.nc {folder}/new.csv --t 30,90",
    )
    found = pd.read_csv(io.StringIO(run(line)))
    assert_allclose(found["survival_upper"], expected["survival_ci"][..., 1].values.ravel())
    assert list(found["obs"][:4]) == [2, 2, 3, 3]
    assert_allclose(
        json.loads(run(f"{line} --json"))["clayton"]["incidence"], expected["incidence"][0]
    )


def test_contrast(run, folder):
    line = f"contrast {folder}/fit.nc --before z1=0 --after z1=0.5 --t 30,90"
    found = json.loads(run(f"{line} --json --plot {folder}/change.png"))["clayton"]
    expected = crlib.contrast(folder / "fit.nc", {"z1": 0}, {"z1": 0.5}, [30, 90])
    assert_allclose(found["mean_time_difference"], expected["mean_time_difference"][0])
    assert (folder / "change.png").read_bytes().startswith(b"\x89PNG")


def test_episodes_and_groups_from_a_file(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("simulate --design reform --n 3000 --seed 1 --out rows.csv")
    rows = pd.read_csv("rows.csv").eval("side = id % 2")
    rows.to_csv("rows.csv", index=False)
    roles = "--id id --entry entry --controls x"
    printed = json.loads(run(f"fit rows.csv {roles} --by side --copula frank --out fit.nc --json"))
    fit = crlib.fit(rows, id="id", entry="entry", z2=None, controls="x", by="side", copula="frank")
    assert printed["frank"]["group"] == ["0", "1"] and printed["frank"]["subjects"] == 3000
    assert_allclose(printed["frank"]["tau_by"], fit["tau_by"][0])
    rows.query("id in [5, 8]").rename(columns=str.upper).to_csv("two.csv", index=False)
    curves = pd.read_csv(io.StringIO(run("predict fit.nc two.csv --t 1")))
    expected = crlib.predict(fit, rows.query("id in [5, 8]"), 1)
    assert curves["obs"].tolist() == [5, 8] * 2
    assert_allclose(curves["incidence_upper"], expected["incidence_ci"][..., 1].values.ravel())
    rows.query("id in [5, 8]").assign(z1=0).to_csv("never.csv", index=False)
    change = json.loads(
        run("contrast fit.nc --before-file never.csv --after-file two.csv --t 1 --json")
    )
    assert change["frank"]["incidence_difference"][0][0] > 0


def test_an_assumed_tau_from_a_file(run, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.rename(columns={"z1": "a", "z2": "b"}).to_csv("data.csv", index=False)
    assert "0.300 (clayton copula) is assumed" in run(
        "fit data.csv --controls a,b --tau 0.3 --plot fit.png"
    )
    found = json.loads(run("sensitivity data.csv --controls a,b --tau 0,0.3 --table t.md --json"))
    fit = crlib.fit(table, z1=None, z2=None, controls=["z1", "z2"], tau=0.3)
    assert_allclose(
        found["clayton"]["log_hazard_ratio"][1], crlib.effects(fit)["log_hazard_ratio"][0]
    )
    assert "tips at" in (tmp_path / "t.md").read_text()


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.csv.xz", b"\xfd7zXZ"), ("a.tsv.bz2", b"BZh"), ("a.zip", b"PK"), ("a.dta", b"<stata")],
)
def test_a_file_is_what_its_name_says(main, run, folder, tmp_path, monkeypatch, name, start):
    monkeypatch.setenv("HOME", str(tmp_path))
    contrast = f"contrast {folder / 'fit.nc'} --before z1=0 --after z1=1 --t 9"
    for command, rows in (("simulate --n 9 --seed 1", 9), (contrast, 3)):
        run(f"{command} --out=~/{name}")
        assert (tmp_path / name).read_bytes().startswith(start)
        assert len(crlib.read_table(f"~/{name}")) == rows
        assert CliRunner().invoke(main, f"{command} --out=~/a.sav").exit_code == 2


def test_a_console_that_lacks_a_letter_loses_nothing(main, table, tmp_path):
    table.rename(columns={"z1": "β"}).to_csv(tmp_path / "a.csv", index=False)
    line = f"fit {tmp_path}/a.csv --z1 β --copula frank --out {tmp_path}/fit.nc"
    result = CliRunner(charset="cp1252").invoke(main, line)
    assert result.exit_code == 0 and "u03b2" in result.stdout and (tmp_path / "fit.nc").exists()
