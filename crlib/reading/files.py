"""`read_table`: tells a file's format from its content and hands it to the right reader."""

import gzip
import tempfile
import zlib
from pathlib import Path

import pandas as pd

from crlib.errors import DataError
from crlib.reading import formats
from crlib.reading.header import cell_text
from crlib.reading.limits import check_size
from crlib.reading.numbers import tidy_values
from crlib.reading.text import read_text

SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"<stata_dta>": "Stata",
    **{bytes([version, order, 1]): "Stata" for version in range(104, 116) for order in (1, 2)},
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*": "SAS transport",
    b"PAR1": "Parquet",
    b"\x1f\x8b": "gzip",
}


def read_table(
    path: str | Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, Excel, Stata, SPSS, SAS or Parquet, gzipped or not.

    Titles above the header, empty rows, stray spaces and columns with no name are left out.
    Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    sheet
        The name of the Excel sheet, if several hold tables.
    encoding, delimiter, decimal
        For text, instead of what is detected. `decimal` is "." or ",".

    Returns
    -------
    pandas.DataFrame
        Indexed by the file's own line or row numbers. Columns with value labels hold the codes;
        the labels are in ``attrs["value_labels"]``, where `prepare` finds them.
    """
    path = Path(path)
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    check_size(size=path.stat().st_size)
    with tempfile.TemporaryDirectory(prefix="crlib-") as scratch:
        if _kind(path) == "gzip":
            path = _unpacked(path, Path(scratch, "unpacked"))
        if not path.stat().st_size:
            raise DataError("The file is empty.")
        kind = _kind(path)
        if kind == "text":
            frame = read_text(path, encoding, delimiter, decimal)
        else:
            frame = _read_binary(path, kind, sheet)
            tidy_values(frame, decimal, set(), ".")
    if frame.empty:
        raise DataError("The file has column names but no rows.")
    return frame


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(32)
    return next((kind for mark, kind in SIGNATURES.items() if start.startswith(mark)), "text")


def _unpacked(path: Path, target: Path) -> Path:
    lines, is_text = 0, True
    try:
        with gzip.open(path) as packed, target.open("wb") as file:
            while chunk := packed.read(2**22):
                file.write(chunk)
                lines, is_text = lines + chunk.count(b"\n"), is_text and b"\0" not in chunk
                check_size(rows=(lines - 1) * is_text, size=file.tell())
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise DataError(f"The gzip file is damaged or cut short: {error}") from None
    return target


def _read_binary(path: Path, kind: str, sheet: str | None) -> pd.DataFrame:
    try:
        if kind == "Excel":
            return formats.read_excel(path, sheet)
        if kind.startswith("SAS"):
            frame = formats.read_sas(path, transport=kind != "SAS")
        elif kind == "gzip":
            raise DataError("The file is compressed twice. Unpack it once.")
        else:
            frame = getattr(formats, f"read_{kind.lower()}")(path)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise DataError(
            f"The file starts like {kind} but cannot be read as that ({error}). Save it again, "
            "or unpack it if it is an archive."
        ) from error
    check_size(rows=len(frame))
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame.columns = frame.columns.map(cell_text)
    return frame
