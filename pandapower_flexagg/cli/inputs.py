"""From the arguments to nets, saved results and keywords."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from ..errors import InputError
from ..output.files import FORMAT
from ..reading.profile_files import _read_sheet, read_setpoints
from ..reading.spreadsheet import tidy
from ..reading.spreadsheet_numbers import read_numbers
from ..reading.spreadsheet_times import read_times

_SAVE = "Give a file from pandapower's to_json or to_excel."
_PLAIN_KEYWORDS = (
    "method",
    "network",
    "storage_model",
    "objective",
    "step_hours",
    "ext_grid",
    "final_soc_percent",
    "solver",
    "time_limit_s",
)


def read_net(path: Path) -> pp.pandapowerNet:
    """The content tells the format. A folder stands for its net.json."""
    path = net_file(path)
    data = _read(path)
    if data.startswith(b"\x80") or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path} looks like a pickle, which could run code when read. {_SAVE}")
    load = _excel_loader(path) if data.startswith(b"PK\x03\x04") else _json_loader(path, data)
    try:
        net = load()
    except Exception as error:  # pandapower raises every type, even UserWarning
        raise InputError(
            f"pandapower cannot load {path} ({type(error).__name__}: {error}). {_SAVE}"
        ) from error
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{path} is not a pandapower net. {_SAVE}")
    return net


def net_file(path: Path) -> Path:
    return path / "net.json" if path.is_dir() else path


def locate(args: Namespace, *names: str) -> tuple[Path, Path]:
    """The files of the net and of the result. In a folder, the result is the first of `names`."""
    net, result = args.net, args.result
    if result is None and net.is_dir():
        result = net
    elif result is None and saved_kind(net):
        net, result = net.parent, net
    elif result is None:
        raise InputError(
            f"Give {' or '.join(names)} after the net {net}, or an output folder in place of both."
        )
    if result.is_dir():
        found = [result / name for name in names if (result / name).exists()]
        if not found:
            raise InputError(
                f"{result} holds no {' and no '.join(names)}. Give the output folder of one job."
            )
        result = found[0]
    return net_file(net), result


def saved_kind(path: Path) -> str | None:
    """What one of our own documents holds; None for any other file."""
    try:
        document = json.loads(_read(path))
    except (ValueError, RecursionError):
        return None
    ours = isinstance(document, dict) and document.get("format") == FORMAT
    return document.get("kind") if ours else None


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user has set, so that the library's defaults apply to the rest."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def file_form(args: Namespace) -> dict[str, Any]:
    return given(args, "decimal", "dayfirst", "encoding", "timezone", "sheet")


def model_options(args: Namespace) -> tuple[dict[str, Any], list[Path]]:
    """The keywords for `aggregate`, and the files that they were read from."""
    options, files = given(args, *_PLAIN_KEYWORDS), []
    for name in ("weights", "baseline"):
        if (words := getattr(args, name)) is None:
            continue
        if name == "baseline" and words == ["schedule"]:
            options[name] = "schedule"
        elif len(words) == 1 and (path := Path(words[0]).expanduser()).is_file():
            baseline = name == "baseline"
            options[name] = (
                read_setpoints(path, **file_form(args)) if baseline else _read_weights(path, args)
            )
            files.append(path)
        else:
            options[name] = _numbers(name, words)
    return options, files


def read_request(args: Namespace, periods: pd.Index) -> pd.Series:
    """Setpoints without UTC offsets are on the band's clock; dispatch checks every time."""
    zone, form = getattr(periods, "tz", None), file_form(args)
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        form.setdefault("timezone", name)
    setpoints = read_setpoints(args.setpoints, **form)
    if zone is not None and getattr(setpoints.index, "tz", zone) is None:
        return setpoints.tz_localize(zone)
    return setpoints


def _read_weights(path: Path, args: Namespace) -> pd.Series:
    table = _read_sheet(path, "weight".__eq__, "weight", args.encoding, args.sheet)
    columns = [column for column in table.columns if tidy(column.heading).casefold() == "weight"]
    if len(columns) > 1:
        raise InputError([table.fault("this column appears twice. Keep one.", columns[1])])
    index = read_times(table, args.dayfirst, args.timezone)
    return pd.Series(read_numbers(table, columns, args.decimal)[:, 0], index)


def _numbers(name: str, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in (words[0].split(",") if len(words) == 1 else words)]
    except ValueError:
        also = "'schedule', " if name == "baseline" else ""
        raise InputError(
            f"--{name} {' '.join(words)} is not understood. Give {also}one number per period, or "
            "a file that exists."
        ) from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _excel_loader(path: Path) -> Callable[[], object]:
    try:
        with pd.ExcelFile(path, engine="openpyxl") as book:
            sheets = book.sheet_names
    except Exception as error:
        raise InputError(f"{path} is damaged or not an Excel workbook. {_SAVE}") from error
    if not {"parameters", "bus"} <= set(sheets):
        raise InputError(f"{path} lacks the sheets 'parameters' and 'bus' of a net. {_SAVE}")
    return lambda: pp.from_excel(str(path))


def _json_loader(path: Path, data: bytes) -> Callable[[], object]:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut off or not a pandapower net ({error}). {_SAVE}") from error
    if isinstance(document, dict) and document.get("format") == FORMAT:
        raise InputError(f"{path} holds a {document.get('kind')}, not a net. Give the net first.")
    if not isinstance(document, dict) or not (
        document.get("_class") == "pandapowerNet" or {"bus", "version"} <= document.keys()
    ):
        raise InputError(f"{path} is JSON, but not a pandapower net. {_SAVE}")
    # Controllers are not run, so their classes need not be installed.
    return lambda: pp.from_json_string(
        json.dumps(document), convert=True, ignore_unknown_objects=True
    )
