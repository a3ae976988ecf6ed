"""The commands' arguments and help."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import NoReturn

from ..core.version import __version__
from ..methods import METHODS
from . import commands, flags, values
from .demo import demo

_OVERVIEW = """\
a day's work:
  flexagg offer net.json --profiles forecast.csv --block 4h --out offer
  flexagg dispatch offer --setpoints request.csv --out day
  flexagg validate day

exit status: 0 done, 1 a check or a job failed or a setpoint was missed, 2 error"""
_NET = "a pandapower net, as JSON or Excel"
_PROFILES = "CSV or xlsx with a time column and columns such as load.3.p_mw"


class _Parser(argparse.ArgumentParser):
    """Reports a wrong argument in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"flexagg: error: {message}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="flexagg",
        description="Reserve and flexibility bands that a distribution grid can deliver.",
        epilog=_OVERVIEW,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"flexagg {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for run, add_arguments, summary in (
        (demo, _demo, "offer, dispatch and validate an example"),
        (
            commands.schedule,
            _schedule,
            "find a day that the grid can carry, the cheapest at given prices",
        ),
        (commands.offer, _offer, "compute the reserve that a net can deliver around its schedule"),
        (commands.costs, _costs, "price the requests within an offer or a band"),
        (
            commands.dispatch,
            _dispatch,
            "split setpoints inside an offer or a band among the devices",
        ),
        (
            commands.validate,
            _validate,
            "check a dispatch, a schedule or a whole band by AC power flow",
        ),
        (
            commands.backtest,
            _backtest,
            "renew offers over many days, and follow them on the true values",
        ),
        (
            commands.aggregate,
            _aggregate,
            "compute a band of import with the paper's methods, for studies",
        ),
        (commands.compare, _compare, "set several methods against an upper bound"),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        command = subparsers.add_parser(run.__name__, help=summary, description=description)
        command.set_defaults(run=run)
        add_arguments(command)
        if run is not demo:
            flags.add_marking(command)
        command.add_argument(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show progress bars (default: on a terminal)",
        )
        command.add_argument("--debug", action="store_true", help="show tracebacks")
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    flags.add_out(parser, "flexagg-demo.png (default: the current one)", default=Path())


def _schedule(parser: argparse.ArgumentParser) -> None:
    _add_one_net(parser)
    flags.add_out(parser, "schedule.csv, schedule.png, schedule.json and net.json", required=True)
    _add_map(parser, "grid.png, a map of what is moved and curtailed")
    flags.add_keywords(parser, "schedule")
    flags.add_file_form(parser)


def _offer(parser: argparse.ArgumentParser) -> None:
    _add_nets(parser)
    _add_map(parser, "bottlenecks.csv and their map, grid.png")
    flags.add_keywords(parser, "offer")
    flags.add_file_form(parser)
    flags.add_many(parser)


def _add_map(parser: argparse.ArgumentParser, files: str) -> None:
    parser.add_argument("--map", action="store_true", help=f"also write {files}")


def _aggregate(parser: argparse.ArgumentParser) -> None:
    _add_nets(parser)
    flags.add_keywords(parser, "aggregate")
    flags.add_file_form(parser)
    flags.add_many(parser)


def _costs(parser: argparse.ArgumentParser) -> None:
    _add_band(parser)
    flags.add_out(parser, "costs.csv and costs.png", required=True)
    parser.add_argument(
        "--steps", type=values.count, metavar="N", help="slices in each direction (default: 5)"
    )


def _dispatch(parser: argparse.ArgumentParser) -> None:
    _add_band(parser)
    parser.add_argument(
        "--setpoints",
        required=True,
        type=Path,
        metavar="FILE",
        help="CSV or xlsx with the columns time and p_mw, the import for each period of the band; "
        "a column q_mvar sets the reactive import too",
    )
    flags.add_out(parser, "dispatch.csv, dispatch.png, dispatch.json and net.json", required=True)
    parser.add_argument(
        "--policy",
        choices=["greedy", "interpolate"],
        default="greedy",
        help="least cost, or a mix of an envelope band's edges (default: greedy)",
    )
    flags.add_actual(parser, " (default: the forecast)")
    parser.add_argument(
        "--strict",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="refuse setpoints and true values outside their range (default), or come as near as "
        "possible and report miss_mw",
    )
    flags.add_file_form(parser)


def _validate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "net",
        type=Path,
        metavar="NET",
        help=f"{_NET}, or the output folder of another command alone",
    )
    parser.add_argument(
        "result",
        nargs="?",
        type=Path,
        metavar="RESULT",
        help="a dispatch.json or schedule.json to replay, or a flex.json to stress-test",
    )
    flags.add_out(parser, "validation.csv, violations.csv and validation.png (default: none)")
    parser.add_argument(
        "--tolerance-mw",
        type=float,
        metavar="MW",
        help="for a dispatch: the allowed mismatch (default: 0.001; 0.0001 at low voltage)",
    )
    parser.add_argument(
        "--sequences",
        type=values.count,
        metavar="N",
        help="for a band: sequences to run (default: 10)",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="for a band: their seed (default: 0)")
    flags.add_other_outages(parser)
    parser.add_argument(
        "--three-phase", action="store_true", help="judge each phase by pandapower's runpp_3ph"
    )
    flags.add_actual(parser, ", for a dispatch or a schedule (default: those it was made for)")
    flags.add_file_form(parser)


def _backtest(parser: argparse.ArgumentParser) -> None:
    _add_one_net(parser, needs_profiles=True)
    flags.add_actual(parser, "", required=True)
    flags.add_out(parser, "backtest.csv, backtest.png, violations.csv and notes.csv", required=True)
    flags.add_keywords(parser, "backtest")
    flags.add_file_form(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    _add_one_net(parser)
    flags.add_out(parser, "comparison.csv and comparison.png (default: none)")
    groups = flags.add_keywords(parser, "compare")
    groups["model"].add_argument(
        "--methods",
        nargs="+",
        action="extend",
        metavar="METHOD",
        help=f"from {', '.join(METHODS)} (default: envelope guarded rectangular outer)",
    )
    flags.add_file_form(parser)


def _add_band(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "net",
        type=Path,
        metavar="NET",
        help=f"{_NET}, or the output folder of offer or aggregate alone",
    )
    parser.add_argument("result", nargs="?", type=Path, metavar="FLEX", help="the band's flex.json")


def _add_one_net(parser: argparse.ArgumentParser, *, needs_profiles: bool = False) -> None:
    parser.add_argument("net", type=Path, metavar="NET", help=_NET)
    parser.add_argument(
        "--profiles", type=Path, metavar="FILE", required=needs_profiles, help=_PROFILES
    )
    flags.add_vehicles(parser)
    flags.add_curves(parser)


def _add_nets(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("nets", nargs="+", type=Path, metavar="NET", help=_NET)
    parser.add_argument(
        "--profiles",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help=f"{_PROFILES} (default: one period, from the net's tables)",
    )
    flags.add_vehicles(parser)
    flags.add_curves(parser)
    flags.add_out(parser, "band.csv, band.png, flex.json and net.json", required=True)
