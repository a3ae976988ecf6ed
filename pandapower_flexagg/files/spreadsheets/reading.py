"""From a path to the table in it, whatever the format."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from ...errors import InputError, Keyword, Message, shortlist
from ..file_limits import MAX_TABLE_BYTES, read_limited
from .header import HeaderSearch
from .layout import FilePath, Shared, Sheet, lay_out, tidy
from .text_files import read_csv
from .workbooks import open_workbook

logger = logging.getLogger(__name__)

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
            table = _read_xlsx(source, data, attempt, sheet)
        else:
            table = read_csv(source, data, attempt, encoding)
        if table is not None:
            if whole:
                table.refuse_flaws()
            return table
    raise search.failure(source)


def _read_xlsx(source: str, data: bytes, search: HeaderSearch, sheet: str | None) -> Sheet | None:
    """The table in the named sheet or in the only one that has a header; None if none has."""
    with open_workbook(source, data) as book:
        tables = {}
        for name in _chosen_sheets(source, book.names, sheet):
            place = f"{source}, sheet {name!r}"
            header = search.find(place, book.rows(name))
            times = search.time_places(header) if header else None
            if header and times:
                tables[name] = place, header, times
        if not tables:
            return None
        if len(tables) > 1:
            raise InputError(
                Message(
                    f"{source}: the sheets {shortlist(map(repr, tables))} each hold such a "
                    "table. Choose one with ",
                    Keyword("sheet", "{}="),
                    ".",
                )
            )
        [name] = tables
        place, header, times = tables[name]
        book.require_few_rows(name)
        return lay_out(place, header, times, book.rows(name))


def _chosen_sheets(source: str, names: list[str], sheet: str | None) -> list[str]:
    if sheet is None:
        return names
    named = [name for name in names if tidy(name).casefold() == tidy(str(sheet)).casefold()]
    if not named and isinstance(sheet, Shared) and len(names) == 1:
        logger.warning("%s has no sheet %r, so its only one is read.", source, sheet)
        return names
    if not named:
        raise InputError(
            f"{source} has no sheet {sheet!r}. Pass one of {shortlist(map(repr, names))}."
        )
    return named
