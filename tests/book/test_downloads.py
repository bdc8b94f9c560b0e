"""The notebooks that the built pages offer for download."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup, SoupStrainer

pytestmark = pytest.mark.built_book
ROOT = Path(__file__).parents[2]
BUILT = ROOT / "_build/html"
NAMES = sorted(path.stem for path in (ROOT / "chapters").glob("*.ipynb"))
INTERACTIVE = "Run the notebook to draw this interactive figure."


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


@pytest.mark.parametrize("name", NAMES)
def test_it_prints_the_lines_that_the_page_prints(name):
    page = (BUILT / f"chapters/{name}.html").read_text()
    blocks = BeautifulSoup(page, "html.parser", parse_only=SoupStrainer(class_="output printed"))
    text = printed(nbformat.read(downloaded(name), 4)).replace(INTERACTIVE, "")
    assert text.split() == " ".join(x.get_text() for x in blocks.select("pre")).split()


def test_numbers_theorems_and_citations_are_filled_in():
    risk = re.search(r"by Kaplan–Meier: (\S+)", printed(nbformat.read(downloaded("problem"), 4)))[1]
    assert f"Kaplan–Meier reports {risk}." in prose("problem")
    text = prose("identification")
    assert re.search(r"\*\*Theorem 3\.1 \(Hiabu, Lo and Wilke\)\*\*", text)
    assert re.search(r"R_\\theta\(\\pi\)\. \\tag\{3\.1\}\$\$", text)
    assert "arXiv:2309.01465" in text.partition("## References")[2]


def test_a_rerun_with_other_settings_shows_its_own_results(papermill, tmp_path):
    before = printed(nbformat.read(shutil.copy(downloaded("problem"), tmp_path), 4))
    after = printed(papermill("problem.ipynb", n=5000, tau=0.1))
    first, again = before.splitlines()[0], after.splitlines()[0]
    assert first != again and first.partition(": ")[0] == again.partition(": ")[0]
    assert "may be wrong" in after and "may be wrong" not in before
