"""Finished bands on disk, each with the fingerprint of its job."""

from __future__ import annotations

import hashlib
import logging
import os
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Protocol

from pandapower import pandapowerNet

from ..errors import InputError
from ..results.flexibility import Flexibility
from ..results.schema import BAND_FILE

logger = logging.getLogger(__name__)

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)  # reserved on Windows


class Store(Protocol):
    """Where a batch keeps its results, so that a repeated run skips what is done."""

    def recall(self, name: Hashable, fingerprint: str | None) -> Flexibility | None:
        """The job's saved result, if it is whole and was made from the same input."""

    def save(
        self, name: Hashable, net: pandapowerNet, flex: Flexibility, fingerprint: str | None
    ) -> None:
        """Keep the job's result, or raise a `FlexError`."""


class BandFiles:
    """The `Store` of `aggregate_many`: one file per job."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self._folder = make_folder(out)
        self._names = FileNames()

    def recall(self, name: Hashable, fingerprint: str | None) -> Flexibility | None:
        return saved_band(self._path(name), fingerprint)

    def save(
        self, name: Hashable, net: pandapowerNet, flex: Flexibility, fingerprint: str | None
    ) -> None:
        save_band(self._path(name), flex, fingerprint)

    def _path(self, name: Hashable) -> Path:
        return self._folder / f"{self._names[name]}.flex.json"


class FileNames:
    """Gives each job a name of its own that is one safe part of a path on any system."""

    def __init__(self) -> None:
        self._names: dict[Hashable, str] = {}
        self._taken: set[str] = set()

    def __getitem__(self, job: Hashable) -> str:
        if job not in self._names:
            name = re.sub(r"[^\w-]+", "_", str(job))[:50].lstrip("-")
            changed = not name or name != str(job)
            if changed or name.casefold() in self._taken or _DEVICES.fullmatch(name):
                name += "_" + hashlib.sha256(ascii(job).encode()).hexdigest()[:8]
            self._names[job] = name
            self._taken.add(name.casefold())
        return self._names[job]


def make_folder(out: str | os.PathLike[str]) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the name of a folder, not a {type(out).__name__}.")
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {out} as the output folder: {error.strerror}. Choose another."
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write to the folder {out}. Check its permissions.")
    return folder


def save_band(path: Path, flex: Flexibility, fingerprint: str | None) -> None:
    """Write a file that `load` reads too."""
    BAND_FILE.write(path, flex=flex, fingerprint=fingerprint)


def saved_band(path: Path, fingerprint: str | None) -> Flexibility | None:
    """The band in the file, if the file is whole and was made from the same input."""
    if fingerprint is None or not path.exists():
        return None
    try:
        saved = BAND_FILE.read(path)
    except InputError:
        logger.warning("%s cannot be read, so its job runs again.", path)
        return None
    return Flexibility(**saved["flex"]) if saved["fingerprint"] == fingerprint else None
