"""How large a file may be."""

from crlib.errors import DataError

MOST_ROWS = 50_000_000
MOST_BYTES = 16 * 2**30
#: Files are copied in pieces of this size, so that one past the limit stops early.
CHUNK = 2**22


def check_size(rows: int = 0, size: int = 0) -> None:
    if rows > MOST_ROWS or size > MOST_BYTES:
        raise DataError(
            f"The file is past the size limit of {MOST_ROWS:,} rows or {MOST_BYTES / 2**30:g} GiB. "
            "Keep only the columns you need, or collapse equal rows and use frequency weights."
        )
