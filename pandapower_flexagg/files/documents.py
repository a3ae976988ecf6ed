"""Versioned, checksummed JSON documents, and writing that never leaves half a file."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import Advice, Cure, InputError, Message
from . import format_1
from .codec import decode, encode
from .file_limits import MAX_JSON_BYTES, read_limited, require_at_most
from .forms import Fields, Key, MalformedError, UnknownKeyError, section
from .json_text import check_json, parse_json

FORMAT = "pandapower-flexagg"
VERSION = 2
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


@dataclass(frozen=True)
class Document:
    """One kind of saved file. Reading raises InputError unless it is whole and fits its keys."""

    kind: str
    keys: Mapping[str, Key]

    def write(self, path: str | os.PathLike[str], **fields: Any) -> None:
        text = self.to_text(f"The {self.kind} for {path}", **fields)
        with atomic_path(path) as temporary:
            temporary.write_bytes(text.encode())

    def read(self, path: str | os.PathLike[str]) -> Fields:
        try:
            raw = read_limited(_as_path(path), MAX_JSON_BYTES, _CURE)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        return self._open(path, _parse(path, raw))

    def to_text(self, source: str, **fields: Any) -> str:
        """The document, to be kept inside another file. `source` names it in messages."""
        data = encode(section(dict, self.keys).store(fields))
        header = {"format": FORMAT, "version": VERSION, "kind": self.kind}
        header["sha256"] = _checksum(data)
        text = f'{json.dumps(header)[:-1]},\n"content": {_dump(data)}}}\n'
        # A file that could not be read again must not replace one that can.
        cure = "Split the horizon, for example into days."
        require_at_most(source, len(text), MAX_JSON_BYTES, "bytes", cure)
        check_json(source, text, cure)
        return text

    def from_text(self, source: str, text: object) -> Fields:
        if not isinstance(text, str):
            raise InputError(f"{source} is damaged: it is missing or no text. {_CURE}")
        document = _parse(source, text.encode(errors="replace"))
        if format_1.is_bare_dispatch(document):
            with _as_damage(source):
                return self._restore(format_1.upgrade_bare_dispatch(document))
        return self._open(source, document)

    def _open(self, source: object, document: Any) -> Fields:
        _check_header(source, document, self.kind)
        with _as_damage(source):
            content = document["content"]
            if _checksum(content) != document["sha256"]:
                raise InputError(
                    f"{source} is damaged or was edited: its content does not match its checksum. "
                    + _CURE
                )
            if document["version"] == 1:
                content = format_1.upgrade(self.kind, content)
            return self._restore(content)

    def _restore(self, content: Any) -> Fields:
        return section(dict, self.keys).restore(decode(content), "content")


def damaged(source: object, problem: object) -> InputError:
    """The error for a saved file whose content makes no sense."""
    return InputError(f"{source} is damaged ({problem}). {_CURE}")


@contextmanager
def _as_damage(source: object) -> Iterator[None]:
    """Turn whatever unfit content raises into an InputError."""
    try:
        yield
    except UnknownKeyError as error:
        raise InputError(
            f"{source} has {error}, which this release does not know. Upgrade "
            "pandapower-flexagg, or else the file is damaged: restore it from a copy."
        ) from error
    except MalformedError as error:
        raise damaged(source, error) from error
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        raise damaged(source, repr(error)) from error


def _parse(source: object, raw: bytes) -> Any:
    try:
        return parse_json(source, raw, _CURE)
    except ValueError as error:
        raise InputError(
            f"{source} is cut off, damaged or not a JSON file ({error}). {_CURE}"
        ) from error


def _check_header(source: object, document: Any, kind: str) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            Message(
                f"{source} is not a {FORMAT} file. ",
                Advice(Cure.GIVE_SAVED_FILE, "Give a file that `save` has written."),
            )
        )
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{source} is damaged: it has no valid format version. {_CURE}")
    if version > VERSION:
        raise InputError(
            f"{source} has format version {version}, which is newer than the {VERSION} that this "
            "release reads. Upgrade pandapower-flexagg."
        )
    if document.get("kind") != kind:
        raise InputError(
            f"{source} holds a {document.get('kind')}, not a {kind}. Give the file of a saved "
            f"{kind}."
        )


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _dump(data: Any, *, sort_keys: bool = False) -> str:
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
