"""Numbers as people write them: with either decimal mark, and with thousands separators."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from crlib.checking.columns import MOST_LEVELS, exactly, place
from crlib.errors import DataError

#: "None" is left out on purpose: it is a likely label for a cause or a treatment.
MISSING = ["", ".", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\x1a"]
_SPACERS = " '’\u00a0\u2009\u202f"


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    between = f"[{separator}{_SPACERS}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({between}\d{{2,3}})*{between}\d{{3}})"
    return re.compile(rf"[-+−]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
#: The commonest cells, which this finds far sooner: the point cannot separate thousands.
_POINTED = re.compile(r"-?[0-9]+\.([0-9]{4,}|[0-9][0-9]?)")
_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}


def marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    if cell.isdecimal():
        return [".", ","]
    if _POINTED.fullmatch(cell):
        return ["."]
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def evidence(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that a column proves. A column that is mostly text proves none."""
    found = [marks(cell) for cell in cells if isinstance(cell, str) and cell not in MISSING]
    if 2 * sum(map(bool, found)) <= len(found):
        return set()
    return {each[0] for each in found if len(each) == 1}


def look_like_codes(cells: Iterable[Any], rows: int) -> bool:
    """Whether reading these distinct cells as numbers would lose something, as in 007 or 1.10."""
    numbers = {str(cell).strip(): found for cell in cells if (found := marks(str(cell).strip()))}
    values = {float(cell.translate(_PLAIN[found[0]])) for cell, found in numbers.items()}
    return any(re.match(r"0\d", cell) for cell in numbers) or len(values) < len(numbers) <= max(
        rows / 2, MOST_LEVELS
    )


def is_measurement(column: pd.Series) -> bool:
    """Whether a column of text is plainly numbers: too many different ones to be categories."""
    cells = [x for x in map(str, column.dropna().unique()) if x.strip() not in MISSING]
    numbers = sum(bool(marks(cell.strip())) for cell in cells)
    many = numbers > min(MOST_LEVELS, column.count() / 2) and numbers > len(cells) / 2
    return many and not look_like_codes(cells, len(column))


def may_be_thousands(cells: Iterable[Any], proved_elsewhere: bool) -> bool:
    """As in 1.200 beside 950. A last zero is suspect whatever other columns prove."""
    numbers = [x.lstrip("-+") for x in cells if isinstance(x, str) and marks(x)]
    marked = [x for x in numbers if not x.isdecimal()]
    if not 0 < len(marked) < len(numbers) or any(len(marks(x)) < 2 for x in marked):
        return False
    hundreds = any(x.isdecimal() and len(x) == 3 for x in numbers)
    return not proved_elsewhere or (hundreds and any(x.endswith("0") for x in marked))


def tidy_values(
    frame: pd.DataFrame,
    decimal: str | None,
    known: set[str],
    usual: str | None,
    kept: Collection[int] = (),
) -> None:
    """Trim text, mark missing values and convert numbers, in place.

    A column's own values settle its decimal mark, or else the other columns' (`known`), or else
    the `usual` one of the format. A value that is no number stays, for the validator to name.
    The columns at the positions `kept` are left alone.
    """
    texts = {}
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O" and column.dtype != "category" and position not in kept:
            codes, distinct = pd.factorize(column)
            cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct.tolist()]
            texts[position] = codes, cells, evidence(cells)
    known = known.union(*(proved for _, _, proved in texts.values()))
    for position, (codes, cells, proved) in texts.items():
        settled = {decimal} if decimal else proved or known
        if not decimal and may_be_thousands(cells, bool(known)):
            values = _converted(frame.iloc[:, position], codes, cells, set(), None)
        else:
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
            long = len(cells[i]) > 15 and cells[i].removeprefix("-").isdecimal()
            cells[i] = int(cells[i]) if long else options.pop() if options else cells[i]
    return exactly([*cells, np.nan])
