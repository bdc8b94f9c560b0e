"""A cell reruns when anything that computed it has changed, and only then."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import crlib

CODE = """
import sys, pathlib, polars, xarray, tinylib, kernel
sys.path.append("../code")
DATA = pathlib.Path("data")
y = __import__("ra" + "tes").RATE * kernel.ONE + int(open("".join(["pa", "y.txt"])).read())
y += polars.read_parquet(DATA / f"wave{wave}.parquet").item()
y += xarray.load_dataset(source, engine="h5netcdf")["y"].item()
pathlib.Path("trace.txt").write_text(str(y))
xarray.Dataset({"y": y}).to_netcdf(output)
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory, write_notebook):
    import polars

    root = tmp_path_factory.mktemp("project")
    for name, content in {
        "code/rates.py": "RATE = 1",
        "study/kernel.py": "ONE = 1",
        "study/pay.txt": "20",
        "study/data/unread.txt": "",
        "tables/a.bin": "",
        "site-packages/tinylib.py": "",
        "site-packages/tiny-1.dist-info/METADATA": "Name: tiny\nVersion: 1",
        "site-packages/tiny-1.dist-info/top_level.txt": "tinylib",
        "sweep.yml": "notebook: study/own.ipynb\ninputs: [tables]\ngrid: {wave: [7]}\n"
        f"fixed: {{source: given.nc, seed: {2**100}}}",
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content)
    polars.DataFrame({"y": [300]}).write_parquet(root / "study/data/wave7.parquet")
    xr.Dataset({"y": 4000}).to_netcdf(root / "study/given.nc")
    defaults = "wave = seed = source = output = None"
    write_notebook(root / "study", defaults, CODE, "%time sys.exit(0)", "raise SystemExit")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(root / "site-packages")
        patch.setenv("PYTHONPATH", str(root / "site-packages"), prepend=os.pathsep)
        assert crlib.sweep(root / "sweep.yml", root / "out")["y"].item() == 4321
    return root


@pytest.fixture
def project(finished, tmp_path, monkeypatch):
    """A copy, which is as finished as the original."""
    root = shutil.copytree(finished, tmp_path / "copy")
    monkeypatch.syspath_prepend(root / "site-packages")
    monkeypatch.setenv("PYTHONPATH", str(root / "site-packages"), prepend=os.pathsep)
    return root


def done(root):
    return crlib.sweep(root / "sweep.yml", root / "out", dry_run=True)["completed"].item()


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("code/rates.py", b"1", b"2", "changed: ../code/rates.py"),
        ("code/rates.py", b"1", b"1  # a comment", "done"),
        ("study/kernel.py", b"1", b"2", "changed: kernel.py"),
        ("study/pay.txt", b"20", b"21", "changed: pay.txt"),
        ("study/data/wave7.parquet", b"PAR1", b"PAR2", "changed: data/wave7.parquet"),
        ("study/given.nc", b"HDF", b"HDX", "changed: given.nc"),
        ("tables/a.bin", b"", b"1", "changed: ../tables"),
        ("study/data/unread.txt", b"", b"1", "done"),
        ("study/trace.txt", b"4321", b"0", "done"),
        ("site-packages/tiny-1.dist-info/METADATA", b"1", b"2", "changed: tiny"),
        ("study/own.ipynb", b"str(y)", b"repr(y)", "to run"),
        ("study/own.ipynb", b"str(y)", b"str( y )", "done"),
        ("sweep.yml", b"seed: 1", b"seed: 2", "to run"),
    ],
)
def test_what_makes_a_cell_stale(project, capsys, name, old, new, said):
    (project / name).write_bytes((project / name).read_bytes().replace(old, new))
    assert done(project) == (said == "done") and said in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".nc", ".ipynb", ".json"])
def test_a_damaged_cell_is_not_done(project, suffix):
    (path,) = project.glob(f"out/cells/*{suffix}")
    path.write_bytes(path.read_bytes()[:-20] + b"\1" * 20)
    assert not done(project)


def test_a_rerun_loses_nothing_and_a_finished_sweep_writes_nothing(project):
    def files():
        return {x: (x.read_bytes(), x.stat().st_mtime_ns) for x in project.glob("out/**/[!.]*.*")}

    def swept():
        return crlib.sweep(project / "sweep.yml", project / "out")

    before = files()
    assert swept().attrs["seed"] == f"[{2**100}]" and files() == before
    (project / "study/pay.txt").write_text("50")
    assert swept()["y"].item() == 4351 and set(before.values()) < set(files().values())
    (earlier,) = map(crlib.load, project.glob("out/earlier-results-*.nc"))
    assert earlier["y"].item() == 4321 and (project / "out" / earlier["notebook"].item()).exists()
    (project / "study/pay.txt").write_text("20")
    assert done(project)


def test_a_file_that_changes_during_a_run_is_named(tmp_path, write_notebook):
    (tmp_path / "pay.txt").write_text("1")
    code = "import os\nopen('pay.txt').read()\nos.system('echo 2 > pay.txt')"
    content = {"grid": {"k": [1]}, "notebook": write_notebook(tmp_path, "k = 0", code)}
    with pytest.warns(UserWarning) as caught:
        crlib.sweep(content, tmp_path / "out")
    said = " ".join(str(x.message) for x in caught)
    assert "pay.txt changed while" in said and "has no parameter `output`" in said
    assert not crlib.sweep(content, tmp_path / "out", dry_run=True)["completed"].item()


def test_only_the_code_of_crlib_that_computes_a_cell_counts(tmp_path):
    """Two cells share a kernel, so the second must not count what drew the first one's figure."""
    copy = shutil.copytree(Path(crlib.__file__).parent, tmp_path / "crlib")
    (tmp_path / "a.yml").write_text("grid: {seed: [1, 2]}\nfixed: {n: 2000, replications: 2}")
    script = """if True:
        import crlib
        def done(**how):
            print("finished", crlib.sweep("a.yml", "out", workers=1, **how)["completed"].values)
        done()
        for module, addition in [("plots", "A = 1"), ("kernel/window", "#"), ("sample", "A = 1")]:
            with open(f"crlib/{module}.py", "a") as file:
                print(addition, file=file)
            done(dry_run=True)
    """
    env = os.environ | {"PYTHONPATH": str(copy.parent)}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env, text=True)
    assert [x.count("True") for x in said.splitlines() if "finished" in x] == [2, 2, 2, 0]
