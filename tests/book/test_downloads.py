"""The notebooks that the built pages offer for download."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.built_book
ROOT = Path(__file__).parents[2]
BUILT = ROOT / "_build/html"
NAMES = sorted(path.stem for path in (ROOT / "chapters").glob("*.ipynb"))


def downloaded(name):
    return BUILT / f"_sources/chapters/{name}.ipynb"


def cells(notebook, kind):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


def prose(name):
    return "\n\n".join(x.source for x in cells(nbformat.read(downloaded(name), 4), "markdown"))


def printed(notebook):
    return "".join(x.get("text", "") for cell in cells(notebook, "code") for x in cell.outputs)


@pytest.mark.parametrize("name", NAMES)
def test_it_is_executed_and_reads_without_sphinx(name):
    assert f"_sources/chapters/{name}.ipynb" in (BUILT / f"chapters/{name}.html").read_text()
    notebook = nbformat.read(downloaded(name), 4)
    nbformat.validate(notebook)
    source, code = nbformat.read(ROOT / f"chapters/{name}.ipynb", 4), cells(notebook, "code")
    assert [x.source for x in code] == [x.source for x in cells(source, "code")]
    assert all(x.execution_count for x in code) and any(x.outputs for x in code)
    text = prose(name)
    assert not re.findall(r"\{[a-z:]+\}`|:::|^\(\S+\)=|\$\$ \(|\.html|⟦", text, re.MULTILINE)
    written = "\n".join(x.source for x in cells(source, "markdown"))
    assert text.count("$$") == written.count("$$")
    assert text.count("<details>") == written.count(":class: dropdown")
    assert len(re.findall("^## ", text, re.MULTILINE)) >= written.count("\n## ")


def test_numbers_theorems_and_citations_are_filled_in():
    estimate = re.search(r"estimate of τ: (\S+)", printed(nbformat.read(downloaded("tour"), 4)))[1]
    assert f"the estimate of τ is {estimate}," in prose("tour")
    text = prose("identification")
    assert re.search(r"\*\*Theorem 3\.1 \(Hiabu, Lo and Wilke\)\*\*", text)
    assert re.search(r"R_\\theta\(\\pi\)\. \\tag\{3\.1\}\$\$", text)
    assert "arXiv:2309.01465" in text.partition("## References")[2]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("tour", {"n": 1000}),
        ("twin", {"n": 2000, "copula": "frank", "tau": -0.2}),
        ("results", {"n": 20000, "replications": 20}),
    ],
)
def test_a_rerun_with_other_settings_shows_its_own_results(name, parameters, papermill, tmp_path):
    before = printed(nbformat.read(shutil.copy(downloaded(name), tmp_path), 4))
    after = printed(papermill(f"{name}.ipynb", **parameters))
    meanings = [line.partition(": ")[0] for line in before.splitlines()[:3]]
    assert after != before and all(f"{meaning}: " in after for meaning in meanings)
    assert "may be wrong" not in before and (name != "twin" or "may be wrong" in after)
