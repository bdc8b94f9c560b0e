"""Writes files so that nothing is lost, and in the format that their names promise."""

import os
import re
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

PACKINGS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zip": "zip"}
#: These formats tell text from numbers and formulas.
TYPED = (".xlsx", ".dta", ".parquet")
TABLES = (".csv", ".tsv", ".txt", *TYPED)
#: Names that promise a format which only `export` or the plots write, or none of crlib's writers.
OTHERS = (
    *(".sav", ".por", ".xpt", ".sas7bdat", ".rds", ".rda", ".rdata", ".xls", ".ods", ".feather"),
    *(".json", ".tex", ".md", ".html", ".pdf", ".png", ".svg", ".pkl", ".tar", ".zst", ".7z"),
)


def write_atomically(path: str | Path, write: Callable[[Path], object]) -> None:
    """Readers see the old file or the whole new one, even after a crash.

    The file keeps its permissions, and a link keeps pointing at it.
    """
    path = Path(path).expanduser().resolve()
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise PermissionError(f"{path} is read-only, or is not a file. Choose another name.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        if path.exists():
            partial.touch(0o600)
            shutil.copymode(path, partial)
        write(partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise type(error)(f"{path} could not be written: {error.strerror or error}.") from None
    finally:
        partial.unlink(missing_ok=True)


def check_netcdf_name(path: str | Path) -> None:
    if (suffix := Path(path).suffix.lower()) in (*PACKINGS, *TABLES, *OTHERS):
        raise ValueError(
            f"Results are saved as netCDF, so use a name that ends in .nc, not {suffix}."
        )


def table_kind(path: Path) -> tuple[str, str | None]:
    """The format and the compression that a name asks for. An unknown ending gives CSV."""
    packing = PACKINGS.get(path.suffix.lower())
    suffix = (Path(path.stem) if packing else path).suffix.lower()
    if suffix in (*OTHERS, ".nc") or (packing and suffix in TYPED):
        raise ValueError(
            f"crlib cannot write a table as {path.name}. End its name in {', '.join(TABLES)}; text "
            f"may also take {', '.join(PACKINGS)}."
        )
    return suffix, packing


def write_table(frame: Any, path: Path, **text_options: Any) -> None:
    suffix, packing = table_kind(path)
    inner = path.stem + ".csv" * (not suffix)
    compression = {"method": "zip", "archive_name": inner} if packing == "zip" else packing
    separator = "\t" if suffix == ".tsv" else ","

    def write(partial: Path) -> None:
        with partial.open("wb") as file:
            if suffix == ".dta":
                _exact(frame).to_stata(file, write_index=False, version=118)
            elif suffix == ".xlsx":
                _write_workbook(_exact(frame), file)
            elif suffix == ".parquet":
                frame.to_parquet(file, index=False)
            else:
                frame.to_csv(
                    file, sep=separator, index=False, compression=compression, **text_options
                )

    try:
        write_atomically(path, write)
    except ImportError:
        raise ValueError("Parquet needs the extra: pip install '.[formats]'") from None


def _exact(frame: Any) -> Any:
    """Excel and Stata keep 15 digits of a number, so longer ids become text."""
    long = [k for k, x in frame.items() if x.dtype.kind in "iu" and (x.abs() >= 10**15).any()]
    return frame.astype(dict.fromkeys(long, str))


def _write_workbook(frame: Any, file: Any) -> None:
    """Control characters get Excel's own escapes, and no text becomes a formula."""
    import pandas as pd

    def escaped(cell: Any) -> Any:
        control = r"[\0-\x08\x0b-\x1f\ufffe\uffff]"
        return (
            re.sub(control, lambda x: f"_x{ord(x[0]):04X}_", cell)
            if isinstance(cell, str)
            else cell
        )

    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        frame.map(escaped).to_excel(writer, index=False)
        for cell in (cell for row in writer.book.active.rows for cell in row):
            if isinstance(cell.value, str):
                cell.data_type = "s"
