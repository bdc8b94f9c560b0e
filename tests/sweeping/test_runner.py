import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from numpy.testing import assert_array_equal

import crlib
from crlib.sweeping import execution, folder
from crlib.sweeping.plan import DEFAULT_NOTEBOOK

CRLIB = Path(sys.executable).with_name("crlib")


@pytest.mark.filterwarnings("ignore:trim does not apply")
def test_numbers_equal_direct_calls(tmp_path):
    grid = {"method": ["kernel", "sieve"], "copula": ["gumbel", "clayton"], "trim": [[0.5, 1.5]]}
    fixed = {"n": 1500, "replications": 2, "seed": 5}
    crlib.sweep({"grid": grid, "fixed": fixed}, tmp_path)
    results = crlib.load(tmp_path / "results.nc")
    for method in grid["method"]:
        direct = crlib.monte_carlo(method=method, copula=grid["copula"], trim=(0.5, 1.5), **fixed)
        for name, expected in direct.items():
            assert_array_equal(
                results[name].sel({"method": method, "trim": "[0.5, 1.5]"}), expected
            )
    assert set(results["theta_t"].dims) == {*grid, "replication", "t"}
    assert results.attrs["seed"] == 5 and results.attrs["format_version"] == 3
    assert "numpy" in json.loads(results.attrs["versions"])
    assert "image/png" in (tmp_path / results["notebook"].values.flat[0]).read_text()


def test_cases_with_different_shapes_are_gathered(tmp_path):
    cases = {"a": {"replications": 1}, "a longer name": {"copula": "frank", "replications": 2}}
    results = crlib.sweep({"cases": cases, "fixed": {"n": 2000, "method": "pooled"}}, tmp_path)
    assert results["theta"].count("replication").values.tolist() == [[1, 0], [0, 2]]


def test_only_what_is_missing_or_stale_runs(own, runs, tmp_path, monkeypatch):
    code = '"""\'); raise SystemExit #{x}\\'
    first = crlib.sweep(own(code), tmp_path / "out")
    assert first["echo"].item() == repr(code) and first["threads"].item() == "1"
    crlib.sweep(own(code, "b"), tmp_path / "out")
    assert runs() == [code, "b"]

    def done(content):
        return crlib.sweep(content, tmp_path / "out", dry_run=True)["completed"].item()

    assert done(own("b")) and not done(own("b", hold=[7]))
    with monkeypatch.context() as patch:
        patch.setattr(folder, "versions", lambda *x: execution.versions(*x) | {"numpy": "9"})
        assert not done(own("b"))
    for suffix in (".nc", ".ipynb"):
        path = (tmp_path / "out" / first["notebook"].item()).with_suffix(suffix)
        whole = path.read_bytes()
        path.write_bytes(whole[:-20] + b"\1" * 20)
        assert not done(own(code))
        path.write_bytes(whole)
    assert done(own(code))
    (tmp_path / "own.ipynb").write_text((tmp_path / "own.ipynb").read_text().replace("0.05", "0.1"))
    assert not done(own("b"))


def test_failed_cells_are_reported_and_the_rest_finish(own, tmp_path):
    with pytest.raises(crlib.SweepError) as caught:
        crlib.sweep(own("raise", "die", "fine"), tmp_path / "out")
    report = str(caught.value)
    assert "x=raise: ValueError: on purpose" in report and "x=die: lost its kernel" in report
    assert [Path(path).exists() for path in re.findall(r"see (.+)", report)] == [True, True]
    assert crlib.load(tmp_path / "out/results.nc")["completed"].values.tolist() == [
        False,
        False,
        True,
    ]


def test_results_are_set_aside_when_every_cell_of_the_next_sweep_fails(own, tmp_path):
    crlib.sweep(own("fine"), tmp_path / "out")
    with pytest.raises(crlib.SweepError):
        crlib.sweep(own("raise"), tmp_path / "out")
    (kept,) = (tmp_path / "out").glob("*.nc")
    assert kept.name.startswith("earlier-") and crlib.load(kept)["echo"].item() == "'fine'"


def test_a_timeout_gives_a_failing_exit_status(own, tmp_path):
    (tmp_path / "sweep.yml").write_text(json.dumps(own(1, hold=[1])))
    command = [CRLIB, "sweep", "sweep.yml", "--out", "out", "--timeout", "4"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert result.returncode == 1 and "timed out after 4 s" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_resumes(own, runs, tmp_path, wait_until, leftovers, stop):
    content, out = own(1, 2, hold=[2]), tmp_path / "out"
    (tmp_path / "sweep.yml").write_text(json.dumps(content))
    process = subprocess.Popen(
        [CRLIB, "sweep", tmp_path / "sweep.yml", "--out", out],
        # A test run in the background would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: list(out.glob("cells/*.sha256")) and len(runs()) == 2)
        with pytest.raises(crlib.SweepError, match="Another sweep"):
            crlib.sweep(content, out)
        process.send_signal(stop)
        assert process.wait(120) in (130, -signal.SIGKILL)
        wait_until(lambda: not leftovers())
    finally:
        process.kill()
        (tmp_path / "log.go").touch()
    assert crlib.sweep(content, out)["echo"].values.tolist() == ["1", "2"]
    assert runs() == ["1", "2", "2"]


def test_a_worker_with_other_versions_refuses_the_job():
    outcome = execution.run_job(
        execution.Job(DEFAULT_NOTEBOOK.read_text(), {}, {"crlib": "0"}, None, 1, None)
    )
    assert "other library versions" in outcome.error


def test_any_imported_module_is_watched_and_any_seed_is_saved(tmp_path):
    """The module lies outside the notebook's folder, and no reading of the code would find it."""
    (tmp_path / "study").mkdir()
    sources = [
        "seed = 0\noutput = None",
        "%matplotlib inline\nimport sys, xarray\nsys.path.append('..')",
        "found = __import__('ra' + 'tes')",
        "xarray.Dataset({'y': found.RATE + seed % 7}).to_netcdf(output)",
    ]
    cells = list(map(nbformat.v4.new_code_cell, sources))
    cells[0].metadata.tags = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "study/a.ipynb")
    plan, runs = {"grid": {"seed": [2**100]}, "notebook": str(path)}, []
    for code, rate in (("RATE = 3", 3), ("RATE = 3  # the same", 3), ("RATE = 40", 40)):
        (tmp_path / "rates.py").write_text(code)
        found = crlib.sweep(plan, tmp_path / "out", progress=False)
        assert found["y"].sel(seed=str(2**100)) == rate + 2**100 % 7
        runs.append((tmp_path / "out" / found["notebook"].item()).stat().st_mtime_ns)
    assert runs[0] == runs[1] < runs[2]
