"""The progress bar that all long calls share."""

from __future__ import annotations

import sys

from tqdm import tqdm
from tqdm.std import TqdmDefaultWriteLock


class Bar(tqdm):
    """A bar that leaves the process as it was. Others' bars keep tqdm's defaults."""

    monitor_interval = 0  # no thread that stays behind


# tqdm's full lock would fix the start method of multiprocessing. This is its half for threads.
Bar.set_lock(TqdmDefaultWriteLock.th_lock)


def progress_bar(label: str, total: int | None, *, enabled: bool | None) -> tqdm:
    """Return a bar, to be used in a `with` block, that is removed when done.

    With `enabled=None` it shows only on terminals and in notebooks, and only after a second.
    """
    shown = _is_watched() if enabled is None else enabled
    # The text bar works in notebooks too, and needs no ipywidgets.
    return Bar(
        desc=label,
        total=total,
        disable=not shown or sys.stderr is None,
        delay=1.0 if enabled is None else 0.0,
        leave=False,
        miniters=1,  # without the monitor, quick steps would hide later slow ones
    )


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
