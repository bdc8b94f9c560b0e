"""What a report is made of, and its forms: text, HTML, Markdown, LaTeX and CSV."""

import csv
import html
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from crlib.results import BOUNDS

WIDTH = 88
CSV = {"quoting": csv.QUOTE_NONNUMERIC, "lineterminator": "\n"}
LATEX = {x: f"\\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


class Table(NamedTuple):
    caption: str
    #: All text.
    cells: pd.DataFrame
    beneath: str = ""


class Report(NamedTuple):
    """In the order in which it is read. Exports and brief summaries leave out the `details`."""

    verdict: str
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()
    details: Sequence[str] = ()

    @property
    def notes(self) -> list[str]:
        return [*(f"WARNING: {x}" for x in self.warnings), *self.details]


def tidy(result: xr.Dataset, *names: str) -> pd.DataFrame:
    """One row for each value of the first variable, with any interval as NAME_lower, NAME_upper."""
    found = result[list(names)]
    for name in (x for x in names if f"{x}_ci" in result):
        for k, end in enumerate(BOUNDS):
            found[f"{name}_{end}"] = result[f"{name}_ci"].isel(bound=k, drop=True)
    frame = found.expand_dims("row").to_dataframe(["row", *result[names[0]].dims])
    return frame.reset_index().drop(columns="row")


def number(x: float, digits: int) -> str:
    return "-" if np.isnan(x) else format(x, f"z.{digits}{'f' if abs(x) < 1e5 else 'g'}")


def intervals(
    frame: pd.DataFrame, name: str, digits: int, show: Callable[..., str] = number
) -> list[str]:
    """From the columns that `tidy` gives."""
    columns = frame.reindex(columns=[name, *(f"{name}_{end}" for end in BOUNDS)])
    rows = columns.astype(float).map(show, digits=digits).values
    return [x if low == high == "-" else f"{x} [{low}, {high}]" for x, low, high in rows]


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def _laid_out(cells: pd.DataFrame, style: str, escape: Callable[[str], str] = str) -> str:
    def safe(cell: Any) -> str:
        return escape(" ".join(str(cell).split()))

    cells = cells.map(safe).rename(columns=safe)
    return cells.to_markdown(index=False, tablefmt=style, disable_numparse=True)


def as_text(report: Report) -> str:
    def wrapped(words: str, bullet: str = "") -> str:
        indent = " " * len(bullet)
        return textwrap.fill(
            bullet + words, WIDTH, subsequent_indent=indent, break_on_hyphens=False
        )

    tables = (
        f"{wrapped(caption)}\n{_laid_out(cells, 'plain')}\n{wrapped(beneath)}".strip()
        for caption, cells, beneath in report.tables
    )
    notes = "\n".join(wrapped(x, "- ") for x in report.notes)
    return "\n\n".join(filter(None, [*map(wrapped, report.verdict.split("\n")), *tables, notes]))


def as_html(report: Report) -> str:
    def tagged(tag: str, *lines: str) -> str:
        return "".join(f"<{tag}>{html.escape(line)}</{tag}>" for line in lines if line)

    tables = "".join(
        tagged("p", caption) + cells.to_html(index=False, border=0) + tagged("p", beneath)
        for caption, cells, beneath in report.tables
    )
    verdict, notes = tagged("p", *report.verdict.split("\n")), tagged("li", *report.notes)
    classes = "crlib-summary tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}">{verdict}{tables}<ul>{notes}</ul></div>'


def as_markdown(report: Report) -> str:
    def escaped(words: str) -> str:
        """Brackets make a link only before a parenthesis, so intervals stay readable."""
        return re.sub(r"[\\`*_|<>&$~#]|(?<=\])[(\[:]", r"\\\g<0>", " ".join(words.split()))

    parts = [escaped(report.verdict)]
    for caption, cells, beneath in report.tables:
        parts += [escaped(caption), _laid_out(cells, "pipe", escaped), escaped(beneath)]
    return "\n\n".join(filter(None, [*parts, *map(escaped, report.notes)])) + "\n"


def as_latex(report: Report) -> str:
    """Each table carries the verdict and the warnings, since it may be pasted alone."""

    def escaped(words: str) -> str:
        plain = "".join(LATEX.get(x, x) for x in " ".join(words.split()))
        return re.sub(r"(?<![\w-])-(?=\d)", "$-$", plain)

    lines = []
    for caption, cells, beneath in report.tables:
        notes = filter(None, [beneath, report.verdict, *report.notes])
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{escaped(caption)}}}"]
        lines += [_laid_out(cells, "latex_raw", escaped)]
        lines += [rf"\par{{\footnotesize {escaped(note)}}}" for note in notes]
        lines += [r"\end{table}", ""]
    return "\n".join(lines)


def as_csv(frame: pd.DataFrame) -> str:
    return inert_text(frame).to_csv(index=False, **CSV)


def inert_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(cell: Any) -> Any:
        start = r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])"""
        return re.sub(start, r"\1'", cell) if isinstance(cell, str) else cell

    texts = {name: column.map(inert) for name, column in frame.items() if column.dtype.kind == "O"}
    return frame.assign(**texts).rename(columns=inert)
