"""Feeding jobs to an executor, a few at a time, and collecting what comes back."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeAlias

from ..errors import FlexError
from ..results.flexibility import Flexibility
from .executors import open_executor
from .jobs import Call, Job, run_packed, unpack_result

logger = logging.getLogger(__name__)

Recall: TypeAlias = Callable[[Hashable, str | None], Flexibility | None]


class Finished(NamedTuple):
    name: Hashable
    result: Flexibility | Exception
    fingerprint: str | None = None
    reused: bool = False


def run_jobs(
    jobs: Iterable[tuple[Hashable, object]],
    executor: Any,
    workers: int | None,
    recall: Recall | None,
    using: Call,
) -> Generator[Finished, None, None]:
    """Yield each named job when it ends. `recall` finds a band by name and fingerprint."""
    with open_executor(executor, workers) as (pool, capacity):
        running = _Running(pool, using)
        try:
            for name, given in _until_error(jobs, broken := list[Exception]()):
                if finished := running.start(name, given, recall):
                    yield finished
                # One job waits behind each running one, so that no worker idles.
                while running.has_finished() or len(running) >= 2 * capacity():
                    yield running.collect()
            while len(running):
                yield running.collect()
        finally:
            running.cancel()
    if broken:
        raise broken[0]


def one_line(error: BaseException) -> str:
    text = re.sub(r"(?m)^(- .*\w)\n(?=\w)", r"\1. ", str(error))  # a cure follows the list
    text = " ".join(text.replace(":\n- ", ": ").replace("\n- ", " | ").split())
    return text if isinstance(error, FlexError) else f"{type(error).__name__}: {text}"


def _until_error(jobs: Iterable[Any], errors: list[Exception]) -> Iterator[Any]:
    """If the caller's generator fails, the jobs under way still end and are saved."""
    try:
        yield from jobs
    except Exception as error:
        errors.append(error)


class _Running:
    """The jobs that have been submitted and not yet collected."""

    def __init__(self, pool: Any, using: Call) -> None:
        self._pool = pool
        self._using = using
        self._jobs: dict[Future[bytes], tuple[Hashable, str | None]] = {}
        self._ended: SimpleQueue[Future[bytes]] = SimpleQueue()
        self._warned: set[str] = set()

    def __len__(self) -> int:
        return len(self._jobs)

    def start(self, name: Hashable, given: object, recall: Recall | None) -> Finished | None:
        """Submit the job, unless its end is known already."""
        try:
            job = Job.of(given, self._using)
            fingerprint = None
            if recall is not None:
                fingerprint = job.fingerprint()
                if flex := recall(name, fingerprint):
                    return Finished(name, flex, fingerprint, reused=True)
            future = self._pool.submit(run_packed, job.pack())
        except Exception as error:
            return Finished(name, error)
        self._jobs[future] = name, fingerprint
        future.add_done_callback(self._ended.put)
        return None

    def has_finished(self) -> bool:
        return not self._ended.empty()

    def collect(self) -> Finished:
        future = self._ended.get()
        name, fingerprint = self._jobs.pop(future)
        try:
            result, cautions = unpack_result(future.result())
        except Exception as error:
            return Finished(name, error)
        for caution in cautions:
            if caution not in self._warned:
                self._warned.add(caution)
                logger.warning("Job %s, and maybe later ones: %s", name, caution)
        return Finished(name, result, fingerprint)

    def cancel(self) -> None:
        for future in self._jobs:
            future.cancel()
