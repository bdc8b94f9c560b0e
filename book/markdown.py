"""The book's HTML as the Markdown that Jupyter renders."""

from pathlib import Path
from typing import Any

from bs4 import Tag
from markdownify import MarkdownConverter


def _maths(element: Tag) -> str:
    number = element.select_one(".eqno")
    tag = rf" \tag{{{number.extract().get_text().strip('()#')}}}" if number else ""
    tex = element.get_text().strip()[2:-2].strip()  # inside \( \) or \[ \]
    tex = tex.removeprefix(r"\begin{split}").removesuffix(r"\end{split}")
    tex = " ".join(tex.split())
    return f"${tex}$" if element.name == "span" else f"\n\n$${tex}{tag}$$\n\n"


class _Converter(MarkdownConverter):
    def __init__(self, page: Path) -> None:
        super().__init__(heading_style="atx", bullets="-", wrap=True, wrap_width=None)
        self.page = page

    def convert_span(self, element: Tag, text: str, parent_tags: Any) -> str:
        return _maths(element) if "math" in element.get_attribute_list("class") else text

    def convert_div(self, element: Tag, text: str, parent_tags: Any) -> str:
        classes = element.get_attribute_list("class")
        if "math" in classes:
            return _maths(element)
        title, _, body = text.strip().partition("\n")
        if "dropdown" in classes:
            return f"\n\n<details><summary>{title}</summary>\n{body}\n\n</details><br>\n\n"
        if element.find(class_="admonition-title", recursive=False):
            return f"\n\n**{' '.join(title.split())}**\n{body}\n\n"
        return f"\n\n{text.strip()}\n\n"

    def convert_dt(self, element: Tag, text: str, parent_tags: Any) -> str:
        return f"\n\n**{text.strip()}.** "

    def convert_dd(self, element: Tag, text: str, parent_tags: Any) -> str:
        return f"{text.strip()}\n\n"

    def convert_a(self, element: Tag, text: str, parent_tags: Any) -> str:
        """Of the book's own pages, only the notebooks can lie beside a download."""
        if "headerlink" in element.get_attribute_list("class"):
            return ""
        address = str(element.get("href", ""))
        if "://" in address:
            return f"[{text}]({address})"
        name = address.partition("#")[0].replace(".html", ".ipynb")
        beside = self.page.parent.parent / "_sources" / self.page.parent.name / name
        return f"[{text}]({name})" if beside.is_file() else text


def as_markdown(element: Tag, page: Path) -> str:
    """`page` is the built file from which the element comes."""
    return _Converter(page).convert(str(element)).strip()
