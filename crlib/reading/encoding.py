"""Finds a text file's encoding."""

import codecs
import re
import warnings
from pathlib import Path

import charset_normalizer

from crlib.errors import DataError
from crlib.reading import limits

NOT_TEXT = "The file is not text, nor another format that crlib reads."
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _is_short_ascii(path: Path) -> bool:
    """Such a file needs no decoding, and no count of its rows."""
    if path.stat().st_size > 4 * limits.MOST_ROWS:  # a time and a cause take at least four bytes
        return False
    with path.open("rb", buffering=0) as file:
        return all(x.isascii() and b"\0" not in x for x in iter(lambda: file.read(2**16), b""))


def _count_lines(path: Path, encoding: str) -> None:
    """Decodes the whole file, and stops as soon as it is too long."""
    lines = 0
    with path.open(encoding=encoding) as file:
        while chunk := file.read(2**22):
            if "\0" in chunk:
                raise DataError(NOT_TEXT)
            lines += chunk.count("\n")
            limits.check_size(rows=lines - 1)


def find_encoding(path: Path, given: str | None) -> str:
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
    if encoding == "utf-8" and _is_short_ascii(path):
        return encoding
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
    guess = find_encoding(path, best.encoding if best else "cp1252")
    warn_of_guess(guess)
    return guess


def warn_of_guess(guess: str) -> None:
    warnings.warn(
        f"The file is not UTF-8 and was read as {guess}. Numbers are unaffected; if names or "
        "labels look wrong, set the option encoding.",
        UnicodeWarning,
        stacklevel=6,
    )
