"""The one order of day, month and year that fits all dates of a file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple, TypeVar

from ...errors import InputError
from .dates import OWN_ORDER
from .ranges import Reading

Place = TypeVar("Place")  # of a cell in its file


class OrderWords(NamedTuple):
    """What one kind of file is told when no order fits, or several do."""

    mixed: str
    ambiguous_cure: str


def in_one_order(
    meanings: Mapping[Place, Mapping[str, Reading]],
    error_at: Callable[[Place, str], InputError],
    words: OrderWords,
    *,
    consecutive: bool,
) -> dict[Place, Reading]:
    """Choose among each cell's `meanings`, which go by order as in `dates.readings`.

    If the times are `consecutive`, a passing midnight shows the order too.
    """
    orders = ["dmy", "mdy", "ymd"]
    for place, by_order in meanings.items():
        if OWN_ORDER not in by_order:
            orders = [order for order in orders if order in by_order]
        if not orders:
            raise error_at(place, words.mixed)

    candidates = [_read_in(order, meanings) for order in orders]
    if consecutive:
        # At midnight, the wrong order jumps by a month.
        candidates = [each for each in candidates if not _jumps(each.values())] or candidates
    chosen, *others = candidates
    for other in others:
        for place, reading in chosen.items():
            if other[place] != reading:
                dates = f"{reading.start:%d %B %Y} or {other[place].start:%d %B %Y}"
                raise error_at(place, f"can mean {dates}. " + words.ambiguous_cure)
    return chosen


def _read_in(order: str, meanings: Mapping[Place, Mapping[str, Reading]]) -> dict[Place, Reading]:
    return {place: each.get(OWN_ORDER) or each[order] for place, each in meanings.items()}


def _jumps(readings: Iterable[Reading]) -> bool:
    days = [time.toordinal() for each in readings for time in (each.start, each.end) if time]
    return any(abs(later - earlier) > 1 for earlier, later in pairwise(days))
