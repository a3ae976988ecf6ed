"""One function per command. Each returns the exit status."""

from __future__ import annotations

import inspect
from argparse import Namespace
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from .. import aggregation, backtesting, comparison, offering
from ..batch.jobs import Call
from ..dispatch.dispatcher import disaggregate
from ..errors import InputError, worded
from ..exchange.costs import cost_curves
from ..insight.grid_plot import plot_grid
from ..insight.ranking import bottlenecks
from ..methods import METHODS
from ..options.flag_values import joined_outages
from ..results.dispatch import Dispatch, dispatch_inputs
from ..results.flexibility import inputs_of, load
from ..results.reports import StressReport, Validation
from ..results.schema import DISPATCH_FILE
from ..validation import stress
from ..validation import validate as validation
from .flags import flag_of
from .forecasts import periods_of, read_actual
from .inputs import given, locate, saved_kind
from .many import run_many
from .marking import read_marked_net, warn_if_unmarked
from .messages import command_line_words, say
from .outputs import (
    BAND_FILES,
    Folder,
    band_files,
    dispatch_files,
    net_writer,
    picture_file,
    table_file,
    timed,
)
from .series import read_request
from .studies import read_study, shared_options

_SHOWN_VIOLATIONS = 10
_MAP_FILES = ("bottlenecks.csv", "grid.png")


def schedule(args: Namespace) -> int:
    options, inputs = shared_options(args, [args.net], [args.profiles] if args.profiles else [])
    names = ["schedule.json", "schedule.csv", "schedule.png", "net.json"]
    names += ["grid.png"] * args.map
    folder = Folder(args.out, names, inputs)
    net, profiles, options = read_study(args, args.net, args.profiles, options)
    result = offering.schedule(net, profiles, **options, progress=args.progress)
    files = dispatch_files("schedule", result) | {"net.json": net_writer(net)}
    if args.map:
        files["grid.png"] = picture_file(lambda: plot_grid(net, result))
    written = folder.write(files)
    say(f"{result}\n{written}")
    return 0


def offer(args: Namespace) -> int:
    return _bands(args, offering.offer)


def aggregate(args: Namespace) -> int:
    return _bands(args, aggregation.aggregate)


def costs(args: Namespace) -> int:
    net_path, flex_path = locate(args, "flex.json")
    folder = Folder(args.out, ("costs.csv", "costs.png"), [net_path, flex_path])
    net = read_marked_net(net_path, args)
    flex = load(flex_path)
    warn_if_unmarked(net, net_path, inputs_of(flex))
    curves = cost_curves(net, flex, **given(args, "steps"))
    files = {
        "costs.csv": table_file(net.res_flex_cost_curves),
        "costs.png": picture_file(lambda: flex.plot_costs(curves)),
    }
    written = folder.write(files)
    for direction, prices in curves.groupby("direction")["eur_per_mwh"]:
        say(f"Prices {direction}: {prices.min():z.2f} to {prices.max():z.2f} EUR/MWh")
    say(written)
    return 0


def dispatch(args: Namespace) -> int:
    net_path, flex_path = locate(args, "flex.json")
    names = ("dispatch.json", "dispatch.csv", "dispatch.png")
    folder = Folder(
        args.out, names, filter(None, [net_path, flex_path, args.setpoints, args.actual])
    )
    net = read_marked_net(net_path, args)
    flex = load(flex_path)
    warn_if_unmarked(net, net_path, inputs_of(flex))
    setpoints, q_mvar = read_request(args, flex.band.index)
    actual = read_actual(args, net, flex.band.index)
    settings = given(args, "policy", "strict", "progress")
    result = disaggregate(net, flex, setpoints, q_mvar=q_mvar, actual=actual, **settings)
    files = dispatch_files("dispatch", result, flex.band, strict=args.strict)
    if folder.is_input("net.json"):
        written = f"{folder.write(files)}; net.json is an input and stays as it is"
    else:
        written = folder.write(files | {"net.json": net_writer(net)})
    say(f"{result}\n{written}")
    return 1 if result.miss_mw.any() else 0


def validate(args: Namespace) -> int:
    net_path, path = locate(args, "dispatch.json", "flex.json", "schedule.json")
    names = ("validation.csv", "violations.csv", "validation.png")
    folder = args.out and Folder(args.out, names, filter(None, [net_path, path, args.actual]))
    net = read_marked_net(net_path, args)
    report: Validation | StressReport
    if saved_kind(path) == "band":
        report = _stress_band(args, net, net_path, path)
        table = report.sequences.rename_axis("sequence").reset_index()
    else:
        report = _replay_dispatch(args, net, net_path, path)
        table = timed(report.steps)
    say(report)
    if not report.ok:
        say(report.violations.head(_SHOWN_VIOLATIONS).to_string(index=False))
        more = len(report.violations) - _SHOWN_VIOLATIONS
        if more > 0:
            say(f"and {more} more; --out writes them all")
    if folder:
        files = {
            "validation.csv": table_file(table),
            "violations.csv": table_file(report.violations),
            "validation.png": picture_file(report.plot),
        }
        say(folder.write(files))
    return 0 if report.ok else 1


def backtest(args: Namespace) -> int:
    options, inputs = shared_options(args, [args.net], [args.profiles])
    names = ("backtest.csv", "backtest.png", "violations.csv", "notes.csv")
    folder = Folder(args.out, names, inputs)
    net, profiles, options = read_study(args, args.net, args.profiles, options)
    assert profiles is not None
    actual = read_actual(args, net, periods_of(profiles)) or {}
    report = backtesting.backtest(net, profiles, actual, **options, progress=args.progress)
    files = {
        "backtest.csv": table_file(timed(report.table)),
        "backtest.png": picture_file(report.plot),
        "violations.csv": table_file(report.violations),
        "notes.csv": table_file(pd.DataFrame({"note": report.notes})),
    }
    written = folder.write(files)
    say(worded(str(report), command_line_words))
    say(written)
    return 0 if report.table[["delivered", "limits_kept"]].all(axis=None) else 1


def compare(args: Namespace) -> int:
    options, inputs = shared_options(args, [args.net], [args.profiles] if args.profiles else [])
    names = ("comparison.csv", "comparison.png")
    folder = args.out and Folder(args.out, names, inputs)
    net, profiles, options = read_study(args, args.net, args.profiles, options)
    if args.methods:
        options["methods"] = " ".join(args.methods).replace(",", " ").split()
    elif any(options.get("forecast_error", {}).values()):
        options["methods"] = _methods_under_error()
    result = comparison.compare(net, profiles, **options, progress=args.progress)
    say(result)
    if folder:
        files = {
            "comparison.csv": table_file(result.table.reset_index()),
            "comparison.png": picture_file(result.plot),
        }
        say(folder.write(files))
    return 0


def _methods_under_error() -> list[str]:
    """Those of the default methods that take a forecast error."""
    usual = inspect.signature(comparison.compare).parameters["methods"].default
    if others := [name for name in usual if METHODS[name].corners is None]:
        say(f"Left out, for not taking --forecast-error: {', '.join(others)}")
    return [name for name in usual if name not in others]


def _bands(args: Namespace, using: Call) -> int:
    """`offer` or `aggregate`, for one job or many."""
    files = args.profiles or []
    options, inputs = shared_options(args, args.nets, files)
    with_map = getattr(args, "map", False)
    if len(args.nets) > 1 or len(files) > 1 or args.split_days or args.scheduler:
        if with_map:
            raise InputError("--map is for one net and one horizon. Drop it, or run one job.")
        return run_many(args, using, options, inputs)
    folder = Folder(args.out, BAND_FILES + _MAP_FILES * with_map, inputs)
    net, profiles, options = read_study(args, args.nets[0], files[0] if files else None, options)
    baseline = options.get("baseline")
    if isinstance(baseline, Dispatch):
        warn_if_unmarked(net, args.nets[0], dispatch_inputs(baseline))
    flex = using(net, profiles, **options, progress=args.progress)
    writers = band_files(net, flex)
    if with_map:
        writers["bottlenecks.csv"] = table_file(bottlenecks(net, flex))
        writers["grid.png"] = picture_file(lambda: plot_grid(net, flex))
    written = folder.write(writers)
    say(worded(str(flex), command_line_words))
    say(written)
    return 0


def _stress_band(args: Namespace, net: pandapowerNet, net_path: Path, path: Path) -> StressReport:
    if misplaced := list(given(args, "tolerance_mw", "actual", "contingencies")):
        flag = flag_of(misplaced[0])
        raise InputError(f"{flag} is for a dispatch, and {path} is a band. Drop it.")
    flex = load(path)
    warn_if_unmarked(net, net_path, inputs_of(flex))
    settings = given(args, "sequences", "seed", "three_phase", "progress")
    return stress.stress_test(net, flex, **settings)


def _replay_dispatch(args: Namespace, net: pandapowerNet, net_path: Path, path: Path) -> Validation:
    result = _read_dispatch(path, found_in_folder=path not in (args.net, args.result))
    if given(args, "sequences", "seed"):
        raise InputError(
            f"--sequences and --seed are for a band, and {path} is a dispatch. Drop them, or "
            "give a flex.json."
        )
    warn_if_unmarked(net, net_path, dispatch_inputs(result))
    actual = read_actual(args, net, result.setpoints_mw.index)
    settings = given(args, "tolerance_mw", "three_phase", "progress")
    if args.contingencies:
        settings["contingencies"] = joined_outages(args.contingencies)
    return validation.validate(net, result, actual=actual, **settings)


def _read_dispatch(path: Path, *, found_in_folder: bool) -> Dispatch:
    """One that was not named by the user must belong to the band in its folder."""
    saved = DISPATCH_FILE.read(path)
    beside = path.with_name("flex.json")
    if found_in_folder and beside.exists() and not load(beside).band.equals(saved["band"]):
        raise InputError(
            f"{path} follows another band than {beside}. Dispatch again, or name the file to check."
        )
    return saved["dispatch"]
