"""Time and peak memory of one call, in a process of its own. Memory is measured on Linux only."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .common import quieten

_PROCESS = Path("/proc/self")


@dataclass(frozen=True)
class Measured:
    result: Any
    seconds: float
    peak_mb: float  # of the whole process
    added_mb: float  # above what it held before the call


def _peak_mb() -> float:
    if not _PROCESS.exists():
        return float("nan")
    return int((_PROCESS / "status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3


def measured(call: Callable[[], Any]) -> Measured:
    before, began = _peak_mb(), time.perf_counter()
    result = call()
    seconds, peak = time.perf_counter() - began, _peak_mb()
    return Measured(result, seconds, peak, peak - before)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a fresh process, so that no earlier run's memory or caches count."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, quieten) as pool:
        return pool.submit(function, *arguments).result()
