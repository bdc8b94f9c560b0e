"""Finds the row of column names in a text file or a sheet, below any title."""

import re
from collections.abc import Sequence
from statistics import median
from typing import Any

import pandas as pd

from crlib.checking.spelling import MISSING, marks

#: The rows that are searched for the header and the decimal mark.
HEAD_ROWS = 2000
UNIT = re.compile(r"[(\[].*[)\]]|(hour|day|week|month|year)s", re.IGNORECASE)


def cell_text(cell: Any) -> str:
    return "" if pd.isna(cell) else " ".join(str(cell).split()).strip(" \ufeff\u200b")


def find_header(rows: Sequence[Sequence[str]], between_spaces: bool = False) -> int | None:
    """The fullest row above the data. None if the data come first.

    Of several it is the last, or the first of a block: units and descriptions stand below names.
    """
    is_missing = frozenset(MISSING).__contains__
    filled = [len(row) - sum(map(is_missing, row)) for row in rows]
    numeric = [sum(map(bool, map(marks, row))) for row in rows]
    with_numbers = [i for i, count in enumerate(numeric) if count]
    if not with_numbers:
        return filled.index(max(filled)) if any(filled) else None
    width = median(filled[i] for i in with_numbers)
    usual = median(numeric[i] for i in with_numbers)
    data = (i for i in with_numbers if 2 * numeric[i] > usual and 2 * filled[i] > width)
    above = [i for i in range(next(data, len(rows))) if filled[i] >= 2 and 2 * filled[i] > width]
    if not above:
        return None
    # A title split at its spaces can be longer than the header.
    widest = max(filled[above[-1] :])
    header = max(reversed(above), key=lambda i: min(filled[i], widest))
    while header - 1 in above and filled[header - 1] == filled[header]:
        titles_are_common = between_spaces or filled[header] < 3
        if titles_are_common and not any(map(UNIT.fullmatch, rows[header])):
            break
        header -= 1
    return header


def subheadings(rows: Sequence[Sequence[str]], header: int) -> list[str]:
    """A note on each row of units or descriptions: words, where the data have numbers.

    A subject whose numbers are all "unknown" shares some cell with the others, and so is kept.
    """
    first = next((i for i in range(header + 1, len(rows)) if any(map(marks, rows[i]))), header)
    numeric = {i for i, cell in enumerate(rows[first]) if marks(cell)}
    notes = []
    for row in rows[header + 1 : first]:
        words = {i: cell for i, cell in enumerate(row) if cell not in MISSING}
        shared = any(words.items() & enumerate(below) for below in rows[first:])
        if shared or len(words.keys() & numeric) < min(2, len(numeric)):
            break
        notes.append(f"A row of units or descriptions below the header was skipped: {row}.")
    return notes


def named(body: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Label the columns. Those with no name, such as R's row names, are left out."""
    kept = [i for i, name in enumerate(names) if name and i < body.shape[1]]
    return body.iloc[:, kept].set_axis([names[i] for i in kept], axis=1)
