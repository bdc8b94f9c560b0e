"""Numbers as people write them: with either decimal mark, and with thousands separators."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking.columns import place
from crlib.errors import DataError

#: "None" is left out on purpose: it is a likely label for a cause or a treatment.
MISSING = ["", ".", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\x1a"]
_SPACERS = " '’\u00a0\u2009\u202f"


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    between = f"[{separator}{_SPACERS}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({between}\d{{2,3}})*{between}\d{{3}})"
    return re.compile(rf"[-+−]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}


def marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def evidence(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that a column proves. A column that is mostly text proves none."""
    found = [marks(cell) for cell in cells if isinstance(cell, str) and cell not in MISSING]
    if 2 * sum(map(bool, found)) <= len(found):
        return set()
    return {each[0] for each in found if len(each) == 1}


def tidy_values(
    frame: pd.DataFrame, decimal: str | None, known: set[str], usual: str | None
) -> None:
    """Trim text, mark missing values and convert numbers, in place.

    A column's own values settle its decimal mark, or else the other columns' (`known`), or else
    the `usual` one of the format. A value that is no number stays, for the validator to name.
    """
    texts = {}
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = pd.factorize(column)
            cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct.tolist()]
            texts[position] = codes, cells, evidence(cells)
    known = known.union(*(proved for _, _, proved in texts.values()))
    for position, (codes, cells, proved) in texts.items():
        settled = {decimal} if decimal else proved or known
        values = _converted(frame.iloc[:, position], codes, cells, settled, usual)
        frame.isetitem(position, values.take(codes).set_axis(frame.index))


def _converted(
    column: pd.Series, codes: Any, cells: list[Any], settled: set[str], usual: str | None
) -> pd.Series:
    """The distinct values, and a last one for code −1, which is missing."""
    cells = [np.nan if isinstance(c, str) and c in MISSING else c for c in cells]
    readings = {i: marks(c) for i, c in enumerate(cells) if isinstance(c, str)}
    words = [i for i, found in readings.items() if not found]
    if 2 * np.isin(codes, words).sum() <= len(codes):
        for i, found in readings.items():
            allowed = [mark for mark in found if mark in settled or not settled]
            options = {float(cells[i].translate(_PLAIN[mark])) for mark in allowed}
            mixed = len(settled) > 1 and len(found) == 1
            if len(options) > 1 and not settled and usual and usual in cells[i]:
                options = {float(cells[i].translate(_PLAIN[usual]))}
            if len(options) > 1 or mixed:
                where = place(column.index, int(np.argmax(codes == i)))
                doubt = "and also numbers with the other mark" if mixed else "which reads two ways"
                raise DataError(
                    f"The decimal mark is ambiguous: column {column.name!r} has {cells[i]!r} at "
                    f"{where}, {doubt}. Say whether it is '.' or ',' with the option decimal."
                )
            cells[i] = options.pop() if options else cells[i]
    return pd.Series([*cells, np.nan], dtype=object).infer_objects()
