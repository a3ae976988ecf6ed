"""A year of daily bands on one worker, on two, and on a Dask cluster that loses a worker.

Run as `python -m benchmarks.year`. Needs the simbench and dask extras. The times include starting
the local workers and cutting each day's profiles, but not loading the grid or starting Dask.
"""

from __future__ import annotations

import argparse
import logging
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import psutil
from distributed import Client, LocalCluster

import pandapower_flexagg as fa

_DAYS = 366


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grid", default="1-LV-rural1--2-sw", help="a SimBench code")
    parser.add_argument("--days", type=int, default=_DAYS, help="how many, spread over the year")
    args = parser.parse_args(argv)
    if not 2 <= args.days <= _DAYS:
        parser.error(f"--days must be from 2 to {_DAYS}")
    days = np.linspace(0, _DAYS - 1, args.days).round().astype(int).tolist()
    fa.examples.simbench(args.grid, 0)  # loads the grid, which then stays in memory

    def jobs(halfway: Callable[[], object] = lambda: None) -> Iterator[Any]:
        for place, day in enumerate(days):
            if place == len(days) // 2:
                halfway()
            yield fa.examples.simbench(args.grid, day)

    print(f"{args.grid}, {len(days)} days; {os.cpu_count()} cores, {platform.machine()}")
    one_s, one = _timed("1 worker", jobs(), workers=1)
    two_s, two = _timed("2 workers", jobs(), workers=2)
    with _cluster() as cluster, Client(cluster) as client:
        victim = psutil.Process(next(iter(client.run(os.getpid).values())))
        _, dask = _timed("Dask, 1 of 2 killed", jobs(victim.kill), executor=client)

    same = all(np.allclose(one, values, rtol=1e-4, equal_nan=True) for values in (two, dask))
    print(f"Two workers are {one_s / two_s:.2f} times as fast as one.")
    print(f"The three runs {'agree' if same else 'DO NOT agree'} on every day's value.")
    return 0 if same and not np.isnan(one).any() else 1


def _timed(label: str, jobs: Iterator[Any], **how: Any) -> tuple[float, np.ndarray]:
    """Return the seconds, and each day's value; NaN where it failed."""
    began = time.perf_counter()
    results = fa.aggregate_many(jobs, **how)
    seconds = time.perf_counter() - began
    values = np.array([np.nan if isinstance(flex, Exception) else flex.value for flex in results])
    failed = int(np.isnan(values).sum())
    print(
        f"{label:<20} {seconds:7.1f} s  {len(values) - failed} bands, {failed} failed", flush=True
    )
    return seconds, values


def _cluster() -> LocalCluster:
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
    )


if __name__ == "__main__":
    sys.exit(main())
