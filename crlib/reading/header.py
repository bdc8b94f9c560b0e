"""Finds the row of column names in a text file or a sheet, below any title."""

import re
import warnings
from collections.abc import Sequence
from statistics import median
from typing import Any

import pandas as pd

from crlib.checking.spelling import MISSING, marks
from crlib.errors import CodingWarning

#: The rows that are searched for the header and the decimal mark.
HEAD_ROWS = 2000
UNIT = re.compile(r"[(\[].*[)\]]|(hour|day|week|month|year)s", re.IGNORECASE)


def cell_text(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else cell_text(str(cell))
    if cell.isprintable() and " " not in cell:
        return cell
    return " ".join(cell.split()).strip(" \ufeff\u200b")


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


def subheadings(rows: Sequence[Sequence[str]], header: int, word: str) -> int:
    """How many rows below the header hold only words, where the data hold numbers."""
    below = rows[header + 1 :]
    count = next((i for i, row in enumerate(below) if any(map(marks, row))), 0)
    numeric = [i for i, cell in enumerate(below[count]) if marks(cell)] if count else []
    for k, row in enumerate(below[:count]):
        if sum(i < len(row) and row[i] not in MISSING for i in numeric) < min(2, len(numeric)):
            return k
        message = f"{word} {header + k + 2} is taken for units or descriptions and skipped: {row}"
        warnings.warn(message, CodingWarning, stacklevel=6)
    return count


def named(body: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Label the columns. Those with no name, such as R's row names, are left out."""
    kept = [i for i, name in enumerate(names) if name and i < body.shape[1]]
    return body.iloc[:, kept].set_axis([names[i] for i in kept], axis=1)
