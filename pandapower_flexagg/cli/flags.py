"""The groups of flags that several commands share."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files.spreadsheets.layout import Shared
from ..options.calls import KEYWORDS
from ..options.keywords import Flag
from . import values

_GROUP_DESCRIPTIONS = {"product": "Up is more import, and down is less.", "model": None}


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def add_out(parser: argparse.ArgumentParser, content: str, **more: Any) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"folder for {content}", **more)


def add_keywords(parser: argparse.ArgumentParser, call: str) -> dict[str | None, Any]:
    """Add a flag for each keyword of the call. Returns the sections of the help, by title."""
    groups: dict[str | None, Any] = {None: parser}
    flags = {name: each.flag for name, each in KEYWORDS[call].items() if each.flag is not None}
    for title, description in _GROUP_DESCRIPTIONS.items():
        if any(flag.group == title for flag in flags.values()):
            groups[title] = parser.add_argument_group(title, description)
    for name, flag in flags.items():
        default = KEYWORDS[call][name].default
        groups[flag.group].add_argument(flag_of(name), **_argparse_settings(flag, default))
    return groups


def _argparse_settings(flag: Flag, default: object) -> dict[str, Any]:
    """They have no default, so that the call's own applies."""
    if default is False:
        return {"action": "store_true", "help": flag.help}
    shown_default = flag.unset if default is None else default
    text = flag.help
    if shown_default is not None:
        text = f"{text} (default: {shown_default})".lstrip()
    settings: dict[str, Any] = {"help": text, "metavar": flag.metavar, "type": flag.parse}
    if flag.choices is not None:
        settings["choices"] = list(flag.choices)
    if flag.several:
        settings |= {"nargs": "+", "action": "extend"}
    elif flag.series is not None:
        settings["nargs"] = "+"
    elif flag.saved_schedule:
        settings["nargs"] = 1
    return settings


def add_other_outages(parser: argparse.ArgumentParser) -> None:
    flag = KEYWORDS["schedule"]["contingencies"].flag
    assert flag is not None
    text = "for a dispatch: the outages to check, such as line=1,4-7 trafo=0"
    settings = _argparse_settings(replace(flag, help=text, unset="its own"), None)
    parser.add_argument("--contingencies", **settings)


def add_vehicles(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vehicles",
        type=Path,
        metavar="FILE",
        help="charging sessions: CSV or xlsx with the columns bus, arrival, departure, energy_kwh "
        "and max_p_kw",
    )


def add_actual(parser: argparse.ArgumentParser, purpose: str, **more: Any) -> None:
    text = f"a profile file with the true p_mw of loads and sgens{purpose}"
    parser.add_argument("--actual", type=Path, metavar="FILE", help=text, **more)


def add_marking(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "stock nets",
        "For a net in which nothing is marked. What is assumed is printed, and kept in the "
        "net.json that is written.",
    ).add_argument
    add(
        "--controllable",
        nargs="+",
        action="extend",
        type=values.mark,
        metavar="TABLE",
        help="let every sgen be curtailed, every storage move, or every load move by a share of "
        "its power: sgen storage load=0.2",
    )
    add(
        "--capacity-hours",
        type=values.positive_hours,
        metavar="H",
        help="a storage's capacity over its power, where the net gives only one of them",
    )
    add(
        "--initial-soc-percent",
        type=values.percentage,
        metavar="PERCENT",
        help="every storage's charge at the start (default: the net's, else half full)",
    )


def add_curves(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "inverter control",
        "A net's file has lost the curves of its DERControllers. These flags state one for them, "
        "or else for every sgen with sn_mva. The result keeps it.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--q-of-u",
        type=values.q_curve,
        metavar="POINTS",
        help="voltage and reactive power per unit: 0.93:0.33,0.97:0,1.03:0,1.07:-0.33",
    )
    add(
        "--cos-phi-of-p",
        type=values.cos_phi_curve,
        metavar="POINTS",
        help="power per unit and power factor, negative if underexcited: 0.5:1,1:-0.95",
    )


def add_file_form(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "CSV and xlsx files", "Their form is detected. An error names the flag if one is needed."
    ).add_argument
    add(
        "--decimal",
        type=Shared,
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, '.' or ','",
    )
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2026 is in February")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1250")
    add("--timezone", metavar="ZONE", help="of local times, such as Europe/Berlin")
    add("--sheet", type=Shared, metavar="NAME", help="the workbook's sheet")
    add(
        "--column",
        metavar="HEADING",
        help="the column of prices or the like, if a file has several; a part of it will do",
    )


def add_many(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "many jobs",
        "Several nets or profile files make one job each (as many of both are paired in order). "
        "Each job gets a folder in DIR, and a repeated run skips what is done.",
    ).add_argument
    add("--split-days", action="store_true", help="make a job of each calendar day")
    add("--workers", type=values.count, metavar="N", help="local processes (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
