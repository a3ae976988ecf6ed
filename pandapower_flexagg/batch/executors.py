"""Where jobs run: our own local processes, or the caller's executor."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import loky
from tqdm import tqdm

from ..errors import InputError, SolverError

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)


class LocalProcesses(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own, so that a death hits one job only.

    loky's processes do not import the caller's script again, which so needs no `__main__` guard.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "flexagg")
        self._processes: dict[int, loky.ProcessPoolExecutor] = {}
        self._guard = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return super().submit(self._call, fn, *args, **kwargs)

    def close(self) -> None:
        """Stop at once, also in the middle of a job."""
        with self._guard:
            self._closed = True
            processes = list(self._processes.values())
        for process in processes:
            process.shutdown(kill_workers=True)
        self.shutdown(cancel_futures=True)

    def _call(self, fn: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        lane = threading.get_ident()
        for _ in range(2):
            try:
                with self._guard:
                    if self._closed:
                        break
                    if lane not in self._processes:
                        self._processes[lane] = loky.ProcessPoolExecutor(
                            1, initializer=_prepare_worker, env=_ONE_THREAD
                        )
                    future = self._processes[lane].submit(fn, *args, **kwargs)
                return future.result()
            except BrokenExecutor:
                with self._guard:
                    self._processes.pop(lane).shutdown(wait=False)
        raise SolverError(
            "The worker process died twice on this job. It may have run out of memory: use fewer "
            "workers, or aggregate this job alone to see the cause."
        )


@contextmanager
def open_executor(executor: Any, workers: int | None) -> Iterator[tuple[Any, Callable[[], int]]]:
    """Yield something to submit to, and a function that counts the jobs it can run at once."""
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1
    ):
        raise InputError(f"workers={workers!r} must be a whole number from 1 up.")
    if executor is None:
        count = int(workers or loky.cpu_count())
        local = LocalProcesses(count)
        try:
            yield local, lambda: count
        finally:
            local.close()
        return
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            f"executor={executor!r} is no concurrent.futures executor and no Dask Client. For "
            "local processes leave it out, and give their number as workers."
        )
    if _is_dask_client(executor):
        executor = executor.get_executor(pure=False)
    yield executor, lambda: int(workers or _capacity(executor))


def _is_dask_client(executor: object) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def _capacity(executor: Any) -> int:
    """Executors have no public size. A wrong guess costs speed or memory, never a result."""
    client: Any = getattr(executor, "_client", None)
    if _is_dask_client(client) and client.status == "running":
        # At least a few, so that an adaptive cluster sees a reason to grow.
        return max(sum(client.nthreads().values()), 4)
    return getattr(executor, "_max_workers", None) or loky.cpu_count()


def _prepare_worker() -> None:
    """The parent decides when a worker ends, and a killed run leaves none behind."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its default is a semaphore, which a killed worker leaks
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
