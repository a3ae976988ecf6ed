"""Silencing another library's warnings in this thread alone.

`warnings.catch_warnings` swaps the filters of the whole process, so overlapping calls in threads
lose other people's warnings, or leave "ignore everything" behind.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _InThisThread(threading.local):
    """Takes the place of a filter's pattern. It matches nothing, until a thread sets `match`.

    No Python code runs in a match. If it did, another thread could remove its filter while
    `warnings` walks the list, which would then skip an entry.
    """

    match: Any = frozenset[str]().__contains__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()  # some libraries send the filters to their workers


@contextmanager
def ignore_warnings(beginning: str = "") -> Iterator[None]:
    """Drop the warnings that this thread issues, or those whose text has this `beginning`."""
    pattern = _InThisThread()
    pattern.match = re.compile(re.escape(beginning)).match
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match
        # Another thread's catch_warnings may have put a copy in the list's place.
        current: Any = warnings.filters
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(entry)
