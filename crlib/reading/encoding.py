"""Asks chardet for a text's encoding."""

import re

import chardet

from crlib.errors import DataError

NOT_TEXT = "The file is not text, nor another format that crlib reads."
WESTERN = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
OTHERS = ["gb18030", *(f"cp{n}" for n in (1250, 1251, *range(1253, 1259), 874, 932, 949, 950))]
#: A word in another alphabet, or a byte that the Western code page lacks.
FOREIGN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")


def find_encoding(content: bytes) -> str:
    """A lone accent, or a sign as in °C, is too little to go on, and most often Western."""
    if b"\0" not in content:  # lines of digits would drown the few words
        content = b"\n".join(line for line in content.splitlines() if not line.isascii())
    choices = WESTERN + OTHERS * bool(FOREIGN.search(content))
    if not (found := chardet.detect(content, include_encodings=choices)["encoding"]):
        raise DataError(NOT_TEXT)
    return found.lower()


def encoding_notes(guess: str) -> list[str]:
    """A code page cannot be told for certain, though numbers are the same in all."""
    note = f"The file was read as {guess}. If labels look wrong, set the option encoding."
    return [] if guess.startswith("utf") else [note]
