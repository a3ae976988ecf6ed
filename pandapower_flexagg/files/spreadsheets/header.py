"""Finding the header among a file's first rows, and saying why no row is one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

from ...errors import InputError, shortlist
from .layout import Row, tidy

_SEARCHED_ROWS = 1000
_SEARCHED_CELLS = 500_000


class HeaderSearch:
    """Looks through each reading of a file, and remembers the row most like a header."""

    def __init__(
        self,
        is_value_heading: Callable[[str], bool],
        example: str,
        advise: Callable[[str], str] = lambda heading: "",
    ) -> None:
        self._is_value_heading, self._example, self._advise = is_value_heading, example, advise
        self._likeness = (False, False, 0)
        self._nearest: tuple[str, list[str]] | None = None

    def find(self, source: str, rows: Iterator[Row]) -> Row | None:
        """Read up to the row with `time` and a value heading; a title may well have just one."""
        cells = 0
        for row in islice(rows, _SEARCHED_ROWS):
            texts = [text for cell in row.cells.values() if (text := tidy(str(cell)))]
            folded = [text.casefold() for text in texts]
            has_time, has_values = "time" in folded, any(map(self._is_value_heading, folded))
            if has_time and has_values:
                return row
            is_data = not texts or (texts[0][0].isdecimal() and not has_time and not has_values)
            likeness = (has_time, has_values, len(texts))
            if len(texts) > 1 and not is_data and likeness > self._likeness:
                self._likeness, self._nearest = likeness, (f"{source}, line {row.line}", texts)
            if (cells := cells + len(row.cells)) > _SEARCHED_CELLS:
                break
        return None

    def failure(self, source: str) -> InputError:
        form = f"the heading 'time' and a heading like {self._example!r}, in separate cells"
        if self._nearest is None:
            return InputError(
                f"{source} has no header. One of its first {_SEARCHED_ROWS:,} rows must hold "
                f"{form}."
            )
        (place, texts), (has_time, has_values, _) = self._nearest, self._likeness
        others = [text for text in texts if text.casefold() != "time"]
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
