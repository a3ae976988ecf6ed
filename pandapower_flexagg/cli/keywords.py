"""From the flags, and the files that they name, to the keywords of the public calls."""

from __future__ import annotations

import logging
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..results.dispatch import Dispatch
from ..results.schema import DISPATCH_FILE
from .inputs import first_in, given, saved_kind
from .series import HEADINGS, SeriesFile

logger = logging.getLogger(__name__)

_PLAIN_KEYWORDS = (
    "method",
    "network",
    "storage_model",
    "objective",
    "block",
    "symmetric",
    "activation_hours",
    "step_hours",
    "ext_grid",
    "final_soc_percent",
    "solver",
    "time_limit_s",
    "every",
    "horizon",
)
_SCHEDULES = ("schedule.json", "dispatch.json")


def model_options(args: Namespace) -> tuple[dict[str, Any], list[Path]]:
    """The keywords for the command's call, and the files that they were read from."""
    options = given(args, *_PLAIN_KEYWORDS)
    files = []
    for name, words in given(args, *HEADINGS).items():
        path = Path(words[0]).expanduser()
        if name == "baseline" and args.command != "offer" and words == ["schedule"]:
            options[name] = "schedule"
            if (path / _SCHEDULES[0]).exists():
                logger.warning("--baseline schedule is the tables' own. The folder is ./schedule.")
        elif name == "baseline" and len(words) == 1 and os.path.isdir(path):
            files.append(first_in(path, _SCHEDULES))
            options[name] = _read(args, name, files[-1])
        elif len(words) == 1 and os.path.isfile(path):
            files.append(path)
            options[name] = _read(args, name, path)
        elif name == "baseline" and args.command == "offer":
            raise _no_schedule(f"{words[0]} does not exist")
        else:
            options[name] = _numbers(name, words)
    return options, files


def _read(args: Namespace, name: str, path: Path) -> pd.Series | Dispatch | SeriesFile:
    offering = args.command == "offer"
    if name == "baseline" and (path.suffix.lower() == ".json" or saved_kind(path)):
        plan = DISPATCH_FILE.read(path)["dispatch"]
        return plan if offering else plan.setpoints_mw
    if name == "baseline" and offering:
        raise _no_schedule(f"{path} is not a saved schedule")
    return SeriesFile(args, name, path)


def _no_schedule(cause: str) -> InputError:
    return InputError(
        f"--baseline {cause}. An offer needs every device's power: give the folder that flexagg "
        "schedule wrote, or leave the flag out for the net's own schedule."
    )


def _numbers(name: str, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in (words[0].split(",") if len(words) == 1 else words)]
    except ValueError:
        also = "'schedule', " if name == "baseline" else ""
        raise InputError(
            f"--{name} {' '.join(words)} is not understood. Give {also}one number per period, or "
            "a file that exists."
        ) from None
