from pathlib import Path

import pytest
import xarray as xr

import crlib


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


def test_an_interrupted_write_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("whole")
    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        crlib.save(fitted, tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_a_saved_fit_is_small(default_fit, tmp_path):
    crlib.save(default_fit, tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 500_000


def test_one_changed_byte_is_noticed(tmp_path):
    crlib.save(data := crlib.simulate(500, seed=1), path := tmp_path / "data.nc")
    content = bytearray(path.read_bytes())
    content[content.index(data["time"].values[100:104].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(crlib.DataError, match="damaged"):
        crlib.load(path)


def test_saving_again_keeps_the_mode_and_the_link(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    crlib.save(crlib.simulate(9, seed=1), "~/a.nc")
    (tmp_path / "a.nc").chmod(0o640)
    (tmp_path / "latest.nc").symlink_to("a.nc")
    crlib.save(crlib.simulate(9, seed=2), "~/latest.nc")
    assert crlib.load("~/a.nc").attrs["seed"] == 2 and (tmp_path / "latest.nc").is_symlink()
    assert (tmp_path / "a.nc").stat().st_mode & 0o777 == 0o640


def test_a_name_that_promises_another_format_is_refused(fitted, tmp_path):
    with pytest.raises(ValueError, match=r"ends in \.nc"):
        crlib.save(fitted, tmp_path / "fit.csv")
    with pytest.raises(ValueError, match="does not fit"):
        crlib.export(fitted, tmp_path / "table.csv", format="latex")
    assert not list(tmp_path.iterdir())
