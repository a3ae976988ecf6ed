"""Nets from pandapower's JSON and Excel files."""

from __future__ import annotations

import json
from pathlib import Path

import pandapower as pp

from ..errors import InputError
from ..files.documents import FORMAT
from ..files.file_limits import MAX_JSON_BYTES, read_limited
from ..files.json_text import parse_json
from .foreign import CURE, shelve_foreign
from .net_workbooks import net_from_workbook


def read_net(path: Path) -> pp.pandapowerNet:
    """The content tells the format. A folder stands for its net.json."""
    path = net_file(path)
    data = read_bytes(path)
    if data.startswith(b"\x80") or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path} looks like a pickle, which could run code when read. {CURE}")
    is_workbook = data.startswith(b"PK\x03\x04")
    try:
        return net_from_workbook(path, data) if is_workbook else _from_json(path, data)
    except InputError:
        raise
    except Exception as error:  # pandapower raises every type, even UserWarning
        raise InputError(
            f"pandapower cannot load {path} ({type(error).__name__}: {error}). {CURE}"
        ) from error


def net_file(path: Path) -> Path:
    return path / "net.json" if path.is_dir() else path


def read_bytes(path: Path) -> bytes:
    try:
        return read_limited(path, MAX_JSON_BYTES, CURE)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _from_json(path: Path, data: bytes) -> pp.pandapowerNet:
    try:
        document = parse_json(path, data, CURE)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not a pandapower net, or not Unicode text. Save it as UTF-8. {CURE}"
        ) from error
    except ValueError as error:
        raise InputError(f"{path} is cut off or not a pandapower net ({error}). {CURE}") from error
    if isinstance(document, dict) and document.get("format") == FORMAT:
        raise InputError(f"{path} holds a {document.get('kind')}, not a net. Give the net first.")
    if not isinstance(document, dict) or not (
        document.get("_class") == "pandapowerNet" or {"bus", "version"} <= document.keys()
    ):
        raise InputError(f"{path} is JSON, but not a pandapower net. {CURE}")
    text = json.dumps(shelve_foreign(path, document))
    return pp.from_json_string(text, convert=True, ignore_unknown_objects=True)
