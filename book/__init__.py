"""The book's own Sphinx extension: binding checks, parallel chapters, and the downloads."""

import os
from pathlib import Path

import nbformat
from sphinx.application import Sphinx

from book.downloads import download
from crlib.book import BUILDING

#: These do nothing while an HTML build reads its pages, but do not say so.
UNDECLARED = ("sphinx-mathjax-offline", "sphinx_multitoc_numbering", "sphinx_jupyterbook_latex")


def run_chapters_side_by_side(app: Sphinx) -> None:
    """Jupyter Book has no option for it. Sphinx's batches are uneven, so three fill two cores."""
    app.parallel = 3
    for name in app.extensions.keys() & UNDECLARED:
        app.extensions[name].parallel_read_safe = True


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    """The download button gives `_sources/`, where Sphinx has put the bare notebooks."""
    if error or app.builder.format != "html":
        return
    site = Path(app.outdir)
    for source in (site / "_sources").rglob("*.ipynb"):
        name = source.relative_to(site / "_sources")
        executed = nbformat.read(site.parent / "jupyter_execute" / name, 4)
        nbformat.write(download(executed, site / name.with_suffix(".html")), source)


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ[BUILDING] = "yes"  # the kernels inherit it
    app.connect("builder-inited", run_chapters_side_by_side)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
