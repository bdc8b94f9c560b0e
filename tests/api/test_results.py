import pytest
import xarray as xr

import crlib
from crlib.files import write_atomically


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
