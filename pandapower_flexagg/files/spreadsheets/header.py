"""Finding the header among a file's first rows, and saying why no row is one."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from ...errors import InputError, shortlist
from .dates import DAY_NUMBER
from .layout import Row, tidy
from .time_columns import TimePlaces, find_time_places

_SEARCHED_ROWS = 1000
_SEARCHED_CELLS = 500_000
_DATED = re.compile(r"\d+[./-]\w+[./-]\d+|\d\d?,? (?:\w+ )?\d{4}\b|\d{8}T")


class _Likeness(NamedTuple):
    """How much a row looks like a header. The fields rank in this order."""

    has_time: bool = False
    has_values: bool = False
    filled_cells: int = 0


class HeaderSearch:
    """Looks through each reading of a file, and remembers the row most like a header."""

    def __init__(
        self,
        is_value_heading: Callable[[str], bool],
        example: str,
        advise: Callable[[str], str] = lambda heading: "",
    ) -> None:
        self._is_value_heading = is_value_heading
        self._example = example
        self._advise = advise
        self._likeness = _Likeness()
        self._nearest: tuple[str, list[str]] | None = None

    def attempts(self) -> list[HeaderSearch]:
        """The searches to make, until one finds a header."""
        return [self]

    def time_places(self, header: Row) -> TimePlaces | None:
        """Where a table with this header has its times."""
        places = (place for place, text in _texts(header).items() if text.casefold() == "time")
        return next(map(TimePlaces, places), None)

    def find(self, source: str, rows: Iterator[Row]) -> Row | None:
        """Read up to the row with `time` and a value heading; a title may well have just one."""
        for row in _first_rows(rows):
            texts = list(_texts(row).values())
            has_time = self.time_places(row) is not None
            has_values = any(self._is_value_heading(text.casefold()) for text in texts)
            if has_time and has_values:
                return row
            is_data = not texts or (texts[0][0].isdecimal() and not has_time and not has_values)
            likeness = _Likeness(has_time, has_values, len(texts))
            if len(texts) > 1 and not is_data and likeness > self._likeness:
                self._likeness = likeness
                self._nearest = (f"{source}, line {row.line}", texts)
        return None

    def failure(self, source: str) -> InputError:
        form = f"the heading 'time' and a heading like {self._example!r}, in separate cells"
        if self._nearest is None:
            return InputError(
                f"{source} has no header. One of its first {_SEARCHED_ROWS:,} rows must hold "
                f"{form}."
            )
        place, texts = self._nearest
        has_time, has_values, _ = self._likeness
        others = [text for text in texts if find_time_places({0: text}) is None]
        shown = shortlist((f"{text!r:.60}" for text in others), 5)
        if has_values:
            return InputError(
                f"{place}: no header cell among {shown} says 'time'. The header needs {form}."
            )
        advice = next(filter(None, map(self._advise, others[:20])), "")
        missing = "" if has_time else ", and 'time' is missing"
        return InputError(
            f"{place}: the headings {shown} are not of the expected form{missing}. "
            f"The header needs {form}.{advice}"
        )


class PeriodHeader(HeaderSearch):
    """For tables with a row per period, whose times may stand under a market's own headings."""

    def __init__(
        self,
        is_value_heading: Callable[[str], bool],
        example: str,
        advise: Callable[[str], str] = lambda heading: "",
        *,
        takes_any_heading: bool = False,
    ) -> None:
        super().__init__(is_value_heading, example, advise)
        self._takes_any_heading = takes_any_heading

    def attempts(self) -> list[HeaderSearch]:
        return [self, _AboveTimes(self._example)] if self._takes_any_heading else [self]

    def time_places(self, header: Row) -> TimePlaces | None:
        return find_time_places(_texts(header))

    def failure(self, source: str) -> InputError:
        if self._takes_any_heading and self._likeness.has_time and self._nearest is not None:
            return InputError(
                f"{self._nearest[0]}: no row with a time and a value follows this header. Add "
                f"them, with times like 2026-06-01 13:15, under 'time' and {self._example!r}."
            )
        return super().failure(source)


class _AboveTimes(HeaderSearch):
    """Without a known heading of values, only the times below tell a header from a title."""

    def __init__(self, example: str) -> None:
        super().__init__(lambda heading: True, example)

    def time_places(self, header: Row) -> TimePlaces | None:
        # pandas writes no heading above an index that has no name.
        unnamed = TimePlaces(start=0) if 0 not in header.cells else None
        return find_time_places(_texts(header)) or unnamed

    def find(self, source: str, rows: Iterator[Row]) -> Row | None:
        above: deque[Row] = deque(maxlen=2)  # a row of units may follow the header
        for row in _first_rows(rows):
            headers = [header for header in reversed(above) if self._heads(header, row)]
            named = [header for header in headers if find_time_places(_texts(header))]
            if headers:
                return (named or headers)[0]
            if _texts(row):
                above.append(row)
        return None

    def _heads(self, header: Row, row: Row) -> bool:
        """Whether this row has a time or a step number where the header says it should."""
        places = self.time_places(header)
        headings = _texts(header)
        if places is None or not headings.keys() - set(places):
            return False
        if any(map(_DATED.search, headings.values())):
            return False
        times = [tidy(str(row.cells.get(place, ""))) for place in places if place is not None]
        # A day number is refused later, with its cure.
        is_number = times[0].isdecimal() or DAY_NUMBER.fullmatch(times[0]) is not None
        return (is_number and places.start in headings) or any(map(_DATED.search, times))


def _first_rows(rows: Iterator[Row]) -> Iterator[Row]:
    """As many as are searched for a header."""
    cells = 0
    for row in islice(rows, _SEARCHED_ROWS):
        yield row
        cells += len(row.cells)
        if cells > _SEARCHED_CELLS:
            return


def _texts(row: Row) -> dict[int, str]:
    texts = {place: tidy(str(cell)) for place, cell in row.cells.items()}
    return {place: text for place, text in texts.items() if text}
