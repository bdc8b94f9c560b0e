"""The files in `stored` were written in format version 1. They must open in every release."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import crlib
from crlib.results import write_atomically

STORED = Path(__file__).with_name("stored")


def test_a_version_1_fit_predicts_what_it_did():
    before = crlib.load(STORED / "prediction-1.nc")
    now = crlib.predict(STORED / "fit-1.nc", {"z1": [0.3], "z2": [-0.2]}, before["t"].values)
    for name in ("survival", "survival_ci", "incidence"):
        assert_allclose(now[name], before[name], rtol=1e-9)
    assert "Rows used: 500" in crlib.summary(crlib.load(STORED / "fit-1.nc"))


@pytest.mark.parametrize("name", ["controls", "categories"])
def test_a_version_1_fit_with_controls_or_categories_opens_whole(name):
    fit, before = (crlib.load(STORED / f"{kind}-1-{name}.nc") for kind in ("fit", "prediction"))
    now = crlib.predict(fit, pd.read_csv(STORED / "rows.csv"), before["t"].values)
    for variable in before:
        assert_allclose(now[variable], before[variable], rtol=1e-9)
    assert crlib.summary(fit) + "\n" == (STORED / f"summary-1-{name}.txt").read_text()
    drawn = crlib.plots.marginals(fit, fit["copula"].values[0]).axes[0].lines[0].get_ydata()
    assert_allclose(drawn, fit["mean_survival"][0, 0])


def test_a_later_format_is_refused(fitted, tmp_path):
    crlib.save(fitted.assign_attrs(format_version=99), tmp_path / "fit.nc")
    with pytest.raises(crlib.DataError, match="Upgrade crlib"):
        crlib.load(tmp_path / "fit.nc")


def test_names_survive_load_join_and_save(fitted, tmp_path):
    crlib.save(fitted[["tau"]].sel(copula=["frank"]), tmp_path / "a.nc")
    parts = [crlib.load(tmp_path / "a.nc"), fitted[["tau"]].sel(copula=["clayton"])]
    crlib.save(xr.concat(parts, "copula"), tmp_path / "b.nc")
    assert list(crlib.load(tmp_path / "b.nc")["copula"]) == ["frank", "clayton"]


@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_a_zeroed_file_is_refused(fitted, tmp_path, share):
    crlib.save(fitted, path := tmp_path / "fit.nc")
    kept = int(share * path.stat().st_size)
    path.write_bytes(path.read_bytes()[:kept] + bytes(path.stat().st_size - kept))
    with pytest.raises(crlib.DataError, match="damaged"):
        crlib.load(path)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted(path):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "result").write_text("whole")
    with pytest.raises(KeyboardInterrupt):
        write_atomically(tmp_path / "result", interrupted)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]
