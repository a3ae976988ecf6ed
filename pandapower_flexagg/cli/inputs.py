"""From the arguments to saved results and keywords."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.zones import named_zone
from ..errors import InputError
from ..files.documents import FORMAT
from ..files.json_text import parse_json
from ..files.profile_files import read_series, read_setpoints
from .nets import net_file, read_bytes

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
        document = parse_json(path, read_bytes(path), "Give a net, or a file that flexagg wrote.")
    except ValueError:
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
            heading = "p_mw" if name == "baseline" else "weight"
            options[name] = read_series(path, heading, **file_form(args))
            files.append(path)
        else:
            options[name] = _numbers(name, words)
    return options, files


def read_request(args: Namespace, periods: pd.Index) -> pd.Series:
    """Setpoints without UTC offsets are on the band's clock; dispatch checks every time."""
    zone, form = getattr(periods, "tz", None), file_form(args)
    if zone is not None and (named := named_zone(periods)):
        form.setdefault("timezone", named.key)
    setpoints = read_setpoints(args.setpoints, **form)
    if zone is not None and getattr(setpoints.index, "tz", zone) is None:
        return setpoints.tz_localize(zone)
    return setpoints


def _numbers(name: str, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in (words[0].split(",") if len(words) == 1 else words)]
    except ValueError:
        also = "'schedule', " if name == "baseline" else ""
        raise InputError(
            f"--{name} {' '.join(words)} is not understood. Give {also}one number per period, or "
            "a file that exists."
        ) from None
