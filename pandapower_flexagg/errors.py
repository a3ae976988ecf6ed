"""The errors, and their messages. Every message names the place and the cure.

A message that names a keyword, a call or a cure in Python is a `Message`. It keeps those as data,
so that the command line can put its flags and commands in their place without reading the text.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from string import Formatter
from typing import Any, TypeAlias

import pandas as pd


@dataclass(frozen=True)
class Keyword:
    """A keyword that a message names. `form` is how its name is set off from the text."""

    name: str
    form: str = "{}"

    def __str__(self) -> str:
        return self.form.format(self.name)


@dataclass(frozen=True)
class Setting:
    """A keyword with a value, which is written in the `form`."""

    name: str
    value: object
    form: str = "{!r}"

    def __str__(self) -> str:
        return f"{self.name}={self.form.format(self.value)}"


def choice(name: str, value: str) -> Setting:
    """A keyword with one of its named values, as the manual writes it."""
    return Setting(name, value, '"{}"')


@dataclass(frozen=True)
class Command:
    """A public call that is a command too."""

    name: str

    def __str__(self) -> str:
        return f"`{self.name}`"


class Cure(Enum):
    """The kinds of advice that are followed in another way on the command line."""

    ADD_CONTROLLER_PROFILES = auto()
    AGGREGATE_AGAIN = auto()
    GIVE_PERIOD_LENGTH = auto()
    GIVE_SAVED_FILE = auto()
    LESS_REACTIVE_POWER = auto()
    MARK_DEVICES = auto()
    MATCH_TIMES = auto()
    MATCH_ZONES = auto()
    NEW_BAND = auto()
    NEW_BAND_INSTEAD = auto()
    SEE_NOTES = auto()
    SEE_VIOLATIONS = auto()
    STATE_CURVE = auto()


@dataclass(frozen=True)
class Advice:
    """A cure, and its text for a user of Python."""

    cure: Cure
    text: str

    def __str__(self) -> str:
        return self.text


Term: TypeAlias = Keyword | Setting | Command | Advice


class Message(str):
    """A text for a user of Python, which keeps the terms that it was put together from.

    `+`, `str` and pickling keep the terms. An f-string or `str.join` leaves only the text.
    """

    parts: tuple[str | Term, ...]

    def __new__(cls, *parts: str | Term) -> Message:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    @classmethod
    def joined(cls, separator: str, texts: Iterable[str]) -> Message:
        """As `str.join`."""
        parts = [part for text in texts for part in (separator, text)]
        return cls(*parts[1:])

    @classmethod
    def filled(cls, template: str, **fields: str | Term) -> Message:
        """As `str.format`, for fields without a format."""
        parts: list[str | Term] = []
        for literal, name, _, _ in Formatter().parse(template):
            parts.append(literal)
            if name is not None:
                parts.append(fields[name])
        return cls(*parts)

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def __str__(self) -> Message:
        return self


def worded(text: str | Term, word: Callable[[Term], str]) -> str:
    """The text, with other words for its terms."""
    if isinstance(text, Message):
        return "".join(worded(part, word) for part in text.parts)
    return text if isinstance(text, str) else word(text)


class FlexError(Exception):
    """Base of every error that this package raises on purpose."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, and a text with cause and cure."""

    text: str
    table: str | None = None
    indices: tuple[int, ...] = ()
    column: str | None = None

    def __str__(self) -> str:
        place = [self.table] if self.table else []
        if self.indices:
            place.append(f"index {shortlist(self.indices)}")
        if self.column:
            place.append(f"column {self.column}")
        return Message(", ".join(place), ": ", self.text) if place else self.text


class InputError(FlexError):
    """The net, the profiles, a file or an argument cannot be used.

    Attributes
    ----------
    faults : tuple
        Every reason, each with its `text` and, where known, `table`, `indices` and `column`.
    """

    def __init__(self, faults: str | Iterable[Fault]) -> None:
        self.faults = (Fault(faults),) if isinstance(faults, str) else tuple(faults)
        lines = [str(fault) for fault in self.faults]
        heading = [f"{len(lines)} faults in the input:"] if len(lines) > 1 else []
        super().__init__(Message.joined("\n- ", heading + lines))

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes send errors back, and the default would keep only the message.
        return type(self), (self.faults,)


class InfeasibleError(FlexError):
    """No band exists.

    Attributes
    ----------
    violations : pandas.DataFrame
        The limits that are missed: `step`, `time`, `table`, `element`, `quantity`, `value`,
        `limit` and `miss`. With `contingencies`, also the `outage`.
    """

    def __init__(self, message: str, violations: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.violations = pd.DataFrame() if violations is None else violations


class SetpointError(FlexError):
    """A setpoint or a measured state of charge lies outside what the band guarantees."""


class SolverError(FlexError):
    """A solver or the power flow gave no answer that could be confirmed."""


def one_line(error: BaseException, word: Callable[[Term], str] = str) -> str:
    """An error's lines and lists as one line, with `word` for its terms."""
    text = worded(str(error), word)
    text = re.sub(r"(?m)^(- .*\w)\n(?=\w)", r"\1. ", text)  # a cure follows the list
    text = text.replace(":\n- ", ": ").replace("\n- ", " | ")
    text = " ".join(text.split())
    return text if isinstance(error, FlexError) else f"{type(error).__name__}: {text}"


def shortlist(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
