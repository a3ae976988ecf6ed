"""Errors and warnings as single lines that name flags, not Python keywords."""

from __future__ import annotations

import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.progress import Bar
from ..errors import one_line

_KEYWORDS = (
    "decimal|encoding|timezone|sheet|method|network|storage_model|objective|weights|baseline|"
    "ext_grid|solver|policy|workers|step_hours|final_soc_percent|time_limit_s|tolerance_mw|"
    "block|activation_hours|every|horizon"
)
_ASSIGNED = re.compile(rf"(?<![\w./\\-])({_KEYWORDS})=(?=(\.?(?:\s|$))?)")
_ALONE = re.compile(
    r"(?<![\w./\\-])(step_hours|final_soc_percent|time_limit_s|tolerance_mw|storage_model"
    r"|activation_hours|forecast_error|(?<=[Pp]ass )ext_grid)\b"
)
_LISTED = re.compile(r"(?<=ext_grid=)\[([\d, ]+)\]")
_QUOTED_KEYWORD = re.compile(r"`(solver|baseline|methods|network|objective|weights|prices)`")
_QUOTED_COMMAND = re.compile(r"`(schedule|offer|aggregate)`")
_NEW_BAND = re.compile(r"([Cc])all `reaggregate(?:\(\w+=\.\.\.\))?` for a new band")
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--no-dayfirst",
    "strict=False": "--no-strict",
    "actual differs": "--actual differs",
    "requests are shares": "--requests are shares",
    "setpoints_mw": "--setpoints",
    "Use tz_localize, or pass plain values.": "Pass --timezone, when aggregating too.",
    "Give it the profiles' index.": "Give it the times of the profiles.",
    "a file that `save` has written": "a file that flexagg has written",
    "; see the error's `violations`": "",
    "Ask for a point within `pq_area`": "Ask for less reactive power",
    "add those of profiles_from_controllers": "add them to the file of --profiles",
    "give the index a freq": "write it as a range",
    "Aggregate with method=": "Run flexagg aggregate with method=",
    'for example net.sgen["controllable"] = True, and give them min_p_mw and max_p_mw.': (
        "or pass --controllable sgen storage load=0.2 for all of them."
    ),
}


def describe(error: BaseException) -> str:
    return _with_flags(one_line(error))


def complain(text: str) -> None:
    Bar.write(f"flexagg: {text}", sys.stderr)


def say(text: object) -> None:
    """Print above the progress bar, whatever the terminal can encode."""
    encoding = sys.stdout.encoding or "utf-8"
    Bar.write(str(text).encode(encoding, "backslashreplace").decode(encoding), sys.stdout)
    sys.stdout.flush()


@contextmanager
def reporting(*, debug: bool) -> Iterator[None]:
    """Show each of our warnings once. Other libraries' remarks are for `--debug`."""
    handler = _Lines()
    if not debug:
        handler.addFilter(logging.Filter(__name__.partition(".")[0]))
    logging.getLogger().addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default" if debug else "ignore")
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: handler.show(str(message))
            yield
    finally:
        logging.getLogger().removeHandler(handler)


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())

    def show(self, text: str) -> None:
        if text not in self._shown:
            self._shown.add(text)
            complain(f"warning: {_with_flags(' '.join(text.split()))}")


def _with_flags(text: str) -> str:
    def flag(match: re.Match[str]) -> str:
        return "--" + match[1].replace("_", "-")

    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    text = _LISTED.sub(lambda match: match[1].replace(",", ""), text)
    text = _QUOTED_KEYWORD.sub(flag, text)
    text = _QUOTED_COMMAND.sub(r"flexagg \1", text)
    text = _NEW_BAND.sub(lambda match: f"{'M' if match[1] == 'C' else 'm'}ake a new band", text)
    text = _ASSIGNED.sub(lambda match: flag(match) + (" " if match[2] is None else ""), text)
    return _ALONE.sub(flag, text)
