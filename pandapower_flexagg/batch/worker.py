"""One local process that runs calls, and does not outlive its parent.

loky starts it, so it does not import the caller's script again, which needs no `__main__` guard.
loky's executors are not used, because they need psutil or pgrep to end a busy process.
"""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import wait
from typing import Any

from loky.backend import get_context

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


class WorkerDiedError(Exception):
    """The process ended before it answered."""


class Worker:
    """A process, with one pipe for its calls and one whose closing tells it to end."""

    def __init__(self) -> None:
        context = get_context("loky")
        self._calls, its_calls = context.Pipe()
        its_lifeline, self._lifeline = context.Pipe(duplex=False)
        self._process = context.Process(
            target=_serve, args=(its_calls, its_lifeline), env=_ONE_THREAD
        )
        with its_calls, its_lifeline:
            self._process.start()

    def call(self, function: Callable[[], Any]) -> Any:
        try:
            self._receive()  # it is ready, so that sending cannot block for ever
            self._calls.send(function)
            result, error = self._receive()
        except (EOFError, OSError) as cause:
            raise WorkerDiedError from cause
        if error is not None:
            raise error
        return result

    def hang_up(self) -> None:
        """Close the pipe as this process's death would. The worker then ends itself."""
        self._lifeline.close()

    def stop(self) -> None:
        """End the process, also in the middle of a call from another thread."""
        self.hang_up()
        self._process.terminate()

    def release(self) -> None:
        """Stop and free everything. No call may be under way."""
        self.stop()
        self._process.join()
        self._calls.close()

    def _receive(self) -> Any:
        if self._calls not in wait([self._calls, self._process.sentinel]):
            raise EOFError
        return self._calls.recv()


def _serve(calls: Any, lifeline: Any) -> None:
    """The worker's main loop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when a worker ends
    threading.Thread(target=_end_with_parent, args=(lifeline, os.getppid()), daemon=True).start()
    try:
        while True:
            calls.send(None)  # ready
            calls.send(_outcome(calls.recv()))
    except (EOFError, OSError):
        os._exit(1)


def _outcome(function: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return function(), None
    except Exception as error:
        return None, error


def _end_with_parent(lifeline: Any, parent: int) -> None:
    """Every system closes a dead process's pipes, but Windows keeps reporting it as the parent.

    On POSIX, a fork of the parent may hold the pipe open, and there the parent's id does change.
    """
    try:
        while not lifeline.poll(1) and os.getppid() == parent:
            pass
    finally:  # Windows reports a closed pipe as an error
        os._exit(1)
