import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
import yaml

import crlib
from crlib.book import BUILDING, check, quote, with_error
from crlib.cli.fit import fit, notebook_arguments
from crlib.sweeping.notebook import declared_parameters
from crlib.sweeping.plan import DEFAULT_NOTEBOOK

CHAPTERS = Path(__file__).parents[2] / "chapters"
NOTEBOOKS = sorted(CHAPTERS.glob("*.ipynb"))
REMOVED, FOLDED = {"remove-cell", "remove-input"}, {"hide-cell", "hide-input"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_stored_without_outputs(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells)


def test_the_sweeps_notebook_runs_alone_under_plain_papermill(papermill):
    cells = papermill(DEFAULT_NOTEBOOK, n=2000, replications=5).cells
    assert any(cell.get("outputs") for cell in cells)


def sources(path, kind):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def calls(path, name):
    trees = map(ast.parse, sources(path, "code"))
    found = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [node for node in found if getattr(node.func, "id", None) == name]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_checks_quote_the_text_and_nothing_else_stops_a_rerun(path):
    code = "\n".join(sources(path, "code"))
    text = " ".join(" ".join(sources(path, "markdown") + re.findall("# (.*)", code)).split())
    claims = [call.args[0].value for call in calls(path, "check")]
    assert [claim for claim in claims if claim not in text] == []
    assert not re.search(r"^\s*(assert|raise) ", code, re.MULTILINE)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_prose_quotes_only_what_a_cell_prints(path):
    quoted = re.findall(r"\{glue:text\}`([^`]+)`", "".join(sources(path, "markdown")))
    printed = [keyword.arg for call in calls(path, "quote") for keyword in call.keywords]
    assert set(quoted) == set(printed) and not calls(path, "glue")
    for cell in nbformat.read(path, 4).cells:
        hiding = {"remove-cell", "hide-cell", "hide-output"} & {*cell.metadata.get("tags", [])}
        assert not (hiding and "quote(" in cell.source)


def test_each_chapter_of_the_course_has_coding_exercises():
    parts = yaml.safe_load((CHAPTERS.parent / "_toc.yml").read_text())["parts"]
    (course,) = (part["chapters"] for part in parts if part["caption"] == "The course")
    for chapter in course:
        cells = nbformat.read(CHAPTERS.parent / f"{chapter['file']}.ipynb", 4).cells
        assert sum("solution" in cell.metadata.get("tags", []) for cell in cells) >= 2, chapter


def undefined_names(path, left_out):
    """What the cells use before they define it, once those with these tags are left out."""
    notebook = nbformat.read(path, 4)
    notebook.cells = [x for x in notebook.cells if not left_out & {*x.metadata.get("tags", [])}]
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "--quiet"]
    command += ["--output-format=concise", f"--stdin-filename={path.name}"]
    result = subprocess.run(
        command, input=nbformat.writes(notebook), capture_output=True, text=True
    )
    return result.stdout + result.stderr


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.parametrize("left_out", [REMOVED | FOLDED, REMOVED], ids=["open", "unfolded"])
def test_the_visible_code_runs_as_it_stands(path, left_out):
    assert undefined_names(path, left_out) == ""


def test_code_that_leans_on_a_hidden_import_is_caught(tmp_path):
    hidden = nbformat.v4.new_code_cell("import crlib", metadata={"tags": ["remove-cell"]})
    cells = [hidden, nbformat.v4.new_code_cell("crlib.simulate()")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "page.ipynb")
    assert "`crlib`" in undefined_names(path, REMOVED) and undefined_names(path, set()) == ""


def test_the_chapter_on_sweeps_runs_the_file_that_it_shows():
    code, names = sources(CHAPTERS / "sweeping.ipynb", "code"), {}
    (planning,) = (ast.parse(cell).body[0] for cell in code if cell.startswith("plan = "))
    exec(f"{code[0]}\n{ast.unparse(planning)}", names)
    assert names["plan"] == yaml.safe_load((CHAPTERS.parent / "sweeps/quick.yml").read_text())


def test_a_number_that_rounds_to_zero_has_no_sign(monkeypatch, capsys):
    monkeypatch.delenv(BUILDING, raising=False)
    quote(bias="bias: -0.000 (-0.0%), from -0.001 to -0.")
    assert capsys.readouterr().out == "bias: 0.000 (0.0%), from -0.001 to 0.\n"
    assert with_error(xr.DataArray([-0.0003, 0.0001]), ".2f") == "0.00 (0.00)"


@pytest.mark.parametrize(
    "holds",
    [
        lambda: [True, False],
        lambda: {}["absent"],
        lambda: np.array([]) > 0,
        lambda: np.nan,
        lambda: (x > 0 for x in [-1]),
    ],
    ids=["false", "error", "empty", "missing", "generator"],
)
def test_a_false_claim_stops_the_build_but_not_a_reader(holds, monkeypatch, capsys):
    monkeypatch.delenv(BUILDING, raising=False)
    check("all is well", lambda: [True, True])
    check("the dots sink", holds)
    told = capsys.readouterr().out
    assert "the dots sink" in told and "all is well" not in told
    monkeypatch.setenv(BUILDING, "yes")
    with pytest.raises(AssertionError, match="the dots sink"):
        check("the dots sink", holds)


def _text(output):
    return " ".join(output.get("text", output.get("data", {}).get("text/plain", "")).split())


def test_the_report_has_every_option_of_the_command():
    declared = declared_parameters((CHAPTERS / "application.ipynb").read_text(encoding="utf-8"))
    assert set(declared) == {option.name for option in fit.params} - {"as_json"}


def test_the_report_on_a_users_file_says_nothing_of_the_example(papermill, tmp_path):
    data = crlib.simulate(1500, cluster=2, seed=1).to_pandas().rename(columns={"time": r"$\days$"})
    data["cause"] = data["cause"].map({1: "<sold>", 2: "lost, scrapped"})
    data.to_csv(tmp_path / "mine.csv")
    roles = {"time": r"$\days$", "risk1": "<sold>", "risk2": "lost, scrapped", "z2": "none"}
    roles |= {"copula": "clayton,frank", "cluster": "cluster", "table": "table.tex"}
    report = papermill(CHAPTERS / "application.ipynb", file="mine.csv", **roles)
    outputs = [output for cell in report.cells for output in cell.get("outputs", [])]
    said = " ".join([cell.source for cell in report.cells] + [_text(o) for o in outputs])
    assert "1,500 subjects" in said and "risk 1 = <sold>" in said
    assert "750 clusters" in said and (tmp_path / "table.tex").exists()
    assert not [word for word in ("mgus", "spike", "progression", "kyle") if word in said.lower()]


def test_the_report_can_exclude_z1_beside_an_assumed_tau(table, tmp_path):
    table.assign(x=table.index % 7).to_csv(path := tmp_path / "mine.csv")
    given = {"file": path, "tau": 0.3, "controls": "x", "z2": None}
    effects = crlib.effects(crlib.fit(**notebook_arguments(given | {"z1": "z1"})))
    assert effects["excluded"].sel(term="z1").values.tolist() == [False, True]
    with pytest.raises(crlib.DataError, match="has a column 'z1'"):
        crlib.fit(**notebook_arguments(given | {"z1": []}))
