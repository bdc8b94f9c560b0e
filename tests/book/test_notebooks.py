import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import crlib
from crlib.sweeping.plan import DEFAULT_NOTEBOOK

CHAPTERS = Path(__file__).parents[2] / "chapters"
NOTEBOOKS = sorted(CHAPTERS.glob("*.ipynb"))


def papermill(path, folder, **parameters):
    flags = [part for name, value in parameters.items() for part in ("-p", name, str(value))]
    command = [Path(sys.executable).with_name("papermill"), path, "out.ipynb", *flags]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0 and "unknown parameter" not in result.stderr, result.stderr
    return nbformat.read(folder / "out.ipynb", 4)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_stored_without_outputs(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells)


@pytest.mark.parametrize(
    "path",
    [DEFAULT_NOTEBOOK, *(path for path in NOTEBOOKS if '"n = ' in path.read_text())],
    ids=lambda path: path.stem,
)
def test_runs_alone_under_plain_papermill(path, tmp_path):
    fewer = {"replications": 20} if '"replications = ' in path.read_text() else {}
    cells = papermill(path, tmp_path, n=20000, **fewer).cells
    injected = [cell for cell in cells if "injected-parameters" in cell.metadata.get("tags", [])]
    assert "n = 20000" in injected[0].source and any(cell.get("outputs") for cell in cells)


def test_the_report_on_a_users_file_says_nothing_of_the_example(tmp_path):
    data = crlib.simulate(1500, seed=1).to_pandas().rename(columns={"time": r"$\days$"})
    data["cause"] = data["cause"].map({1: "<sold>", 2: "scrapped"})
    data.to_csv(tmp_path / "mine.csv")
    roles = {"time": r"$\days$", "risk1": "<sold>", "risk2": "scrapped", "z2": None}
    report = papermill(CHAPTERS / "application.ipynb", tmp_path, file="mine.csv", **roles)
    outputs = [output for cell in report.cells for output in cell.get("outputs", [])]
    said = " ".join([cell.source for cell in report.cells] + [o.get("text", "") for o in outputs])
    assert "Rows used: 1,500" in said and "risk 1 = <sold>" in said
    assert not [word for word in ("mgus", "spike", "progression", "kyle") if word in said.lower()]
