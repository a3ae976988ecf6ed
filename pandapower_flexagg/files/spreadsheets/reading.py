"""From a path to the table in it, whatever the format."""

from __future__ import annotations

import os
from pathlib import Path

from ...errors import InputError
from ..file_limits import MAX_TABLE_BYTES, read_limited
from .header import HeaderSearch
from .layout import FilePath, Sheet
from .sheets import read_xlsx
from .text_files import read_csv

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_sheet(
    path: FilePath,
    search: HeaderSearch,
    encoding: str | None,
    sheet: str | None,
    *,
    whole: bool = True,
) -> Sheet:
    """The content tells the format, because file extensions often lie.

    Unless the `whole` table is needed, the caller refuses the flaws of the rows that it uses.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a CSV or xlsx file, not {type(path).__name__}.")
    source = os.fspath(path)
    try:
        data = read_limited(Path(path).expanduser(), MAX_TABLE_BYTES)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path.") from error
    if not data or data.isspace():
        raise InputError(f"{source} is empty. It needs a header and one row per period.")
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{source} is an old xls file or has a password. Save it as plain xlsx or CSV."
        )
    for attempt in search.attempts():
        if data.startswith(_ZIP):
            table = read_xlsx(source, data, attempt, sheet)
        else:
            table = read_csv(source, data, attempt, encoding)
        if table is not None:
            if whole:
                table.refuse_flaws()
            return table
    raise search.failure(source)
