"""The public call for many bands or offers."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from typing import Any, TypeVar, overload

from pandapower import pandapowerNet

from ..aggregation import aggregate
from ..core.progress import progress_bar
from ..errors import InputError, one_line
from ..results.flexibility import Flexibility
from .jobs import require_call
from .running import Finished, run_batch
from .store import BandFiles

logger = logging.getLogger(__name__)

_Name = TypeVar("_Name", bound=Hashable)


@overload
def aggregate_many(
    jobs: Mapping[_Name, Any],
    executor: Any = None,
    *,
    using: Callable[..., Flexibility] = aggregate,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> dict[_Name, Flexibility | Exception]: ...
@overload
def aggregate_many(
    jobs: Iterable[Any],
    executor: Any = None,
    *,
    using: Callable[..., Flexibility] = aggregate,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> list[Flexibility | Exception]: ...
def aggregate_many(
    jobs: Mapping[Any, Any] | Iterable[Any],
    executor: Any = None,
    *,
    using: Callable[..., Flexibility] = aggregate,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> dict[Any, Flexibility | Exception] | list[Flexibility | Exception]:
    """Compute bands or offers for many days or substations in parallel. No net is changed.

    Parameters
    ----------
    jobs
        An iterable of jobs, or a mapping from names to jobs. A job is ``(net, profiles)``,
        ``(net, profiles, options)`` or a dict of the call's arguments. A generator is read
        only a few jobs ahead of the workers.
    executor
        Any `concurrent.futures` executor, or a Dask ``Client``; it is left open. By default,
        local processes.
    using
        The call that every job runs: `aggregate` or `offer`.
    out
        A folder in which each band is saved when it is done, as ``<name>.flex.json``. A job whose
        file is there, whole and from the same call and input, does not run again.
    workers
        The number of local processes; by default one per core. With an executor, the number of
        jobs that it runs at once, where that cannot be detected.
    progress
        Show a progress bar. By default only on terminals and in notebooks.

    Returns
    -------
    list or dict
        Each job's `Flexibility`, or its exception if it failed: a list in the jobs' order, or a
        dict for a mapping. Each failure is also logged.

    Raises
    ------
    InputError
        If an argument of this call itself cannot be used.
    """
    require_call(using)
    _check_jobs(jobs)
    store = None if out is None else BandFiles(out)
    named = jobs.items() if isinstance(jobs, Mapping) else enumerate(jobs)
    total = len(jobs) if isinstance(jobs, Sized) else None
    with progress_bar("Jobs", total, enabled=progress) as bar:
        results = run_batch(
            named,
            using=using,
            executor=executor,
            workers=workers,
            store=store,
            report=_logged_result,
            advance=bar.update,
        )
    return results if isinstance(jobs, Mapping) else list(results.values())


def _logged_result(finished: Finished) -> Flexibility | Exception:
    name = finished.name
    if isinstance(finished.result, Exception):
        logger.error("Job %s failed: %s", name, one_line(finished.result))
    elif finished.save_error is not None:
        logger.error("Job %s is done but not saved: %s", name, one_line(finished.save_error))
    return finished.result


def _check_jobs(jobs: object) -> None:
    if not isinstance(jobs, Iterable) or isinstance(jobs, str | bytes):
        raise InputError(f"jobs must be an iterable or a mapping, not {type(jobs).__name__}.")
    first = jobs.get("net") if isinstance(jobs, Mapping) else None
    if isinstance(jobs, tuple | list) and jobs:
        first = jobs[0]
    if isinstance(jobs, pandapowerNet) or isinstance(first, pandapowerNet):
        raise InputError("jobs holds a net in place of a job. Pass [(net, profiles), ...].")
