"""The largest files that are read. Every reader checks them before it builds anything."""

from __future__ import annotations

import os

from ..errors import InputError

MB = 1_000_000

MAX_TABLE_BYTES = 250 * MB
MAX_UNPACKED_BYTES = 500 * MB  # of a workbook, which is a zip archive
MAX_LINES = 2_000_000  # empty ones too, of which a spreadsheet can write a million
MAX_ROWS = 600_000  # a year of minutes; more than one horizon, because files get split into days
MAX_COLUMNS = 200_000
MAX_ROW_CHARACTERS = 4_000_000
MAX_CELLS = 20_000_000

MAX_JSON_BYTES = 1000 * MB
MAX_JSON_VALUES = 60_000_000
MAX_NODES = 5_000_000  # lists and objects in JSON, or a workbook's XML elements besides cells
MAX_DEPTH = 100

SPLIT = "Split it into several files, or remove what is not needed."


def require_at_most(source: object, count: int, limit: int, what: str, cure: str = SPLIT) -> None:
    if count > limit:
        raise InputError(f"{source} has more than the limit of {limit:,} {what}. {cure}")


def read_limited(path: str | os.PathLike[str], limit: int, cure: str = SPLIT) -> bytes:
    """The file's bytes. Raises OSError as `open` does."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        require_at_most(path, size, limit, "bytes", cure)
        parts = [file.read(size)]
        while part := file.read(MB):  # a pipe states no size
            parts.append(part)
            size += len(part)
            require_at_most(path, size, limit, "bytes", cure)
    return b"".join(parts)
