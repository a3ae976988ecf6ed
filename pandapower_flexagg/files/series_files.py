"""Files with one number per time: setpoints, prices, weights and the like."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from ..core.arrays import Floats
from ..core.spans import Horizon
from ..errors import InputError, shortlist
from .period_rows import PeriodRows
from .spreadsheets.header import PeriodHeader
from .spreadsheets.layout import Column, FilePath, Sheet, tidy
from .spreadsheets.numbers import is_number, read_numbers
from .spreadsheets.reading import read_sheet
from .spreadsheets.time_columns import PRODUCT
from .spreadsheets.times import read_times
from .spreadsheets.units import has_row_of_units, without_units

# The German auctions' positive reserve is more generation, and so less import.
_PRODUCT_DIRECTIONS = {"up": "NEG", "down": "POS"}
_NOT_ACTIVE_POWER = re.compile(r"\b([kmg]?wh|g?w|[km]?varh?|[km]?va|eur|price|percent)\b|[%€]")
_KILOWATTS = re.compile(r"\b(kw|kilowatts?)\b")
_MEGAWATTS = re.compile(r"\b(mw|megawatts?)\b")
_NUMBER_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]* ?[^\d.,]+|[€£$] ?[+-]?\d[\d.,]*")
_CENTS = re.compile(r"\b(ct|cents?|c|p|rp|øre|öre|ore) ?(/|per )? ?kwh\b")


def read_series_sheet(
    path: FilePath, headings: Sequence[str], encoding: str | None, sheet: str | None
) -> Sheet:
    """The table with one of these headings, or else any table with times."""
    search = PeriodHeader(headings.__contains__, headings[0], takes_any_heading=True)
    return read_sheet(path, search, encoding, sheet, whole=False)


def named_column(table: Sheet, heading: str) -> Column | None:
    """The one column with this heading, in any letter case."""
    columns = [column for column in table.columns if tidy(column.heading).casefold() == heading]
    if len(columns) > 1:
        raise InputError([table.fault("this column appears twice. Keep one.", columns[1])])
    return columns[0] if columns else None


def value_column(table: Sheet, heading: str, chosen: str | None = None) -> Column:
    """The column with this heading, else the only one of numbers, else the `chosen` one."""
    named = named_column(table, heading)
    if named is not None:
        return named
    dated = {row for row, cell in table.time.filled() if any(map(str.isdecimal, str(cell)))}

    def columns_with(fits: Callable[[object], bool]) -> list[Column]:
        return [
            column
            for column in table.columns
            if any(row in dated and fits(cell) for row, cell in column.filled())
        ]

    # Cells such as "84.2 EUR" are refused later, with their line.
    numeric = columns_with(is_number) or columns_with(_is_number_with_unit)
    place = f"{table.source}, line {table.header_line}"
    if not numeric:
        raise InputError(f"{place}: no column holds numbers. Add one, headed {heading!r}.")
    matches = numeric
    if chosen is not None and len(numeric) > 1:
        wanted = tidy(chosen).casefold()
        matches = [column for column in numeric if wanted == tidy(column.heading).casefold()]
        matches = matches or [each for each in numeric if wanted in tidy(each.heading).casefold()]
    if len(matches) != 1:
        headings = shortlist((repr(tidy(column.heading)) for column in matches or numeric), 20)
        raise SeveralColumnsError(
            f"{place}: the columns {headings} all hold numbers. Give one the heading {heading!r}."
        )
    return matches[0]


class SeveralColumnsError(InputError):
    """Nothing tells which column is meant."""


def rows_by_direction(table: Sheet) -> dict[str, Sheet] | None:
    """For a table with a row per block and direction, the rows of "up" and of "down"."""
    for column in table.columns:
        products = {row: PRODUCT.fullmatch(str(cell)) for row, cell in column.filled()}
        directions = {row: match["direction"] for row, match in products.items() if match}
        if set(directions.values()) == set(_PRODUCT_DIRECTIONS.values()):
            return {
                name: table.take([row for row in directions if directions[row] == word])
                for name, word in _PRODUCT_DIRECTIONS.items()
            }
    return None


class SeriesColumn:
    """One column of a table, in the unit of its `quantity`, such as "p_mw" or "price"."""

    def __init__(
        self,
        table: Sheet,
        column: Column,
        quantity: str,
        *,
        decimal: str | None = None,
        dayfirst: bool | None = None,
        timezone: str | None = None,
    ) -> None:
        alone = replace(table, columns=[column])
        heading = tidy(column.heading).casefold().replace("_", " ")
        unit = str(column.cells[0]).casefold() if has_row_of_units(alone) else ""
        label = f"{heading} {unit}"
        in_kilowatts = quantity == "p_mw" and _is_in_kilowatts(heading, unit)
        self.sheet = without_units(alone, ["p_kw" if in_kilowatts else quantity])
        if quantity == "p_mw" and _NOT_ACTIVE_POWER.search(label):
            text = "this is no power in MW or kW. Give the import in a column 'p_mw'."
            raise InputError([table.fault(text, column)])
        if quantity == "price":
            self._factor = _price_factor(label)
        else:
            self._factor = 1e-3 if in_kilowatts else 1.0
        self._quantity = quantity
        self._decimal = decimal
        self._dayfirst = dayfirst
        self._timezone = timezone
        self._rows = PeriodRows(self.sheet, dayfirst=dayfirst, timezone=timezone)

    def whole(self) -> pd.Series:
        """Every row, in even steps."""
        self.sheet.refuse_flaws()
        index = read_times(self.sheet, dayfirst=self._dayfirst, timezone=self._timezone)
        return pd.Series(self._numbers(None), index, name=self._quantity)

    def one_each(self, horizon: Horizon) -> pd.Series:
        """The periods' own rows."""
        values = self._numbers(self._rows.one_each(horizon))
        return pd.Series(values, horizon.index, name=self._quantity)

    def means(self, horizon: Horizon) -> tuple[pd.Series, pd.Timedelta | None]:
        """Each period's mean over rows of any length, and the longest of those."""
        if not self._rows.has_times_for(horizon):
            return self.one_each(horizon), None
        found = self._rows.covering(horizon)
        values = found.means(self._numbers(found.rows.tolist()))
        return pd.Series(values, horizon.index, name=self._quantity), found.longest

    def _numbers(self, rows: Sequence[int] | None) -> Floats:
        numbers = read_numbers(self.sheet, self.sheet.columns, self._decimal, rows)
        return self._factor * numbers[:, 0]


def _is_number_with_unit(cell: object) -> bool:
    return _NUMBER_WITH_UNIT.fullmatch(str(cell)) is not None


def _is_in_kilowatts(heading: str, unit: str) -> bool:
    """The row of units decides only where the heading leaves it open."""
    if _KILOWATTS.search(heading):
        return True
    return bool(_KILOWATTS.search(unit)) and not _MEGAWATTS.search(heading)


def _price_factor(label: str) -> float:
    """What makes a price per MWh of it."""
    if _CENTS.search(label):
        return 10.0
    return 1000.0 if re.search(r"\bkwh\b", label) else 1.0
