"""Versioned, checksummed JSON documents, and writing that never leaves half a file."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .codec import decode, encode
from .file_limits import MAX_JSON_BYTES, read_limited, require_at_most
from .json_text import check_json, parse_json

FORMAT = "pandapower-flexagg"
VERSION = 1
_CURE = "Restore it from a copy, or compute and save it again."


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    # Resolved, so that a link keeps pointing at the file.
    target = Path(os.path.realpath(_as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(6)}.tmp{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check the permissions and the free "
            "space, and that no other program has the file open."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
    _sync_folder(target.parent)


def write_document(path: str | os.PathLike[str], kind: str, payload: dict[str, Any]) -> None:
    """Write `payload` atomically, marked as a document of this `kind`."""
    data = encode(payload)
    header = {"format": FORMAT, "version": VERSION, "kind": kind, "sha256": _checksum(data)}
    text = f'{json.dumps(header)[:-1]},\n"content": {_dump(data)}}}\n'
    # A file that could not be read again must not replace one that can.
    source, cure = f"The {kind} for {path}", "Split the horizon, for example into days."
    require_at_most(source, len(text), MAX_JSON_BYTES, "bytes", cure)
    check_json(source, text, cure)
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def read_document(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """Return the payload of a document of this `kind`, or raise InputError."""
    document = _parse(path)
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: it has no valid format version. {_CURE}")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the {VERSION} that this "
            "release reads. Upgrade pandapower-flexagg."
        )
    if document.get("kind") != kind:
        raise InputError(
            f"{path} holds a {document.get('kind')}, not a {kind}. Give the file of a saved {kind}."
        )
    try:
        intact = _checksum(document["content"]) == document["sha256"]
        payload = decode(document["content"]) if intact else None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is damaged ({error!r}). {_CURE}") from error
    if not isinstance(payload, dict):
        raise InputError(
            f"{path} is damaged or was edited: its content does not match its checksum. {_CURE}"
        )
    return payload


def _parse(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        raw = read_limited(_as_path(path), MAX_JSON_BYTES, _CURE)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        document = parse_json(path, raw, _CURE)
    except ValueError as error:
        raise InputError(
            f"{path} is cut off, damaged or not a JSON file ({error}). {_CURE}"
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a {FORMAT} file. Give a file that `save` has written.")
    return document


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _dump(data: Any, sort_keys: bool = False) -> str:
    return json.dumps(data, allow_nan=False, separators=(",", ":"), sort_keys=sort_keys)


def _checksum(data: Any) -> str:
    """Sum one fixed spelling, so that encoding, white space and key order do not matter."""
    return hashlib.sha256(_dump(data, sort_keys=True).encode()).hexdigest()


def _sync_folder(folder: Path) -> None:
    """Make the new name survive a power cut, where the system can open folders."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
