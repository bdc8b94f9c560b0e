"""A real Dask scheduler and two workers on loopback, each in a folder of its own."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import crlib

DASK = Path(sys.executable).with_name("dask")


def test_a_sweep_outlives_a_killed_worker(own, runs, tmp_path, wait_until):
    processes, contact = [], tmp_path / "scheduler.json"

    def start(*arguments):
        home = tmp_path / f"machine{len(processes)}"
        home.mkdir()
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen([DASK, *arguments, *common], cwd=home))

    with ThreadPoolExecutor() as pool:
        try:
            start("scheduler", "--port", "0", "--scheduler-file", contact)
            wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
            address = json.loads(contact.read_text())["address"]
            for _ in range(2):
                start("worker", address, "--nthreads", "1", "--no-nanny")
            content = own(1, 2, 3, 4, hold=[1, 2, 3, 4])
            running = pool.submit(crlib.sweep, content, tmp_path / "out", scheduler=address)
            wait_until(lambda: len(runs()) == 2 or running.done())  # each worker is inside a cell
            processes[1].kill()
            (tmp_path / "log.go").touch()
            results = running.result(timeout=240)
        finally:
            for process in processes:
                process.kill()
    assert results["echo"].values.tolist() == ["1", "2", "3", "4"]
    assert len(runs()) == 5
