"""Delimited text: works out the layout from the first lines, then lets pandas parse."""

import codecs
import csv
import io
import itertools
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from crlib.checking import spelling
from crlib.checking.spelling import MISSING, evidence, marks
from crlib.errors import DataError
from crlib.reading.encoding import find_encoding
from crlib.reading.header import HEAD_ROWS, cell_text, find_header, named, subheadings

#: Of two that fit equally well, the earlier is taken.
DELIMITERS = ("\t", ";", ",", "|", " ")
#: Before 3.1, pandas could misread a number's last bit unless told otherwise.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}  # noqa: SIM300
#: Parsers do not say which cells were quoted, so this is put inside the quotes beforehand.
QUOTED = "\x01"
QUOTED_CELL = re.compile(r'"((?:[^"]|"")*)"')
QUOTED_MISSING = re.compile(f'"({"|".join(re.escape(x) for x in MISSING if x)})"')


def _cells(lines: list[str], delimiter: str) -> list[tuple[list[str], int]]:
    """Each row, with the number of its last line."""
    if delimiter == " ":
        lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [(list(map(cell_text, row)), reader.line_num) for row in reader]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    lines: list[str]
    parsed: list[tuple[list[str], int]]
    header: int

    @classmethod
    def of(cls, lines: list[str], delimiter: str) -> "Layout | None":
        if not any(delimiter in line for line in lines):
            return None
        try:
            parsed = _cells(lines, delimiter)
        except csv.Error:
            return None
        header = find_header([row for row, _ in parsed], delimiter == " ")
        if header is None or len(parsed[header][0]) < 2:
            return None
        return cls(delimiter, lines, parsed, header)

    @cached_property
    def last_heading(self) -> int:
        """The last line above the data, counted from 1."""
        below = subheadings([row for row, _ in self.parsed], self.header, "Line")
        return self.parsed[self.header + below][1]

    @cached_property
    def rows(self) -> list[list[str]]:
        return [row for row, _ in self.parsed[self.header + 1 :] if any(row)]

    @cached_property
    def columns(self) -> list[tuple[str, ...]]:
        return list(itertools.zip_longest(*self.rows, fillvalue=""))

    @cached_property
    def names(self) -> list[str]:
        """R's write.table gives its row names no heading.

        Between commas that could also be a number split at its decimal comma, unless the names are
        quoted or are words, or the decimal mark is a point.
        """
        (names, line), rows = self.parsed[self.header], self.rows
        longer = rows and all(len(row) == len(names) + 1 for row in rows)
        if not (longer and any(self.columns[-1]) and len(set(self.columns[0])) == len(rows)):
            return names
        plain = self.lines[line].startswith('"') or not marks(rows[0][0])
        points = any("." in cell and marks(cell) for row in rows for cell in row)
        return ["", *names] if self.delimiter != "," or plain or points else names

    @property
    def merit(self) -> float:
        """The share of numbers in each row that is as long as the header, summed over the rows."""
        size = len(self.names)
        fitting = (row for row in self.rows if len(row) >= size and not any(row[size:]))
        return sum(bool(marks(cell)) for row in fitting for cell in row) / size

    @cached_property
    def quoted(self) -> tuple[list[int], bool]:
        """The columns that are quoted with no need, and whether any number is left unquoted."""
        text = "".join(self.lines[self.last_heading :])
        if '"' not in text:
            return [], True
        marked = QUOTED_CELL.sub(lambda x: "x" if self.delimiter in x[1] else QUOTED, text)
        rows = [row for row, _ in _cells(marked.splitlines(), self.delimiter)]
        columns = list(itertools.zip_longest(*rows, fillvalue=""))
        found = [i for i, column in enumerate(columns) if QUOTED in column]
        return found, any(marks(cell) for row in rows for cell in row)


def _layout(path: Path, encoding: str, delimiter: str | None) -> Layout:
    with path.open(encoding=encoding) as file:
        lines = list(itertools.islice(file, HEAD_ROWS))
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(
            f"The delimiter must be one character, 'tab' or 'space', not {delimiter!r}."
        )
    layouts = [x for mark in delimiter or DELIMITERS if (x := Layout.of(lines, mark))]
    if not layouts:
        raise DataError(
            "No header was found. Above the data there must be a row of column names, separated "
            "like the data by commas, semicolons, tabs or spaces."
        )
    return max(layouts, key=lambda layout: layout.merit) if layouts[1:] else layouts[0]


def _source(
    path: Path, encoding: str, layout: Layout, file: TextIO, marking: bool
) -> dict[str, Any]:
    """What pandas reads. Given a path it uses several cores, so a plain file goes by its path."""
    headings = "".join(itertools.islice(file, layout.last_heading))
    if marking:
        rest = QUOTED_MISSING.sub(f'"{QUOTED}\\1"', file.read())
        return {"filepath_or_buffer": io.StringIO(rest)}
    with path.open("rb") as raw:
        first = raw.readline(2**20).removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")
    if encoding.startswith("utf-8") and first == headings.encode():
        return {"filepath_or_buffer": path.absolute(), "skiprows": 1, "compression": None}
    return {"filepath_or_buffer": file}


def _parse(path: Path, encoding: str, layout: Layout, **options: Any) -> pd.DataFrame:
    """The rows below the headings, indexed by their lines."""
    with path.open(encoding=encoding) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `tidy_values` settles types
        marking = bool(layout.quoted[0]) and "na_values" in options
        source = _source(path, encoding, layout, file, marking)
        try:
            found = pd.read_csv(
                **source,
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                names=range(max(len(layout.names), len(layout.columns))),
                skip_blank_lines=False,
                skipinitialspace=layout.delimiter != "\t",
                keep_default_na=False,
                **options,
            )
        except pd.errors.ParserError as error:
            place = re.search(r"(line|row) (\d+)", str(error))
            unseen = layout.last_heading - source.get("skiprows", 0)
            line = f" {int(place[2]) + unseen + (place[1] == 'row')}" if place else ""
            raise DataError(
                f"Line{line} has more fields than the header, or an unclosed quote. Put quotes "
                "around values that hold the delimiter."
            ) from None
    return found.set_axis(pd.RangeIndex(len(found), name="line") + layout.last_heading + 1)


def _keep_quoted_text(body: pd.DataFrame, layout: Layout) -> list[int]:
    """Finds the quoted columns that stay text. If all numbers are quoted, quotes say little."""
    (quoted, selective), kept = layout.quoted, []
    for position, (_, column) in enumerate(body.items()):
        if quoted and column.dtype.kind == "O":
            codes, distinct = pd.factorize(column)
            cells = [x.removeprefix(QUOTED).strip() if isinstance(x, str) else x for x in distinct]
            column = pd.Series([*cells, None], dtype=object).take(codes).set_axis(body.index)
            body.isetitem(position, column.mask(column == ""))
            if position in quoted and _stays_text(column, cells, selective):
                body.isetitem(position, body.iloc[:, position].infer_objects())
                kept.append(position)
    return kept


def _stays_text(column: pd.Series, cells: list[str], selective: bool) -> bool:
    if selective:
        return not spelling.is_measurement(column)
    numbers = column.isin([cell for cell in cells if marks(cell) or cell in MISSING])
    return 2 * numbers.sum() <= column.count() or spelling.look_like_codes(cells, len(column))


def _values(path: Path, encoding: str, layout: Layout, decimal: str | None) -> pd.DataFrame:
    """Where the first rows settle the decimal mark, pandas converts the numbers, which is fast."""
    (quoted, selective), proved = layout.quoted, list(map(evidence, layout.columns))
    known = set().union(*(x for i, x in enumerate(proved) if not (selective and i in quoted)))
    settled = decimal or len(known) == 1 or (not known and layout.delimiter == ",")
    unproved = [i for i, x in enumerate(proved) if not x]
    options = {"decimal": decimal or ("," if known == {","} else "."), "na_values": MISSING}
    as_text = dict.fromkeys(quoted, object) if settled else object
    body = _parse(path, encoding, layout, dtype=as_text, **options, **EXACT_FLOATS)
    # A fraction in a column that proved no mark may be a thousands separator.
    floats = (i for i in unproved if body[i].dtype.kind == "f" and not decimal)
    doubtful = [i for i in floats if not body[i].hasnans or (body[i] % 1).any()]
    # Beside a missing value, a long id has become a float and lost digits.
    long = (i for i in unproved if body[i].dtype.kind == "f" and body[i].abs().max() > 2**53)
    if doubtful := sorted({*doubtful, *long}):
        body[doubtful] = _parse(path, encoding, layout, dtype=object, **options)[doubtful]
    body.columns = pd.Index([*layout.names, *[""] * (body.shape[1] - len(layout.names))])
    kept = _keep_quoted_text(body, layout)
    spelling.tidy_values(body, decimal, known, "." if layout.delimiter == "," else None, kept)
    body.attrs["text_columns"] = [body.columns[i] for i in kept]
    return body


def read_text(
    path: Path, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    encoding = find_encoding(path, encoding)
    layout = _layout(path, encoding, delimiter)
    body, size = _values(path, encoding, layout, decimal), len(layout.names)
    ragged = body.iloc[:, size:].notna().any(axis=1)
    blank = body.iloc[:, 0].isna()
    blank = body.isna().all(axis=1) if blank.any() else blank
    if blank.any() or (layout.delimiter == " " and body.iloc[:, size - 1].isna().any()):
        # NA is a missing value, but nothing at all is an empty row, or between spaces a short one.
        ends = _parse(path, encoding, layout, dtype="category", na_filter=False).iloc[
            :, [0, size - 1]
        ]
        empty = ends.isin(["", "\x1a"]) | ends.apply(lambda x: x.astype(str).str.isspace())
        blank &= empty.all(axis=1)
        if layout.delimiter == " ":
            ragged |= empty.iloc[:, 1] & ~blank
    if ragged.any():
        raise DataError(
            f"Line {ragged.idxmax()} does not have the header's {size} fields. Put quotes around "
            "values that hold the delimiter or a decimal comma, and write NA for a missing one."
        )
    return named(body[~blank] if blank.any() else body, layout.names)
