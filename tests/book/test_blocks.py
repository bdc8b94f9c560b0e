"""No block that a reader may copy writes over a table of the reader's own."""

import re
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("chapters/*.md"), *ROOT.glob("chapters/*.ipynb")]
TABLE = r"([\w./-]+\.(?:csv|tsv|txt|xlsx?|parquet|dta|sav|rds))\b"
WRITING = r"""(?:--(?:out|table)[ =]|> ?|-p table |(?:\.to_\w+\(|(?:export|save)\(\w+, )["'])"""


def code_of(page):
    cells = nbformat.read(page, 4).cells if page.suffix == ".ipynb" else []
    text = "\n".join(x.source for x in cells) if cells else page.read_text(encoding="utf-8")
    fenced = re.findall(r"^ *```\w+\n(.*?)```", text, re.DOTALL | re.MULTILINE)
    return "\n".join(fenced + [x.source for x in cells if x.cell_type == "code"])


def overwritten(codes):
    """A table is the reader's if it is called "data", or if a page uses it without making it."""
    written = [set(re.findall(WRITING + TABLE, code)) for code in codes]
    brought = [set(re.findall(TABLE, code)) - made for code, made in zip(codes, written)]
    theirs = set().union(*brought)
    return {x for x in set().union(*written) if x in theirs or Path(x).stem == "data"}


def test_no_block_writes_over_a_readers_table():
    assert overwritten([code_of(page) for page in PAGES]) == set()


@pytest.mark.parametrize(
    ("codes", "lost"),
    [
        (["crlib simulate --out data.csv\ncrlib fit data.csv"], {"data.csv"}),
        (['table.to_csv("spells.csv")', "crlib fit spells.csv"], {"spells.csv"}),
        (["crlib simulate --out example.csv\ncrlib fit example.csv", "crlib fit data.csv"], set()),
    ],
)
def test_which_tables_are_the_readers(codes, lost):
    assert overwritten(codes) == lost
