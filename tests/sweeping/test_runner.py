import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import crlib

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
    assert results.attrs["seed"] == 5
    assert "numpy" in json.loads(results.attrs["versions"])
    assert "image/png" in (tmp_path / results["notebook"].values.flat[0]).read_text()


def test_cases_with_different_shapes_are_gathered(tmp_path):
    cases = {"a": {"replications": 1}, "a longer name": {"copula": "frank", "replications": 2}}
    results = crlib.sweep({"cases": cases, "fixed": {"n": 2000, "method": "pooled"}}, tmp_path)
    assert results["theta"].count("replication").values.tolist() == [[1, 0], [0, 2]]


def test_only_what_is_missing_runs(own, runs, tmp_path):
    code = '"""\'); raise SystemExit #{x}\\'
    first = crlib.sweep(own(code), tmp_path / "out")
    assert first["echo"].item() == repr(code) and first["threads"].item() == "1"
    crlib.sweep(own(code, "b"), tmp_path / "out")
    assert runs() == [code, "b"]


def test_cells_that_overlap_leave_the_working_directory_alone(own, tmp_path, monkeypatch):
    monkeypatch.setattr("os.chdir", pytest.fail)
    crlib.sweep(own(1, 2), tmp_path / "out", workers=2)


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
        wait_until(lambda: list(out.glob("cells/*.json")) and len(runs()) == 2)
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
