"""Delimited text: CleverCSV finds the delimiter, and pandas splits the fields.

No parser says which cells were quoted, and "007" is not 007. So pandas reads a copy in which each
quote is tripled, which leaves a quoted cell inside its quotes.
"""

import csv
import re
import warnings
from functools import partial
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, TextIO

import clevercsv
import pandas as pd

from crlib.checking import spelling
from crlib.checking.spelling import MISSING, evidence, marks
from crlib.errors import DataError
from crlib.reading.encoding import NOT_TEXT, encoding_notes, find_encoding
from crlib.reading.header import HEAD_ROWS, cell_text, find_header, named, subheadings
from crlib.reading.limits import CHUNK, check_size

#: Before 3.1, pandas could misread a number's last bit unless told otherwise.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}  # noqa: SIM300
RAGGED = (
    "Line {} does not have the header's fields, or has an unclosed quote. Put quotes around values "
    "that hold the delimiter or a decimal comma, and write NA for a missing one."
)


def read_text(
    path: Path, copy: Path, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    """Indexed by the file's lines. `copy` is a name for a scratch file."""
    with path.open("rb") as raw:
        chunks = iter(lambda: raw.read(CHUNK), b"")
        telling = next((x for x in chunks if b"\0" in x or not x.isascii()), b"")
        telling += raw.readline(CHUNK)  # a chunk may end inside a letter
    used = encoding or find_encoding(telling)
    try:
        with path.open(encoding=used) as file:
            lines = [line.removeprefix("\ufeff") for line in islice(file, HEAD_ROWS)]
            delimiter = _delimiter(lines, delimiter)
            names, rows, skipped, notes = _head(lines, delimiter)
            _copy(lines[skipped:], file, copy)
    except (UnicodeError, LookupError):
        raise DataError(f"The file is not valid {used}. Set the option encoding.") from None
    body = _body(copy, delimiter, decimal, names, rows, skipped)
    body.attrs["notes"] = notes if encoding else notes + encoding_notes(used)
    return body


def _delimiter(lines: list[str], given: str | None) -> str:
    if "\0" in "".join(lines):
        raise DataError(NOT_TEXT)
    if not given:
        sample = "".join(line.strip(" \n") + "\n" for line in lines[:100] if line.strip())
        dialect = clevercsv.Sniffer().sniff(re.sub(" +", " ", sample), list("\t;,| "))
        return (dialect and dialect.delimiter) or ","
    if len(found := {"tab": "\t", r"\t": "\t", "space": " "}.get(given, given)) != 1:
        raise DataError(f"The delimiter must be one character, 'tab' or 'space', not {given!r}.")
    return found


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return (cell[1:-1] if cell[:1] == cell[-1:] == '"' else cell).replace('"""', '"').strip()


def _head(lines: list[str], delimiter: str) -> tuple[list[str], list[list[str]], int, list[str]]:
    """The names, the first rows of data with their quotes, how many lines lie above, and notes."""
    if delimiter == " ":
        lines = [line.strip().replace("\t", " ") for line in lines]
    tripled = (line.replace('"', '"""') for line in lines)
    reader = csv.reader(tripled, delimiter=delimiter, skipinitialspace=True)
    parsed = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    plain = [[cell_text(_unquoted(cell)) for cell in row] for row, _ in parsed]
    header = find_header(plain, delimiter == " ")
    if header is None or len(names := plain[header]) < 2:
        raise DataError(
            "No header was found. Above the data there must be a row of column names, separated "
            "like the data by commas, semicolons, tabs or spaces. Or set the option delimiter."
        )
    last = header + len(notes := subheadings(plain, header))
    rows = [row for row, _ in parsed[last + 1 :] if any(row)]
    names = [""] * _has_row_names(rows, len(names), delimiter) + names
    return names, rows, parsed[last][1], notes


def _has_row_names(rows: list[list[str]], size: int, delimiter: str) -> bool:
    """R's write.table gives them no heading. A number split at its decimal comma looks alike."""
    if {len(row) for row in rows} != {size + 1} or not any(row[-1] for row in rows):
        return False
    points = any("." in cell and marks(cell) for cell in chain(*rows))
    unsplit = delimiter != "," or points or not marks(rows[0][0])
    return unsplit and len({row[0] for row in rows}) == len(rows)


def _copy(head: list[str], rest: TextIO, copy: Path) -> None:
    count = 0
    with copy.open("w", encoding="utf-8", newline="") as file:
        for chunk in chain(["".join(head)], iter(lambda: rest.read(CHUNK), "")):
            if "\0" in chunk:
                raise DataError(NOT_TEXT)
            check_size(rows=(count := count + chunk.count("\n")))
            file.write(chunk.replace('"', '"""'))


def _fields(copy: Path, delimiter: str, width: int, skipped: int, **options: Any) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            found = pd.read_csv(
                copy,
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(width),
                skip_blank_lines=False,
                skipinitialspace=delimiter != "\t",
                keep_default_na=False,
                **options,
            )
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        line = skipped + int(place[2]) + (place[1] == "row") if place else f"{skipped + 1} or later"
        raise DataError(RAGGED.format(line)) from None
    return found.set_axis(pd.RangeIndex(len(found), name="line") + skipped + 1)


def _body(
    copy: Path, delimiter: str, decimal: str | None, names: list[str], rows: list[Any], skipped: int
) -> pd.DataFrame:
    """pandas' own types stand where they cannot be wrong. Other columns are read again, as text."""
    columns, last = list(zip_longest(names, *rows, fillvalue="")), len(names) - 1
    proved = [evidence(column[1:]) for column in columns]
    known = set().union(*proved)
    read = partial(_fields, copy, delimiter, len(columns), skipped)
    mark = decimal or ("," if known == {","} else ".")
    body = read(na_values=MISSING, decimal=mark, **EXACT_FLOATS)
    # Unproved, the point in 1.200 may separate thousands, and a float may be a rounded long id.
    sure = [("integer", "boolean", "floating" if x else "") for x in proved]
    doubtful = [i for i, column in body.items() if pd.api.types.infer_dtype(column) not in sure[i]]
    as_text = partial(read, na_filter=False, dtype=object)
    selective = any(map(marks, chain(*rows)))
    kept = []
    for i, column in as_text(usecols=doubtful).items() if doubtful else ():
        body[i], is_text = _cells(column, delimiter, selective)
        kept += [i] * is_text
    body.columns = pd.Index([column[0] for column in columns])
    spelling.tidy_values(body, decimal, known, "." if delimiter == "," else None, kept)
    ragged = body.iloc[:, last + 1 :].notna().any(axis=1)
    if (unfinished := body.iloc[:, last].isna()).any():
        # NA is a missing value, but nothing at all is an empty row, or between spaces a short one.
        void = as_text(usecols=[0, last])[unfinished].map(_unquoted).isin(["", "\x1a"])
        blank = void.all(axis=1) & body.loc[void.index].isna().all(axis=1)
        ragged[void.index] |= void[last] & ~blank & (delimiter == " ")
        body = body.drop(void.index[blank])
    if ragged.any():
        raise DataError(RAGGED.format(ragged.idxmax()))
    body = named(body, names)
    body.attrs["text_columns"] = [names[i] for i in kept if i <= last]
    return body


def _cells(column: pd.Series, delimiter: str, selective: bool) -> tuple[pd.Series, bool]:
    """Without their quotes, and whether they stay text: as quoted for no other need, or as codes.

    Quotes say less in a file that is not `selective`, but quotes all its numbers too.
    """
    codes, raw = pd.factorize(column)
    cells = pd.Series(map(_unquoted, raw), dtype=object)
    quoted, missing = raw.str.lstrip().str.startswith('"') & (cells != ""), cells.isin(MISSING)
    meant = (quoted & ~missing & ~raw.str.contains(delimiter, regex=False)).any()
    words = (~missing & ~cells.map(marks).astype(bool)).take(codes).mean()
    if meant and (selective or words >= 0.5):
        whole = all(map(str.isdecimal, cells[~missing]))  # many such may still be codes
        is_text = whole or not spelling.is_measurement(cells.take(codes))
    else:
        is_text = bool(meant or words) and spelling.look_like_codes(cells, len(column))
    cells = cells.mask(missing & ~quoted).infer_objects() if is_text else cells
    return cells.take(codes).set_axis(column.index), is_text
