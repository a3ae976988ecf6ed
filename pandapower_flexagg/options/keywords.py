"""How a keyword of a public call is declared.

Each keyword is one field of an options class, made by `keyword`. Its check, its flag on the command
line and the way that it is cut to a part of the horizon all follow from that field.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self, TypeAlias

import pandas as pd

from ..core.arrays import Ints
from ..errors import Fault, InputError, shortlist

# From the keyword's name, its value and the number of periods, which is None if that is unknown.
Check: TypeAlias = Callable[[str, Any, int | None], Iterable[Fault]]


@dataclass(frozen=True)
class Series:
    """How a flag takes one number per period: typed out, or as a file."""

    heading: str  # of the file's column
    by_direction: bool = False  # the file may have the columns up and down instead
    averaged: bool = True  # the file's rows may be longer or shorter than the periods
    words: tuple[str, ...] = ()  # that are passed on in place of numbers
    one_for_all: bool = False  # a single number holds in every period


@dataclass(frozen=True)
class Flag:
    """A keyword on the command line. One whose default is False is a switch."""

    help: str = ""
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None  # from one typed word to the value
    choices: Collection[str] | None = None
    several: bool = False  # it takes a list of words, and may be repeated
    join: Callable[[list[Any]], Any] | None = None  # from the values of those words to one
    series: Series | None = None
    saved_schedule: bool = False  # it takes what `flexagg schedule` wrote
    unset: str | None = None  # for the help: what a default of None means
    group: Literal["model", "product"] | None = "model"  # the section of the help


@dataclass(frozen=True)
class Declaration:
    """All that the package knows about one keyword, apart from its use."""

    default: Any
    check: Check | None
    flag: Flag | None
    per_period: bool


def keyword(
    default: Any, *, check: Check | None = None, flag: Flag | None, per_period: bool = False
) -> Any:
    """Declare a field of an options class. A default of None is not checked.

    A keyword that is `per_period` is cut with the horizon, for backtests and for `--split-days`.
    """
    declaration = Declaration(default=default, check=check, flag=flag, per_period=per_period)
    return field(default=default, metadata={Declaration: declaration})


@dataclass(frozen=True, kw_only=True)
class Keywords:
    """The base of the options classes."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {each.name: each.metadata[Declaration] for each in fields(cls)}

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Self:
        """From the user's keywords, all of which must belong to this class."""
        known = cls.declarations()
        if unknown := [name for name in keywords if name not in known]:
            raise InputError(f"{shortlist(unknown)} cannot be set here. Use {', '.join(known)}.")
        return cls(**keywords)

    @classmethod
    def picked_from(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a call's arguments that belong to this class."""
        return cls(**{name: arguments[name] for name in cls.declarations() if name in arguments})

    @classmethod
    def others_in(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords that do not belong to this class."""
        known = cls.declarations()
        return {name: value for name, value in keywords.items() if name not in known}

    def as_keywords(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declarations()}

    def per_period_values(self) -> dict[str, Any]:
        """The keywords that are per period, and are set."""
        return {
            name: getattr(self, name)
            for name, declared in self.declarations().items()
            if declared.per_period and getattr(self, name) is not None
        }

    def faults(self, periods: int | None) -> Iterator[Fault]:
        """Everything that is wrong; `periods` is None when the profiles do not tell."""
        for name, declared in self.declarations().items():
            value = getattr(self, name)
            is_unset = value is None and declared.default is None
            if declared.check is not None and not is_unset:
                yield from declared.check(name, value, periods)


def rows_of(value: Any, rows: slice | Ints) -> Any:
    """Some periods of each Series and frame in the value. Anything else holds for all periods."""
    if isinstance(value, dict):
        return {key: rows_of(item, rows) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(rows_of(item, rows) for item in value)
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows]
    return value
