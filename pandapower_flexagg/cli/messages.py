"""Errors and warnings as single lines that name flags, not Python keywords."""

from __future__ import annotations

import copy
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.progress import Bar
from ..errors import Advice, Command, Cure, Keyword, Setting, Term, one_line, worded
from .flags import flag_of

_CURES = {
    Cure.ADD_CONTROLLER_PROFILES: "add them to the file of --profiles",
    Cure.AGGREGATE_AGAIN: "Run flexagg aggregate with",
    Cure.GIVE_PERIOD_LENGTH: "write it as a range",
    Cure.GIVE_SAVED_FILE: "Give a file that flexagg has written.",
    Cure.LESS_REACTIVE_POWER: "Ask for less reactive power",
    Cure.MARK_DEVICES: "or pass --controllable sgen storage load=0.2 for all of them.",
    Cure.MATCH_TIMES: "Give it the times of the profiles.",
    Cure.MATCH_ZONES: "Pass --timezone, when aggregating too.",
    Cure.NEW_BAND: "Make a new band",
    Cure.NEW_BAND_INSTEAD: "or make a new band",
    Cure.SEE_NOTES: "see notes.csv",
    Cure.SEE_VIOLATIONS: "",
    Cure.STATE_CURVE: "state it with --q-of-u or --cos-phi-of-p",
}
# Keywords that have no flag of their own name.
_GIVEN_AS = {"setpoints_mw": "--setpoints", "q_mvar": "q_mvar of --setpoints"}


def command_line_words(term: Term) -> str:
    """What the user would type here, in place of Python."""
    match term:
        case Keyword(name):
            return _GIVEN_AS.get(name, flag_of(name))
        case Setting(name, True):
            return flag_of(name)
        case Setting(name, False):
            return flag_of(f"no_{name}")
        case Setting(name, list() as items):
            return " ".join([flag_of(name), *map(str, items)])
        case Setting(name, value, form):
            return f"{flag_of(name)} {form.format(value)}"
        case Command(name):
            return f"flexagg {name}"
        case Advice(cure):
            return _CURES[cure]


def describe(error: BaseException) -> str:
    return one_line(error, command_line_words)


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
    """Prints each warning once, as one line."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(record.args, tuple):
            arguments = tuple(map(_worded_argument, record.args))
            record = copy.copy(record)  # other handlers get it too
            record.args = arguments
        self.show(record.getMessage())

    def show(self, text: str) -> None:
        line = " ".join(worded(text, command_line_words).split())
        if line not in self._shown:
            self._shown.add(line)
            complain(f"warning: {line}")


def _worded_argument(argument: object) -> object:
    """One of the values that a log record fills into its text."""
    return worded(argument, command_line_words) if isinstance(argument, str | Term) else argument
