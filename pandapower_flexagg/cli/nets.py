"""Nets from pandapower's JSON and Excel files."""

from __future__ import annotations

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from ..errors import InputError
from ..output.files import FORMAT
from ..reading.schema import SCHEMA

_SAVE = "Give a file from pandapower's to_json or to_excel."


def read_net(path: Path) -> pp.pandapowerNet:
    """The content tells the format. A folder stands for its net.json."""
    path = net_file(path)
    data = read_bytes(path)
    if data.startswith(b"\x80") or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path} looks like a pickle, which could run code when read. {_SAVE}")
    try:
        return _from_excel(path) if data.startswith(b"PK\x03\x04") else _from_json(path, data)
    except InputError:
        raise
    except Exception as error:  # pandapower raises every type, even UserWarning
        raise InputError(
            f"pandapower cannot load {path} ({type(error).__name__}: {error}). {_SAVE}"
        ) from error


def net_file(path: Path) -> Path:
    return path / "net.json" if path.is_dir() else path


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _from_json(path: Path, data: bytes) -> pp.pandapowerNet:
    try:
        document = json.loads(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not a pandapower net, or not Unicode text. Save it as UTF-8. {_SAVE}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut off or not a pandapower net ({error}). {_SAVE}") from error
    if isinstance(document, dict) and document.get("format") == FORMAT:
        raise InputError(f"{path} holds a {document.get('kind')}, not a net. Give the net first.")
    if not isinstance(document, dict) or not (
        document.get("_class") == "pandapowerNet" or {"bus", "version"} <= document.keys()
    ):
        raise InputError(f"{path} is JSON, but not a pandapower net. {_SAVE}")
    # Controllers are not run, so their classes need not be installed.
    return pp.from_json_string(json.dumps(document), convert=True, ignore_unknown_objects=True)


def _from_excel(path: Path) -> pp.pandapowerNet:
    """As pandapower's `from_excel`, but safe for a workbook that was edited by hand."""
    try:
        sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    except Exception as error:
        raise InputError(f"{path} is damaged or not an Excel workbook. {_SAVE}") from error
    if not {"parameters", "bus"} <= sheets.keys():
        raise InputError(f"{path} lacks the sheets 'parameters' and 'bus' of a net. {_SAVE}")
    if "parameter" in sheets["parameters"]:  # the layout of early releases
        return pp.from_excel(str(path))
    sheets |= {name: _tidy(name, sheets[name]) for name in SCHEMA if name in sheets}
    if (casts := sheets.get("dtypes")) is not None:
        rows = casts[["element", "column", "dtype"]].itertuples(index=False)
        sheets["dtypes"] = casts[[_is_safe(sheets.get(name), *cast) for name, *cast in rows]]
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
    return net


def _tidy(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and keep a limit headed "Max_vm_pu " from being overlooked."""
    plain = {heading: str(heading).strip().lower() for heading in table}
    known = {heading: text for heading, text in plain.items() if text in SCHEMA[name]}
    filled = table.index.notna() | table.notna().any(axis=1).to_numpy()
    return table[filled].rename(columns=known).infer_objects()


def _is_safe(table: pd.DataFrame | None, column: str, dtype: str) -> bool:
    """A cast to bool would make True of an empty cell and of the text "False"."""
    if table is None or column not in table or dtype == "object":
        return True
    cells = table[[column]]
    numeric = all(each.kind in "biuf" for each in cells.dtypes)
    return numeric and (dtype != "bool" or not cells.isna().any(axis=None))
