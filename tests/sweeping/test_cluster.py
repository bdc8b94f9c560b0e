"""A real Dask scheduler and two workers on loopback, each in a folder of its own."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import crlib

DASK, CRLIB = (Path(sys.executable).with_name(name) for name in ("dask", "crlib"))


@pytest.fixture
def cluster(tmp_path, wait_until):
    """Starts so many workers, and gives the address and the processes, the scheduler first."""
    processes, contact = [], tmp_path / "scheduler.json"

    def start(*arguments):
        home = tmp_path / f"machine{len(processes)}"
        home.mkdir()
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen([DASK, *arguments, *common], cwd=home))

    def cluster(workers):
        start("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        return address, processes

    yield cluster
    for process in processes:
        process.kill()


def test_a_sweep_outlives_a_killed_worker(own, runs, tmp_path, wait_until, cluster):
    (address, processes), content = cluster(2), own(1, 2, 3, hold=[1, 2, 3])
    with ThreadPoolExecutor() as pool:
        try:
            running = pool.submit(crlib.sweep, content, tmp_path / "out", scheduler=address)
            wait_until(lambda: len(runs()) == 2 or running.done())  # each worker is inside a cell
            processes[1].kill()
        finally:
            (tmp_path / "log.go").touch()
        results = running.result(timeout=240)
    assert results["echo"].values.tolist() == ["1", "2", "3"]
    assert len(runs()) == 4


def test_no_kernel_outlives_ctrl_c_or_the_scheduler(
    own, runs, tmp_path, wait_until, cluster, leftovers
):
    address, processes = cluster(1)
    (tmp_path / "sweep.yml").write_text(json.dumps(own(1, hold=[1])))
    for attempt, message in enumerate(["Interrupted", "was lost"], start=1):
        sweep = subprocess.Popen(
            [CRLIB, "sweep", "sweep.yml", "--out", "out", "--scheduler", address],
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            wait_until(lambda count=attempt: len(runs()) == count)
            sweep.send_signal(signal.SIGINT) if attempt == 1 else processes[0].kill()
            said = sweep.communicate(timeout=120)[1]
        finally:
            sweep.kill()
        assert message in said and "Traceback" not in said, said
        wait_until(lambda: not leftovers())


def test_a_worker_with_other_versions_refuses_the_job(own, runs, tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(crlib, "__version__", "0")
    with pytest.raises(crlib.SweepError, match="other library versions"):
        crlib.sweep(own(1), tmp_path / "out", scheduler=cluster(1)[0])
    assert not runs()
