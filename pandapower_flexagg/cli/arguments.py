"""The commands' arguments and help."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn

from ..core.version import __version__
from ..formulation.objectives import OBJECTIVES
from ..formulation.storage import STORAGE_MODELS
from ..methods import METHODS
from ..network import NETWORKS

_OVERVIEW = """\
a day's work:
  flexagg aggregate net.json --profiles forecast.csv --out band
  flexagg dispatch band --setpoints request.csv --out day
  flexagg validate day

exit status: 0 done, 1 a validation or a job failed, 2 error"""
_NET = "a pandapower net, as JSON or Excel"
_PROFILES = "CSV or xlsx with a time column and columns such as load.3.p_mw"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"flexagg: error: {message}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="flexagg",
        description="Flexibility bands that a distribution grid can deliver.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"flexagg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in (
        ("demo", "aggregate, dispatch and validate an example", _demo),
        ("aggregate", "compute the band of import that a net can deliver", _aggregate),
        ("dispatch", "split setpoints inside a band among the devices", _dispatch),
        ("validate", "check a dispatch, or stress-test a band, in the AC power flow", _validate),
        ("compare", "set several methods against an upper bound", _compare),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        add_arguments(command)
        command.add_argument(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show progress bars (default: on a terminal)",
        )
        command.add_argument("--debug", action="store_true", help="show tracebacks")
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    _add_out(parser, "flexagg-demo.png (default: the current one)", default=Path())


def _aggregate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("nets", nargs="+", type=Path, metavar="NET", help=_NET)
    parser.add_argument(
        "--profiles",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help=f"{_PROFILES} (default: one period, from the net's tables)",
    )
    _add_out(parser, "band.csv, band.png, flex.json and net.json", required=True)
    _add_model(parser).add_argument(
        "--method", choices=list(METHODS), help="the band's method (default: rectangular)"
    )
    _add_file_form(parser)
    many = parser.add_argument_group(
        "many jobs",
        "Several nets or profile files make one job each (as many of both are paired in order). "
        "Each job gets a folder in DIR, and a repeated run skips what is done.",
    )
    many.add_argument("--split-days", action="store_true", help="make a job of each calendar day")
    many.add_argument(
        "--workers", type=_count, metavar="N", help="local processes (default: one per core)"
    )
    many.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")


def _dispatch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "net", type=Path, metavar="NET", help=f"{_NET}, or the output folder of aggregate alone"
    )
    parser.add_argument("result", nargs="?", type=Path, metavar="FLEX", help="the band's flex.json")
    parser.add_argument(
        "--setpoints",
        required=True,
        type=Path,
        metavar="FILE",
        help="CSV or xlsx with the columns time and p_mw, the import for each period of the band",
    )
    _add_out(parser, "dispatch.csv, dispatch.png, dispatch.json and net.json", required=True)
    parser.add_argument(
        "--policy",
        choices=["greedy", "interpolate"],
        default="greedy",
        help="least cost, or a mix of an envelope band's edges (default: greedy)",
    )
    _add_file_form(parser)


def _validate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "net",
        type=Path,
        metavar="NET",
        help=f"{_NET}, or the output folder of dispatch or aggregate alone",
    )
    parser.add_argument(
        "result",
        nargs="?",
        type=Path,
        metavar="RESULT",
        help="a dispatch.json to replay, or a flex.json to stress-test",
    )
    _add_out(parser, "validation.csv, violations.csv and validation.png (default: none)")
    parser.add_argument(
        "--tolerance-mw",
        type=float,
        metavar="MW",
        help="for a dispatch: the allowed mismatch (default: 0.001; 0.0001 at low voltage)",
    )
    parser.add_argument(
        "--sequences", type=_count, metavar="N", help="for a band: sequences to run (default: 10)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="for a band: their seed (default: 0)")


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("net", type=Path, metavar="NET", help=_NET)
    parser.add_argument("--profiles", type=Path, metavar="FILE", help=_PROFILES)
    _add_out(parser, "comparison.csv and comparison.png (default: none)")
    _add_model(parser).add_argument(
        "--methods",
        nargs="+",
        action="extend",
        metavar="METHOD",
        help=f"from {', '.join(METHODS)} (default: envelope guarded rectangular outer)",
    )
    _add_file_form(parser)


def _add_out(parser: argparse.ArgumentParser, content: str, **more: Any) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"folder for {content}", **more)


def _add_model(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--network", choices=list(NETWORKS), help="the grid's model (default: ac)")
    add("--storage-model", choices=list(STORAGE_MODELS), help="(default: general)")
    add("--objective", choices=list(OBJECTIVES), help="what to maximise (default: width)")
    add(
        "--weights",
        nargs="+",
        metavar="W",
        help="one number per period, or a file with the columns time and weight (default: all 1)",
    )
    add(
        "--baseline",
        nargs="+",
        metavar="MW",
        help="an import that the band must contain: 'schedule', one number per period, or a file "
        "with the columns time and p_mw",
    )
    add(
        "--final-soc-percent",
        type=_final_charge,
        metavar="PERCENT",
        help="the least charge after the last period, or 'initial'",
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
    add("--solver", metavar="NAME", help="a cvxpy solver (default: chosen per program)")
    add("--time-limit-s", type=float, metavar="S", help="for each band (default: none)")
    return group


def _add_file_form(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "CSV and xlsx files", "Their form is detected. An error names the flag if one is needed."
    ).add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2026 is in February")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1250")
    add("--timezone", metavar="ZONE", help="of local times, such as Europe/Berlin")
    add("--sheet", metavar="NAME", help="the workbook's sheet")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _final_charge(text: str) -> str | float:
    try:
        return text if text == "initial" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a percentage or 'initial'") from None
