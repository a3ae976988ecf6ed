"""The driver of a batch, for `aggregate_many` and for the command line.

It looks each job up in the store, feeds the others to an executor a few at a time, and saves what
comes back.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ..errors import FlexError
from ..results.flexibility import Flexibility
from .executors import open_executor
from .jobs import Call, Job, Unreadable, run_packed, unpack_result
from .store import Store

logger = logging.getLogger(__name__)

_Entry = TypeVar("_Entry")


@dataclass(frozen=True)
class Finished:
    """The end of one job."""

    name: Hashable
    result: Flexibility | Exception
    reused: bool = False  # the store had it
    save_error: FlexError | None = None  # why the store could not take it


def run_batch(
    jobs: Iterable[tuple[Hashable, object]],
    *,
    using: Call,
    executor: Any,
    workers: int | None,
    store: Store | None,
    report: Callable[[Finished], _Entry],
    advance: Callable[[], object],
) -> dict[Hashable, _Entry]:
    """Run the named jobs. Returns what `report` made of each one's end, in the jobs' order."""
    entries: dict[Hashable, Any] = {}
    source_errors: list[Exception] = []

    def record(finished: Finished) -> None:
        entries[finished.name] = report(finished)
        advance()

    with open_executor(executor, workers) as (pool, capacity):
        running = _Running(pool, using, store)
        try:
            for name, given in _until_error(jobs, source_errors):
                entries[name] = None  # holds its place in the order
                if finished := running.start(name, given):
                    record(finished)
                # One job waits behind each running one, so that no worker idles.
                while running.has_finished() or len(running) >= 2 * capacity():
                    record(running.collect())
            while len(running):
                record(running.collect())
        finally:
            running.cancel()
    if source_errors:
        raise source_errors[0]
    return entries


def _until_error(jobs: Iterable[Any], errors: list[Exception]) -> Iterator[Any]:
    """If the caller's generator fails, the jobs under way still end and are saved."""
    try:
        yield from jobs
    except Exception as error:
        errors.append(error)


class _Submitted(NamedTuple):
    name: Hashable
    job: Job
    fingerprint: str | None


class _Running:
    """The jobs that have been submitted and not yet collected."""

    def __init__(self, pool: Any, using: Call, store: Store | None) -> None:
        self._pool = pool
        self._using = using
        self._store = store
        self._jobs: dict[Future[bytes], _Submitted] = {}
        self._ended: SimpleQueue[Future[bytes]] = SimpleQueue()
        self._warned: set[str] = set()

    def __len__(self) -> int:
        return len(self._jobs)

    def start(self, name: Hashable, given: object) -> Finished | None:
        """Submit the job, unless its end is known already."""
        if isinstance(given, Unreadable):
            return Finished(name, given.error)
        try:
            job = Job.of(given, self._using)
            fingerprint = None
            if self._store is not None:
                fingerprint = job.fingerprint()
                if flex := self._store.recall(name, fingerprint):
                    return Finished(name, flex, reused=True)
            future = self._pool.submit(run_packed, job.pack())
        except Exception as error:
            return Finished(name, error)
        self._jobs[future] = _Submitted(name, job, fingerprint)
        future.add_done_callback(self._ended.put)
        return None

    def has_finished(self) -> bool:
        return not self._ended.empty()

    def collect(self) -> Finished:
        """Wait for the next job to end, and save its result."""
        future = self._ended.get()
        name, job, fingerprint = self._jobs.pop(future)
        try:
            result, cautions = unpack_result(future.result())
        except Exception as error:
            return Finished(name, error)
        for caution in cautions:
            if caution not in self._warned:
                self._warned.add(caution)
                logger.warning("Job %s, and maybe later ones: %s", name, caution)
        if self._store is not None and isinstance(result, Flexibility):
            try:
                self._store.save(name, job.net, result, fingerprint)
            except FlexError as error:
                return Finished(name, result, save_error=error)
        return Finished(name, result)

    def cancel(self) -> None:
        for future in self._jobs:
            future.cancel()
