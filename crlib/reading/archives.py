"""Unpacks a compressed file, or a zip archive that holds one file."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from crlib.errors import DataError
from crlib.reading.limits import check_size


def is_workbook(path: Path) -> bool:
    """An Excel workbook is a zip archive too. A damaged one is left to its reader."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except zipfile.BadZipFile:
        return True


def _only_member(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        # macOS adds hidden files of its own.
        names = [x for x in archive.namelist() if x[-1] != "/" and not Path(x).name.startswith(".")]
        if "mimetype" in names:
            raise DataError("This is an OpenDocument file. Save it as .xlsx or as CSV.")
        if len(names) != 1:
            raise DataError(f"The zip archive holds {len(names)} files, {names[:5]}. Unpack one.")
        return archive.open(names[0])


OPENERS: dict[str, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bz2": bz2.open,
    "xz": lzma.open,
    "zip": _only_member,
}
#: zipfile raises RuntimeError for a password, and for a method of compression that it lacks.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def unpack(path: Path, kind: str, target: Path) -> Path:
    """Stops as soon as the content is past the size limit."""
    lines, is_text = 0, True
    try:
        with OPENERS[kind](path) as packed, target.open("wb") as file:
            while chunk := packed.read(2**22):
                file.write(chunk)
                lines, is_text = lines + chunk.count(b"\n"), is_text and b"\0" not in chunk
                check_size(rows=(lines - 1) * is_text, size=file.tell())
    except DAMAGE as error:
        raise DataError(f"The {kind} file is damaged, locked or cut short: {error}") from None
    return target
