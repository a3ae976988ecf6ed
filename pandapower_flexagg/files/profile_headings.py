"""Headings such as ``load.3.p_mw``, matched to the net's elements."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import pandapower as pp
import pandas as pd

from ..core.columns import VARYING
from ..errors import Fault, Keyword, Message, shortlist
from .spreadsheets.layout import MOST_FAULTS, Sheet, refuse, tidy
from .spreadsheets.text_files import possible_spellings
from .spreadsheets.units import own_name

ENCODING_HINT = Message(
    " The file is not UTF-8; pass ", Keyword("encoding", "{}="), " if the name looks garbled."
)


class Target(NamedTuple):
    """The cell of the net that a column of the file overrides."""

    table: str
    row: int
    column: str


class _HeadingError(Exception):
    """The cause and cure, still without the place in the file."""


def is_profile_heading(heading: str) -> bool:
    """Loose enough that a misspelt heading still marks the header, and gets its own message."""
    return heading.count(".") >= 2 and heading.rstrip(")]")[-1].isalpha()


def quantity_of(heading: str) -> str:
    """The heading's last part, in the unit that it is written in. `P (kW)` is `p_kw`."""
    last_part = tidy(heading.rpartition(".")[2]).casefold()
    return "_".join(re.findall(r"[^\s()\[\]]+", last_part))


def advise_heading(net: pp.pandapowerNet, heading: str) -> str:
    """For a heading that is just an element's name, a sentence with the one to write."""
    name = normal_name(heading)
    for table, columns in VARYING.items():
        if name.casefold() in Elements(table, net[table]).any_case:
            return f" For the {table} {name!r}, write {f'{table}.{name}.{columns[0]}'!r}."
    return ""


def match_headings(sheet: Sheet, net: pp.pandapowerNet) -> list[Target]:
    """One distinct target per value column."""
    elements = cache(lambda table: Elements(table, net[table]))
    targets: dict[Target, str] = {}
    faults: list[Fault] = []
    for column in sheet.columns:
        spellings = possible_spellings(column.heading) if sheet.undecoded else {column.heading: ""}
        found: dict[Target, tuple[str, str]] = {}
        problems = []
        for spelling, code_page in spellings.items():
            try:
                table, label, variable = _split(spelling)
                target = Target(table, elements(table).find(label), variable)
                found.setdefault(target, (label, code_page))
            except _HeadingError as error:
                problems.append(str(error))

        if not found:
            hint = ENCODING_HINT if len(spellings) > 1 else ""
            advice = advise_heading(net, column.heading) or hint
            faults.append(sheet.fault(problems[0] + advice, column))
        elif len(found) > 1:
            choices = " or ".join(f"{label!r} in {page}" for label, page in found.values())
            text: str = Message(
                f"the name can be {choices}. Pass the file's code page as ",
                Keyword("encoding", "{}="),
                ".",
            )
            faults.append(sheet.fault(text, column))
        else:
            [target] = found
            if target in targets:
                text = (
                    f"{target.column} of {target.table} {target.row} is already given by "
                    f"{targets[target]!r}. Keep one of the two columns."
                )
                faults.append(sheet.fault(text, column))
            else:
                targets[target] = tidy(column.heading)
        if len(faults) > MOST_FAULTS:
            break
    refuse(faults)
    return list(targets)


def _split(heading: str) -> tuple[str, str, str]:
    """Cut at the first and the last dot, because names may contain dots."""
    table, _, rest = heading.partition(".")
    table = tidy(table).casefold()
    label = normal_name(rest.rpartition(".")[0])
    variable = quantity_of(heading)
    if not label:
        raise _HeadingError(
            "a heading needs a table, an element and a column, as in 'load.3.p_mw'. "
            "Rename the column or remove it."
        )
    if table not in VARYING:
        raise _HeadingError(f"{table!r} cannot have profiles. Use {', '.join(VARYING)}.")
    if own_name(variable) not in VARYING[table]:
        choices = ", ".join(VARYING[table])
        raise _HeadingError(f"{variable!r} of {table} cannot have a profile. Use {choices}.")
    return table, label, own_name(variable)


def normal_name(name: object) -> str:
    """One spelling for a name, whether it comes from the net or from a file."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)  # a column of numeric names with gaps holds floats
    return unicodedata.normalize("NFC", tidy(str(name)))


class Elements:
    """The rows of one table, by index and by name."""

    def __init__(self, table: str, frame: pd.DataFrame) -> None:
        self.table = table
        self.indices = frame.index
        self.exact: dict[str, list[int]] = defaultdict(list)
        self.any_case: dict[str, list[int]] = defaultdict(list)
        names = frame["name"].dropna().items() if "name" in frame else ()
        for row, name in names:
            self.exact[normal_name(name)].append(row)
            self.any_case[normal_name(name).casefold()].append(row)

    def named(self, label: str) -> list[int]:
        """The rows with this name. One in exactly the written case goes first."""
        return self.exact.get(label) or self.any_case.get(label.casefold(), [])

    def find(self, label: str) -> int:
        """The one row with this index or name."""
        named = self.named(label)
        if re.fullmatch(r"-?\d{1,18}", label) and int(label) in self.indices:
            if others := [row for row in named if row != int(label)]:
                raise _HeadingError(
                    f"{label!r} is the index of {self.table} {int(label)} and also the name of "
                    f"{self.table} {shortlist(others)}. Put a letter in the names in "
                    f"net.{self.table}, so that they differ from the indices."
                )
            return int(label)
        if len(named) > 1:
            raise _HeadingError(
                f"{label!r} is the name of {self.table} {shortlist(named)}. "
                "Use the index, or make the names unique."
            )
        if not named:
            raise _HeadingError(
                f"net.{self.table} has no index or name {label!r}. "
                f"Its indices are: {shortlist(self.indices) or 'none'}."
            )
        return named[0]
