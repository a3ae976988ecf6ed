"""What the benchmarks share: the calls, measuring one, a line on the hardware, and tables."""

from __future__ import annotations

import argparse
import gc
import logging
import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import pandapower_flexagg as fa

# The calls that are stressed side by side
CALLS = {
    "aggregate": fa.aggregate,
    "offer": partial(fa.offer, block="4h"),
    "offer with a budget": partial(fa.offer, block="4h", activation_hours=2),
}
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
    """Memory is measured on Linux only."""
    gc.collect()  # or the first call pays for the garbage of the imports
    before = _peak_mb()
    began = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - began
    peak = _peak_mb()
    return Measured(result, seconds, peak, peak - before)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a fresh process, so that no earlier run's memory or caches count."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, quieten) as pool:
        return pool.submit(function, *arguments).result()


def median_run(function: Callable[..., Measured], *arguments: Any) -> Measured:
    """Of three, each in a fresh process. A run of over ten seconds is not repeated."""
    runs = [alone(function, *arguments)]
    if runs[0].seconds > 10:
        return runs[0]
    runs += [alone(function, *arguments) for _ in range(2)]
    return sorted(runs, key=lambda run: run.seconds)[1]


def quieten() -> None:
    """pandapower's advice to install numba would fill the output."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)


def hardware() -> str:
    name = platform.processor() or platform.machine()
    info = Path("/proc/cpuinfo")
    if info.exists():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = lines[0].partition(":")[2].strip() if lines else name
    packages = ", ".join(f"{each} {version(each)}" for each in ("pandapower", "piqp", "highspy"))
    return f"{name}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def print_table(rows: list[dict[str, object]]) -> None:
    table = pd.DataFrame(rows, dtype=object)
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    print("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), end="\n\n", flush=True)


def run_parts(parts: Mapping[str, Callable[[], object]], description: str | None) -> None:
    """Those that the command line names, or else all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    quieten()
    print(hardware(), end="\n\n")
    for name in names:
        parts[name]()
