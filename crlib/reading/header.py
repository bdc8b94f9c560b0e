"""Finds the row of column names in a text file or a sheet, below any title."""

import re
from collections.abc import Sequence
from statistics import median
from typing import Any

import pandas as pd

from crlib.reading.numbers import MISSING, marks

#: The rows that are searched for the header and the decimal mark.
HEAD_ROWS = 2000


def cell_text(cell: Any) -> str:
    return "" if pd.isna(cell) else re.sub(r"\s+", " ", str(cell)).strip(" \ufeff\u200b")


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The fullest row above the data, and the last of several. None if the data come first."""
    filled = [sum(cell not in MISSING for cell in row) for row in rows]
    numeric = [sum(bool(marks(cell)) for cell in row) for row in rows]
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
    return max(reversed(above), key=lambda i: min(filled[i], widest))


def named(body: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Label the columns. Those with no name, such as R's row names, are left out."""
    kept = [i for i, name in enumerate(names) if name and i < body.shape[1]]
    return body.iloc[:, kept].set_axis([names[i] for i in kept], axis=1)
