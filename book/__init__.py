"""The book's own Sphinx extension: binding checks, printed text that wraps, and downloads."""

import os
from pathlib import Path

import nbformat
from sphinx.application import Sphinx

from book.downloads import download
from book.printed import lay_out_printed
from crlib.book import BUILDING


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
    app.connect("doctree-resolved", lay_out_printed)
    app.connect("build-finished", write_downloads)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
