"""Where jobs run: our own local processes, or the caller's executor."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any

import loky

from ..errors import InputError, SolverError
from .worker import Worker, WorkerDiedError


class LocalProcesses(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own, so that a death hits one job only."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "flexagg")
        self._workers: dict[int, Worker] = {}
        self._guard = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return super().submit(self._call, partial(fn, *args, **kwargs))

    def close(self) -> None:
        """Stop at once, also in the middle of a job."""
        with self._guard:
            self._closed = True
            for worker in self._workers.values():
                worker.stop()
        self.shutdown(cancel_futures=True)
        while self._workers:
            _, worker = self._workers.popitem()
            worker.release()

    def _call(self, function: Callable[[], Any]) -> Any:
        """Run it in this thread's process, and once more in a new one if that dies."""
        thread = threading.get_ident()
        for _ in range(2):
            with self._guard:
                if self._closed:
                    break
                if thread not in self._workers:
                    self._workers[thread] = Worker()
                worker = self._workers[thread]
            try:
                return worker.call(function)
            except WorkerDiedError:
                with self._guard:
                    self._workers.pop(thread).release()
        raise SolverError(
            "The worker process died twice on this job. It may have run out of memory: use fewer "
            "workers, or run this job alone to see the cause."
        )


@contextmanager
def open_executor(executor: Any, workers: int | None) -> Iterator[tuple[Any, Callable[[], int]]]:
    """Yield something to submit to, and a function that counts the jobs it can run at once."""
    if workers is not None and not _is_count(workers):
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


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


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
