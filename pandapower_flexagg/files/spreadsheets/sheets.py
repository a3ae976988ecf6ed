"""Excel workbooks: the choice of sheet."""

from __future__ import annotations

import logging

from ...errors import InputError, shortlist
from .header import HeaderSearch
from .layout import Shared, Sheet, lay_out, tidy
from .workbooks import open_workbook

logger = logging.getLogger(__name__)


def read_xlsx(source: str, data: bytes, search: HeaderSearch, sheet: str | None) -> Sheet | None:
    """The table in the named sheet or in the only one that has a header; None if none has."""
    with open_workbook(source, data) as book:
        tables = {}
        for name in _chosen(source, book.names, sheet):
            place = f"{source}, sheet {name!r}"
            header = search.find(place, book.rows(name))
            if header and (times := search.time_places(header)):
                tables[name] = place, header, times
        if not tables:
            return None
        if len(tables) > 1:
            raise InputError(
                f"{source}: the sheets {shortlist(map(repr, tables))} each hold such a table. "
                "Choose one with sheet=."
            )
        [(name, table)] = tables.items()
        book.require_few_rows(name)
        return lay_out(*table, book.rows(name))


def _chosen(source: str, names: list[str], sheet: str | None) -> list[str]:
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
