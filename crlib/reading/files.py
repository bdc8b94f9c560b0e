"""`read_table`: tells a file's format from its content and hands it to the right reader."""

import bz2
import gzip
import lzma
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from crlib.checking.columns import exactly
from crlib.checking.spelling import MISSING
from crlib.errors import DataError
from crlib.reading import formats
from crlib.reading.header import cell_text
from crlib.reading.limits import CHUNK, check_size
from crlib.reading.r import read_r
from crlib.reading.text import read_text

#: An archive may hold a compressed file, as a zipped .rds does, but no deeper.
MOST_LAYERS = 2
SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"<stata_dta>": "Stata",
    **{bytes([version, order, 1]): "Stata" for version in range(104, 116) for order in (1, 2)},
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*": "SAS transport",
    b"PAR1": "Parquet",
    **dict.fromkeys((b"X\n\0\0\0", b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"), "R"),
    **{b"A\n%d\n" % version: "R" for version in (2, 3)},
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)},
    b"\xfd7zXZ\0": "xz",
}


def read_table(
    path: str | Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Stata, SPSS, SAS, R or Parquet.

    The file may be compressed with gzip, bz2 or xz, or be the only one in a zip archive.

    Titles above the header, empty rows, stray spaces and columns with no name are left out.
    Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        The file. Its format is told from its content.
    sheet
        The name of the Excel sheet or of R's data frame, if the file holds several tables.
    encoding, delimiter, decimal
        For text, instead of what is detected. `decimal` is "." or ",". The encoding also applies
        to SAS, SPSS and R files.

    Returns
    -------
    pandas.DataFrame
        Indexed by the file's own line or row numbers. Columns with value labels hold the codes;
        the labels are in ``attrs["value_labels"]``, and ``attrs["text_columns"]`` names the
        columns that the file stores as text. `prepare`, `fit` and `predict` read both.
        ``attrs["notes"]`` tells of a code page that was guessed or a row of units that was skipped.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    check_size(size=path.stat().st_size)
    kind = "text"
    try:
        with tempfile.TemporaryDirectory(prefix="crlib-") as scratch:
            for layer in range(MOST_LAYERS):
                if (kind := _kind(path)) in OPENERS:
                    path = _unpacked(OPENERS[kind](path), Path(scratch, str(layer)))
            if (kind := _kind(path)) in OPENERS:
                raise DataError("The file is compressed several times over. Unpack it first.")
            if kind == "text":
                frame = read_text(path, Path(scratch, "text"), encoding, delimiter, decimal)
            else:
                frame = _with_text_marked(_read_binary(path, kind, sheet, encoding))
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"The file cannot be read as {kind} ({error}). If it is damaged or locked, save it "
            "again, or export it as CSV."
        ) from error
    if frame.empty:
        raise DataError("The file has column names but no rows.")
    frame.attrs["decimal"] = decimal
    return frame


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        if not (start := file.read(600)):
            raise DataError("The file is empty.")
    if b"SPSSPORT" in start.replace(b"\r", b"").replace(b"\n", b"")[456:464]:
        return "SPSS portable"
    kind = next((kind for mark, kind in SIGNATURES.items() if start.startswith(mark)), "text")
    return "Excel" if kind == "zip" and _is_workbook(path) else kind


def _is_workbook(path: Path) -> bool:
    return zipfile.is_zipfile(path) and zipfile.Path(path, "[Content_Types].xml").exists()


def _only_member(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        # macOS adds hidden files of its own.
        names = [x for x in archive.namelist() if x[-1] != "/" and not Path(x).name.startswith(".")]
        if "mimetype" in names:
            raise DataError("This is an OpenDocument file. Save it as .xlsx or as CSV.")
        if len(names) != 1:
            raise DataError(f"The zip archive holds {len(names)} files, {names[:5]}. Unpack one.")
        return archive.open(names[0])


OPENERS: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open, "zip": _only_member}


def _unpacked(packed: Any, target: Path) -> Path:
    lines, is_text = 0, True
    with packed, target.open("wb") as file:
        while chunk := packed.read(CHUNK):
            file.write(chunk)
            lines, is_text = lines + chunk.count(b"\n"), is_text and b"\0" not in chunk
            check_size(rows=(lines - 1) * is_text, size=file.tell())
    return target


def _read_binary(path: Path, kind: str, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    # The libraries warn of what holds no data, such as a workbook's styles.
    with warnings.catch_warnings(action="ignore"):
        if kind == "Excel":
            return formats.read_excel(path, sheet)
        frame = (
            read_r(path, sheet, encoding) if kind == "R" else formats.READERS[kind](path, encoding)
        )
    check_size(rows=len(frame))
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return frame.rename(columns=cell_text)


def _with_text_marked(frame: pd.DataFrame) -> pd.DataFrame:
    """Text stays text, trimmed. Blanks are missing, and so is "NA" in a column of numbers."""
    found = []
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind != "O" or column.dtype == "category":
            continue
        try:
            codes, distinct = pd.factorize(column)
        except TypeError:  # Parquet can hold lists and records
            continue
        cells = [x.strip() or None if isinstance(x, str) else x for x in distinct.tolist()]
        words = {x for x in cells if isinstance(x, str)}
        if words <= set(MISSING) and any(not isinstance(x, str | None) for x in cells):
            cells, words = [None if isinstance(x, str) else x for x in cells], set()
        values = pd.Series([*cells, None], dtype=object).take(codes)
        frame.isetitem(
            position, exactly(values.where(values.notna(), float("nan"))).set_axis(frame.index)
        )
        found += [name] * bool(words)
    frame.attrs["text_columns"] = found
    return frame
