"""`flexagg offer` or `aggregate` with many jobs: a folder for each, and a summary."""

from __future__ import annotations

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from ..adapter.result_tables import write_band
from ..batch.jobs import Call, Unreadable, light_copy
from ..batch.running import Finished, run_batch
from ..batch.store import FileNames, saved_band
from ..core.progress import Bar, progress_bar
from ..errors import FlexError, InputError
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility
from .inputs import read_forecast
from .marking import read_marked_net
from .messages import complain, describe, say
from .outputs import BAND_FILES, Folder, band_files, csv_bytes, table_file, timed
from .studies import Study, options_for, split_days
from .vehicles import read_fleet

_SUMMARY = "summary.csv"
_COLUMNS = ["job", "status", "folder", "value", "guaranteed", "exact", "error"]


class _Source(NamedTuple):
    """The files of one job, or with `--split-days` of several."""

    net: Path
    profiles: Path | None


def run_many(args: Namespace, using: Call, options: dict[str, Any], inputs: list[Path]) -> int:
    """`options` are the keywords of all jobs, and `inputs` the files that must not be replaced."""
    if args.split_days and not args.profiles:
        raise InputError("--split-days needs --profiles.")
    if args.split_days and isinstance(options.get("baseline"), Dispatch):
        raise InputError(
            "--split-days cannot split an offer's --baseline, because every day starts from the "
            "net's own charges. Leave one of them out."
        )
    top = Folder(args.out, [_SUMMARY], inputs)
    sources = _sources(args.nets, args.profiles or [])
    folders = _JobFolders(args.out, inputs)
    with (
        _cluster(args.scheduler) as client,
        progress_bar("Jobs", None, enabled=args.progress) as bar,
    ):
        rows = run_batch(
            _read_jobs(args, sources, options, bar),
            using=using,
            executor=client,
            workers=args.workers,
            store=folders,
            report=partial(_report, folders.names),
            advance=bar.update,
        )
    summary = pd.DataFrame(list(rows.values()), columns=_COLUMNS)
    top.write({_SUMMARY: table_file(summary)})
    count = Counter(summary["status"])
    say(
        f"{count['done']} done, {count['skipped']} done before, {count['failed']} failed. "
        f"See {top.path / _SUMMARY}"
    )
    return 1 if count["failed"] else 0


class _JobFolders:
    """The command line's `Store`: for each job, the folder that a single run would write."""

    def __init__(self, out: Path, inputs: list[Path]) -> None:
        self._out = out
        self._inputs = inputs
        self.names = FileNames()

    def recall(self, name: Hashable, fingerprint: str | None) -> Flexibility | None:
        path = self._folder(name).path
        flex = saved_band(path / "flex.json", fingerprint)
        if flex is None or not all((path / file).is_file() for file in BAND_FILES):
            return None
        expected = csv_bytes(timed(flex.band))
        with (path / "band.csv").open("rb") as table:
            return flex if table.read(len(expected) + 1) == expected else None

    def save(
        self, name: Hashable, net: pandapowerNet, flex: Flexibility, fingerprint: str | None
    ) -> None:
        with_results = light_copy(net)
        write_band(with_results, flex)
        self._folder(name).write(band_files(with_results, flex, fingerprint))

    def _folder(self, name: Hashable) -> Folder:
        return Folder(self._out / self.names[name], BAND_FILES, self._inputs)


def _read_jobs(
    args: Namespace, sources: dict[str, _Source], shared: dict[str, Any], bar: Bar
) -> Iterator[tuple[str, Study | Unreadable]]:
    """Read the jobs as the workers need them. The bar's total grows as days are split."""
    read_net = lru_cache(maxsize=1)(partial(read_marked_net, args=args))
    bar.total = len(sources)
    for place, (label, source) in enumerate(sources.items()):
        try:
            net = read_net(source.net)
            profiles = read_forecast(args, source.profiles, net)
            options = options_for(args, net, profiles, shared, place)
            fleet = read_fleet(args, source.net, net, profiles)
            studies = {label: Study(net, profiles, options)}
            if profiles and args.split_days:
                days = split_days(args, studies[label], source.profiles)
                prefix = f"{label}_" if len(sources) > 1 else ""
                studies = {prefix + day: study for day, study in days.items()}
        except FlexError as error:
            if len(sources) == 1:
                raise
            yield label, Unreadable(error)
            continue
        bar.total += len(studies) - 1
        for name, study in studies.items():
            if fleet and study.profiles:  # each day gets only its own vehicles
                own_net, own_profiles = fleet.beside(net, study.profiles)
                study = Study(own_net, own_profiles, study.options)
            yield name, study


def _report(folder_names: FileNames, finished: Finished) -> dict[str, Any]:
    """Print how the job ended, and return its row of the summary."""
    name = finished.name
    result = finished.save_error or finished.result
    if isinstance(result, Exception):
        complain(f"error: job {name}: {describe(result)}")
        return {"job": name, "status": "failed", "error": describe(result)}
    status = "skipped" if finished.reused else "done"
    say(f"{name}: {status}, value {result.value:.6g}")
    return {
        "job": name,
        "status": status,
        "folder": folder_names[name],
        "value": result.value,
        "guaranteed": result.guaranteed,
        "exact": result.exact,
    }


def _sources(nets: list[Path], files: list[Path]) -> dict[str, _Source]:
    """Each net with its profile file, named after whichever differs."""
    if len(files) > 1 and len(nets) not in (1, len(files)):
        raise InputError(
            f"{len(nets)} nets do not pair with {len(files)} profile files. Give one net, one "
            "file, or as many of both."
        )
    count = max(len(nets), len(files))
    labels = [_labels(paths) for paths in (nets, files) if len(set(paths)) > 1]
    names = ["_".join(dict.fromkeys(parts)) for parts in zip(*labels, strict=True)]
    names = names or [(files or nets)[0].stem] * count
    if len(set(names)) < count:
        raise InputError("The same job is given twice. Name each net and profile file once.")
    return {
        name: _Source(nets[place % len(nets)], files[place % len(files)] if files else None)
        for place, name in enumerate(names)
    }


def _labels(paths: list[Path]) -> list[str]:
    """The files' stems, or as much of their paths as tells them apart."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    if len({path.stem for path in whole}) == len(set(whole)):
        return [path.stem for path in whole]
    common = os.path.commonpath(whole)
    return ["_".join(path.relative_to(common).parts).replace(".", "_") for path in whole]


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    """A Dask client, or None for local processes."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check --scheduler."
        ) from error
