"""Turns a built page back into a notebook that reads in plain JupyterLab.

The code and its outputs come from the executed notebook. The prose comes from the page, where
Sphinx has already filled in every number, reference and citation.
"""

from pathlib import Path

from bs4 import BeautifulSoup, Tag
from nbformat import NotebookNode, v4

from book.markdown import as_markdown

CELL = "⟦cell⟧"
NOTICE = (
    "*This notebook needs `pip install '.[book]'`, run in the project's folder. The numbers in its "
    "text are for the default settings; after a rerun, the cells show the new ones. Click on a "
    "folded cell to open it. Links lead to other chapters that you have downloaded beside it.*"
)
#: Cells with these tags are folded, as on the page.
FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}


def _article(page: Path) -> Tag:
    article = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser").article
    assert article, f"{page} has no article"
    return article


def _references(article: Tag, page: Path) -> list[str]:
    """The entries of the bibliography that this page cites."""
    links = (str(link["href"]) for link in article.select("a[href^='bibliography.html#']"))
    if not (cited := {link.partition("#")[2] for link in links}):
        return []
    entries = _article(page.with_name("bibliography.html")).select("div.citation")
    listed = (f"- {as_markdown(x.p, page)}" for x in entries if x["id"] in cited and x.p)
    return ["## References\n\n" + "\n".join(listed)]


def _code(cell: NotebookNode) -> NotebookNode:
    tags = set(cell.metadata.get("tags", []))
    cell.metadata = {"tags": sorted(tags & {"parameters", "solution"})}
    if tags & FOLDED and "parameters" not in tags:
        cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": "solution" in tags}
        cell.metadata["collapsed"] = "solution" in tags
    cell.outputs = [_output(x) for x in cell.outputs if "scrapbook" not in x.get("metadata", {})]
    return cell


def _output(output: NotebookNode) -> NotebookNode:
    """Jupyter runs no script in a notebook from elsewhere."""
    if "<script" in output.get("data", {}).get("text/html", ""):
        return v4.new_output("stream", text="Run the notebook to draw this interactive figure.")
    return output


def download(notebook: NotebookNode, page: Path) -> NotebookNode:
    article = _article(page)
    references, captions = _references(article, page), []
    for shown in article.select("div.cell"):
        captions.append([as_markdown(x, page) for x in shown.select("figure[id] > figcaption")])
        shown.replace_with(CELL)
    prose = as_markdown(article, page).split(CELL)
    title, _, opening = prose[0].partition("\n")
    prose[0] = f"{title}\n\n{NOTICE}\n{opening}"

    cells: list[NotebookNode] = []

    def add(*texts: str) -> None:
        cells.extend(v4.new_markdown_cell(text.strip()) for text in texts if text.strip())

    # The page lacks the removed cells, so the prose on both sides of one comes as one piece.
    waiting = prose.pop(0)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            add(waiting)
            waiting = ""
            continue
        removed = "remove-cell" in cell.metadata.get("tags", [])
        if "solution" in cell.metadata.get("tags", []):
            add("*Solution. Click on the folded cell and its output to open them.*")
        cells.append(_code(cell))
        if not removed:
            add(*captions.pop(0))
            waiting = prose.pop(0)
    assert not prose, f"{page} has more cells than its notebook"
    add(*references)
    return v4.new_notebook(cells=cells, metadata=notebook.metadata)
