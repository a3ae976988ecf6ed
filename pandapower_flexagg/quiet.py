"""Silencing another library's warnings in this thread alone.

`warnings.catch_warnings` swaps the filters of the whole process, so overlapping calls in threads
lose other people's warnings, or leave "ignore everything" behind.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _InThisThread:
    """Takes the place of a filter's pattern. It matches nothing once its block has ended."""

    def __init__(self, beginning: str) -> None:
        self.thread: int | None = threading.get_ident()
        self._beginning = beginning

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident() and message.startswith(self._beginning)


@contextmanager
def ignore_warnings(beginning: str = "") -> Iterator[None]:
    """Drop the warnings that this thread issues, or those whose text has this `beginning`."""
    pattern = _InThisThread(beginning)
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None
        # Another thread's catch_warnings may have put a copy in the list's place.
        for each in (filters, warnings.filters):
            with suppress(ValueError):
                each.remove(entry)
