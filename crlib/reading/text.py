"""Delimited text: works out the encoding and the layout, then lets pandas parse."""

import codecs
import csv
import itertools
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

from crlib.errors import DataError
from crlib.reading.header import HEAD_ROWS, cell_text, find_header, named
from crlib.reading.limits import check_size
from crlib.reading.numbers import MISSING, evidence, marks, tidy_values

#: Of two that fit equally well, the earlier is taken.
DELIMITERS = ("\t", ";", ",", "|", " ")
#: Before 3.1, pandas could misread a number's last bit unless told otherwise.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}  # noqa: SIM300
NOT_TEXT = "The file is not text, nor another format that crlib reads."
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _count_lines(path: Path, encoding: str) -> None:
    """Decodes the whole file, and stops as soon as it is too long."""
    lines = 0
    with path.open(encoding=encoding) as file:
        while chunk := file.read(2**22):
            if "\0" in chunk:
                raise DataError(NOT_TEXT)
            lines += chunk.count("\n")
            check_size(rows=lines - 1)


def _encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if not marked and start[offset::2].count(0) > len(start) / 4 > start[1 - offset :: 2].count(
            0
        ):
            marked = name
    if b"\0" in start and not (marked or given):
        raise DataError(NOT_TEXT)
    encoding = marked or given or "utf-8"
    try:
        _count_lines(path, encoding)
        return encoding
    except LookupError:
        raise DataError(f"{given!r} is not an encoding. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        if marked or given:
            raise DataError(
                f"The file is not valid {encoding}. Check the option encoding."
            ) from None
        sample = b"\n".join(re.findall(rb"[^\r\n]*[\x80-\xff][^\r\n]*", error.object[:200_000]))
    # Lone accents say too little for a detector, and most often mean Western European.
    foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    pages = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]
    best = charset_normalizer.from_bytes(sample, cp_isolation=pages).best() if foreign else None
    guess = _encoding(path, best.encoding if best else "cp1252")
    warnings.warn(
        f"The file is not UTF-8 and was read as {guess}. Numbers are unaffected; if names or "
        "labels look wrong, set the option encoding.",
        UnicodeWarning,
        stacklevel=5,
    )
    return guess


@dataclass(frozen=True)
class Layout:
    delimiter: str
    #: The header's last line, counted from 1.
    line: int
    names: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, lines: list[str], delimiter: str) -> "Layout | None":
        if delimiter == " ":
            lines = [line.strip().replace("\t", " ") + "\n" for line in lines]
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            parsed = [(list(map(cell_text, row)), reader.line_num) for row in reader]
        except csv.Error:
            return None
        header = find_header([row for row, _ in parsed])
        if header is None or len(parsed[header][0]) < 2:
            return None
        names, line = parsed[header]
        rows = [row for row, _ in parsed[header + 1 :] if any(row)]
        # R's write.table gives its row names no heading. Between commas they must be quoted, to
        # tell them from a number split at its decimal comma.
        longer = rows and all(len(row) == len(names) + 1 for row in rows)
        if longer and any(row[-1] for row in rows) and len({row[0] for row in rows}) == len(rows):
            quoted = delimiter != "," or lines[line].startswith('"')
            names = ["", *names] if quoted else names
        return cls(delimiter, line, names, rows)

    @property
    def merit(self) -> float:
        """The share of numbers in each row that is as long as the header, summed over the rows."""
        size = len(self.names)
        fitting = (row for row in self.rows if len(row) >= size and not any(row[size:]))
        return sum(bool(marks(cell)) for row in fitting for cell in row) / size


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
    return max(layouts, key=lambda layout: layout.merit)


def read_text(
    path: Path, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    encoding = _encoding(path, encoding)
    layout = _layout(path, encoding, delimiter)
    width = max(map(len, [layout.names, *layout.rows]))
    known = set().union(*map(evidence, itertools.zip_longest(*layout.rows)))
    # If the first rows settle the decimal mark, pandas converts the numbers, which is far faster.
    mark = decimal or ("," if known == {","} else ".")
    settled = decimal or len(known) == 1 or (not known and layout.delimiter == ",")

    def parse(**options: Any) -> pd.DataFrame:
        with path.open(encoding=encoding) as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `tidy_values` settles types
            for _ in range(layout.line):
                file.readline()
            found = pd.read_csv(
                file,
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                names=range(width),
                skip_blank_lines=False,
                skipinitialspace=layout.delimiter != "\t",
                keep_default_na=False,
                **options,
            )
        return found.set_axis(pd.RangeIndex(len(found), name="line") + layout.line + 1)

    try:
        body = parse(
            dtype=None if settled else object, decimal=mark, na_values=MISSING, **EXACT_FLOATS
        )
    except pd.errors.ParserError as error:
        place = re.search(r"(line|row) (\d+)", str(error))
        line = f" {int(place[2]) + layout.line + (place[1] == 'row')}" if place else ""
        raise DataError(
            f"Line{line} has more fields than the header, or an unclosed quote. Put quotes around "
            "values that hold the delimiter."
        ) from None
    size = len(layout.names)
    body.columns = pd.Index([*layout.names, *[""] * (width - size)])
    tidy_values(body, decimal, known, "." if layout.delimiter == "," else None)
    ragged = body.iloc[:, size:].notna().any(axis=1)
    blank = body.isna().all(axis=1)
    if blank.any() or (layout.delimiter == " " and body.iloc[:, size - 1].isna().any()):
        # NA is a missing value, but nothing at all is an empty row, or between spaces a short one.
        ends = parse(dtype="category", na_filter=False).iloc[:, [0, size - 1]]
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
