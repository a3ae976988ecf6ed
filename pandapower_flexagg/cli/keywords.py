"""From the flags, and the files that they name, to the keywords of the public calls."""

from __future__ import annotations

import logging
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..options.calls import KEYWORDS
from ..options.keywords import Flag, Series
from ..results.schema import DISPATCH_FILE
from .flags import flag_of
from .inputs import first_in, saved_kind
from .series import SeriesFile

logger = logging.getLogger(__name__)

_SCHEDULES = ("schedule.json", "dispatch.json")


def model_options(args: Namespace) -> tuple[dict[str, Any], list[Path]]:
    """The keywords for the command's call, and the files that they were read from."""
    options = {}
    files = []
    for name, declared in KEYWORDS[args.command].items():
        flag = declared.flag
        typed = getattr(args, name)
        # The files of a forecast error need a net, so `error_option` reads them for each job.
        if flag is None or typed is None or name == "forecast_error":
            continue
        if flag.series is None and not flag.saved_schedule:
            options[name] = flag.join(typed) if flag.join else typed
        elif flag.series is not None and len(typed) == 1 and typed[0] in flag.series.words:
            _warn_if_also_a_folder(name, typed[0])
            options[name] = typed[0]
        elif path := _named_file(flag, typed):
            options[name] = _read(args, name, flag, path)
            files.append(path)
        elif flag.series is None:
            raise _no_schedule(name, f"{typed[0]} does not exist")
        else:
            options[name] = _numbers(name, flag.series, typed)
    return options, files


def _warn_if_also_a_folder(name: str, word: str) -> None:
    if Path(word, _SCHEDULES[0]).exists():
        logger.warning("%s %s is the tables' own. The folder is ./%s.", flag_of(name), word, word)


def _named_file(flag: Flag, words: list[str]) -> Path | None:
    """The file that the words name, if any. A folder stands for its schedule."""
    if len(words) > 1:
        return None
    path = Path(words[0]).expanduser()
    if flag.saved_schedule and os.path.isdir(path):
        return first_in(path, _SCHEDULES)
    return path if os.path.isfile(path) else None


def _read(args: Namespace, name: str, flag: Flag, path: Path) -> Any:
    """A saved schedule, or only its import if the flag takes a series; or else a `SeriesFile`."""
    if flag.saved_schedule and (path.suffix.lower() == ".json" or saved_kind(path)):
        schedule = DISPATCH_FILE.read(path)["dispatch"]
        return schedule if flag.series is None else schedule.setpoints_mw
    if flag.series is None:
        raise _no_schedule(name, f"{path} is not a saved schedule")
    return SeriesFile(args, name, flag.series, path)


def _no_schedule(name: str, cause: str) -> InputError:
    return InputError(
        f"{flag_of(name)} {cause}. An offer needs every device's power: give the folder that "
        "flexagg schedule wrote, or leave the flag out for the net's own schedule."
    )


def _numbers(name: str, series: Series, words: list[str]) -> list[float] | float:
    items = words[0].split(",") if len(words) == 1 else words
    try:
        numbers = [float(item) for item in items]
    except ValueError:
        also = "".join(f"{word!r}, " for word in series.words)
        raise InputError(
            f"{flag_of(name)} {' '.join(words)} is not understood. Give {also}one number per "
            "period, or a file that exists."
        ) from None
    return numbers[0] if series.one_for_all and len(numbers) == 1 else numbers
