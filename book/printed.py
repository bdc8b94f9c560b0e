"""Lays out what cells print: sentences wrap to the page, and columns keep their alignment."""

import re
from html import escape

from docutils import nodes
from sphinx.application import Sphinx

#: A gap between two words, or an indent too deep for a sentence, marks the line of a table.
#: A row of LaTeX is source to be copied, and may wrap.
COLUMNS = re.compile(r"^(?!.*\\\\$)(.*\S {2,}\S| {5})")


def as_html(text: str) -> str:
    lines = (
        f'<span class="columns">{escape(line)}</span>' if COLUMNS.search(line) else escape(line)
        for line in text.rstrip().split("\n")
    )
    body = "\n".join(lines)
    return f'<div class="output printed"><div class="highlight"><pre>{body}</pre></div></div>'


def _is_printed(node: nodes.Node | None) -> bool:
    return isinstance(node, nodes.literal_block) and "stream" in node["classes"]


def lay_out_printed(app: Sphinx, page: nodes.document, name: str) -> None:
    """A kernel sends its text in arbitrary pieces, which are joined here.

    MyST-NB's own option for that also writes the joined text into the notebook, beside the pieces.
    """
    text = ""
    for piece in list(page.findall(_is_printed)):
        text += piece.astext()
        if _is_printed(piece.next_node(descend=False, siblings=True)):
            piece.parent.remove(piece)
        else:
            piece.parent.replace(piece, nodes.raw("", as_html(text), format="html"))
            text = ""
