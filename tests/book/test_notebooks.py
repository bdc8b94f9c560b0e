import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import crlib
from crlib.cli.fit import fit
from crlib.sweeping.plan import DEFAULT_NOTEBOOK, declared_parameters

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
    [DEFAULT_NOTEBOOK, CHAPTERS / "results.ipynb", CHAPTERS / "kernel.ipynb"],
    ids=lambda path: path.stem,
)
def test_runs_alone_under_plain_papermill(path, tmp_path):
    fewer = {"replications": 20} if '"replications = ' in path.read_text() else {}
    cells = papermill(path, tmp_path, n=20000, **fewer).cells
    injected = [cell for cell in cells if "injected-parameters" in cell.metadata.get("tags", [])]
    assert "n = 20000" in injected[0].source and any(cell.get("outputs") for cell in cells)


def _text(output):
    return " ".join(output.get("text", output.get("data", {}).get("text/plain", "")).split())


def test_the_report_has_every_option_of_the_command():
    declared = declared_parameters((CHAPTERS / "application.ipynb").read_text(encoding="utf-8"))
    assert set(declared) == {option.name for option in fit.params} - {"as_json"}


def test_the_report_on_a_users_file_says_nothing_of_the_example(tmp_path):
    data = crlib.simulate(1500, cluster=2, seed=1).to_pandas().rename(columns={"time": r"$\days$"})
    data["cause"] = data["cause"].map({1: "<sold>", 2: "lost, scrapped"})
    data.to_csv(tmp_path / "mine.csv")
    roles = {"time": r"$\days$", "risk1": "<sold>", "risk2": "lost, scrapped", "z2": "none"}
    roles |= {"copula": "clayton,frank", "cluster": "cluster", "table": "table.tex"}
    report = papermill(CHAPTERS / "application.ipynb", tmp_path, file="mine.csv", **roles)
    outputs = [output for cell in report.cells for output in cell.get("outputs", [])]
    said = " ".join([cell.source for cell in report.cells] + [_text(o) for o in outputs])
    assert "Rows used: 1,500" in said and "risk 1 = <sold>" in said
    assert "750 clusters" in said and (tmp_path / "table.tex").exists()
    assert not [word for word in ("mgus", "spike", "progression", "kyle") if word in said.lower()]
