"""From the arguments to nets, profiles and saved results."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from ..core.case import Profiles
from ..errors import InputError
from ..files.documents import FORMAT
from ..files.json_text import parse_json
from ..files.profile_files import read_profiles
from .load_shares import with_load_limits
from .marking import marked_tables, warn_about_profiles
from .nets import net_file, read_bytes


def locate(args: Namespace, *names: str) -> tuple[Path, Path]:
    """The files of the net and of the result. In a folder, the result is the first of `names`."""
    net = args.net
    result = args.result
    if result is None and net.is_dir():
        result = net
    elif result is None and saved_kind(net):
        result = net
        net = net.parent
    elif result is None:
        raise InputError(
            f"Give {' or '.join(names)} after the net {net}, or an output folder in place of both."
        )
    if result.is_dir():
        result = first_in(result, names)
    return net_file(net), result


def first_in(folder: Path, names: Sequence[str]) -> Path:
    """The first of these files that the folder holds."""
    for name in names:
        if (folder / name).exists():
            return folder / name
    raise InputError(
        f"{folder} holds no {' and no '.join(names)}. Give the output folder of one job."
    )


def saved_kind(path: Path) -> str | None:
    """What one of our own documents holds; None for any other file."""
    try:
        document = parse_json(path, read_bytes(path), "Give a net, or a file that flexagg wrote.")
    except ValueError:
        return None
    ours = isinstance(document, dict) and document.get("format") == FORMAT
    return document.get("kind") if ours else None


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """The flags that the user has set, so that the library's defaults apply to the rest."""
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def file_form(args: Namespace) -> dict[str, Any]:
    return given(args, "decimal", "dayfirst", "encoding", "timezone", "sheet")


def read_forecast(args: Namespace, path: Path | None, net: pandapowerNet) -> Profiles | None:
    """A profile file, with the limits that `--controllable load=...` derives from it."""
    if path is None:
        return None
    profiles = read_profiles(path, net, **file_form(args))
    warn_about_profiles(net, profiles, marked_tables(args))
    return with_load_limits(net, profiles)
