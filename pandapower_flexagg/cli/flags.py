"""The groups of flags that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from ..files.spreadsheets.layout import Shared
from ..formulation.objectives import OBJECTIVES
from ..formulation.storage import STORAGE_MODELS
from ..network import NETWORKS
from . import values


def add_out(parser: argparse.ArgumentParser, content: str, **more: Any) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"folder for {content}", **more)


def add_model(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--network", choices=list(NETWORKS), help="the grid's model (default: ac)")
    add(
        "--final-soc-percent",
        type=values.final_charge,
        metavar="PERCENT",
        help="the least charge after the last period, or 'initial'",
    )
    add(
        "--forecast-error",
        nargs="+",
        action="extend",
        type=values.error_term,
        metavar="ERROR",
        help="how wrong the forecast may be: shares either way, such as load=0.05 sgen=0.2, or a "
        "low and a high profile file (default: it is exact)",
    )
    add("--step-hours", type=float, metavar="H", help="a period's length, where no times tell it")
    add(
        "--ext-grid",
        nargs="+",
        action="extend",
        type=int,
        metavar="INDEX",
        help="the ext_grids whose imports are summed (default: the only one)",
    )
    add("--time-limit-s", type=float, metavar="S", help="for each result (default: none)")
    return group


def add_band_model(parser: argparse.ArgumentParser) -> Any:
    group = add_model(parser)
    add = group.add_argument
    add("--storage-model", choices=list(STORAGE_MODELS), help="(default: general)")
    add("--objective", choices=list(OBJECTIVES), help="what to maximise (default: width)")
    add(
        "--weights",
        nargs="+",
        metavar="W",
        help="one number per period, or a file with times and weights (default: all 1)",
    )
    add(
        "--baseline",
        nargs="+",
        metavar="MW",
        help="an import that the band must contain: 'schedule', one number per period, a file "
        "with the columns time and p_mw, or the output folder of flexagg schedule",
    )
    add("--solver", metavar="NAME", help="a cvxpy solver (default: chosen per program)")
    return group


def add_product(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("product", "Up is more import, and down is less.")
    add = group.add_argument
    add(
        "--block",
        type=values.length,
        metavar="LENGTH",
        help="reserve is constant within each: a length such as 4h, counted from midnight, or a "
        "number of periods (default: 1)",
    )
    add("--symmetric", action="store_true", help="as much reserve up as down")
    add(
        "--activation-hours",
        type=values.budget,
        metavar="H",
        help="hours of full activation in each direction, or as up=2,down=1 (default: unlimited)",
    )
    add(
        "--weights",
        nargs="+",
        metavar="W",
        help="capacity prices: one number per period, or a file with times and weights, "
        "or with the columns time, up and down (default: reserve is shared fairly)",
    )
    return group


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
