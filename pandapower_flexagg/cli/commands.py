"""One function per command. Each returns the exit status."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from .. import aggregation, comparison
from ..dispatch.dispatcher import disaggregate
from ..errors import InputError
from ..files.profile_files import read_profiles
from ..results.dispatch import Dispatch
from ..results.flexibility import load
from ..results.reports import StressReport, Validation
from ..results.schema import DISPATCH_FILE
from ..validation import stress
from ..validation import validate as validation
from .demo import demo
from .inputs import file_form, given, locate, model_options, read_request, saved_kind
from .many import aggregate_jobs
from .messages import say
from .nets import net_file, read_net
from .outputs import (
    BAND_FILES,
    Folder,
    band_files,
    dispatch_table,
    net_writer,
    picture_file,
    table_file,
    timed,
)

__all__ = ["aggregate", "compare", "demo", "dispatch", "validate"]

_SHOWN_VIOLATIONS = 10


def aggregate(args: Namespace) -> int:
    options, option_files = model_options(args)
    files = args.profiles or []
    inputs = [*map(net_file, args.nets), *files, *option_files]
    if len(args.nets) > 1 or len(files) > 1 or args.split_days or args.scheduler:
        return aggregate_jobs(args, options, inputs)
    folder = Folder(args.out, BAND_FILES, inputs)
    net = read_net(args.nets[0])
    profiles = read_profiles(files[0], net, **file_form(args)) if files else None
    flex = aggregation.aggregate(net, profiles, **options, progress=args.progress)
    written = folder.write(band_files(net, flex))
    say(f"{flex}\n{written}")
    return 0


def dispatch(args: Namespace) -> int:
    net_path, flex_path = locate(args, "flex.json")
    names = ("dispatch.json", "dispatch.csv", "dispatch.png")
    folder = Folder(args.out, names, [net_path, flex_path, args.setpoints])
    net, flex = read_net(net_path), load(flex_path)
    setpoints = read_request(args, flex.band.index)
    result = disaggregate(net, flex, setpoints, policy=args.policy, progress=args.progress)
    files = {
        "dispatch.json": lambda path: DISPATCH_FILE.write(path, dispatch=result, band=flex.band),
        "dispatch.csv": table_file(dispatch_table(result)),
        "dispatch.png": picture_file(result.plot),
    }
    if folder.is_input("net.json"):
        written = f"{folder.write(files)}; net.json is an input and stays as it is"
    else:
        written = folder.write(files | {"net.json": net_writer(net)})
    say(f"{result}\n{written}")
    return 0


def validate(args: Namespace) -> int:
    net_path, path = locate(args, "dispatch.json", "flex.json")
    names = ("validation.csv", "violations.csv", "validation.png")
    folder = args.out and Folder(args.out, names, [net_path, path])
    net = read_net(net_path)
    report: Validation | StressReport
    if saved_kind(path) == "band":
        if args.tolerance_mw is not None:
            raise InputError(f"--tolerance-mw is for a dispatch, and {path} is a band. Drop it.")
        settings = given(args, "sequences", "seed", "progress")
        report = stress.stress_test(net, load(path), **settings)
        table = report.sequences.rename_axis("sequence").reset_index()
    else:
        result = _read_dispatch(path, found_in_folder=path not in (args.net, args.result))
        if given(args, "sequences", "seed"):
            raise InputError(
                f"--sequences and --seed are for a band, and {path} is a dispatch. Drop them, or "
                "give a flex.json."
            )
        report = validation.validate(net, result, **given(args, "tolerance_mw", "progress"))
        table = timed(report.steps)
    say(report)
    if not report.ok:
        say(report.violations.head(_SHOWN_VIOLATIONS).to_string(index=False))
        if (more := len(report.violations) - _SHOWN_VIOLATIONS) > 0:
            say(f"and {more} more; --out writes them all")
    if folder:
        writers = table_file(table), table_file(report.violations), picture_file(report.plot)
        say(folder.write(dict(zip(names, writers, strict=True))))
    return 0 if report.ok else 1


def compare(args: Namespace) -> int:
    options, inputs = model_options(args)
    inputs += [net_file(args.net), *([args.profiles] if args.profiles else [])]
    names = ("comparison.csv", "comparison.png")
    folder = args.out and Folder(args.out, names, inputs)
    net = read_net(args.net)
    profiles = args.profiles and read_profiles(args.profiles, net, **file_form(args))
    if args.methods:
        options["methods"] = " ".join(args.methods).replace(",", " ").split()
    result = comparison.compare(net, profiles, **options, progress=args.progress)
    say(result)
    if folder:
        writers = table_file(result.table.reset_index()), picture_file(result.plot)
        say(folder.write(dict(zip(names, writers, strict=True))))
    return 0


def _read_dispatch(path: Path, found_in_folder: bool) -> Dispatch:
    saved, beside = DISPATCH_FILE.read(path), path.with_name("flex.json")
    if found_in_folder and beside.exists() and not load(beside).band.equals(saved["band"]):
        raise InputError(
            f"{path} follows another band than {beside}. Dispatch again, or name the file to check."
        )
    return saved["dispatch"]
