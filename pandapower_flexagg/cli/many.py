"""`flexagg offer` or `aggregate` with many jobs: a folder for each, and a summary."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..adapter.result_tables import write_band
from ..batch.jobs import Call, light_copy
from ..batch.running import Finished, run_jobs
from ..batch.store import FileNames, saved_band
from ..core.progress import progress_bar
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


def run_many(args: Namespace, using: Call, options: dict[str, Any], inputs: list[Path]) -> int:
    if args.split_days and not args.profiles:
        raise InputError("--split-days needs --profiles.")
    if args.split_days and isinstance(options.get("baseline"), Dispatch):
        raise InputError(
            "--split-days cannot split an offer's --baseline, because every day starts from the "
            "net's own charges. Leave one of them out."
        )
    top = Folder(args.out, [_SUMMARY], inputs)
    sources = _sources(args.nets, args.profiles or [])
    with _cluster(args.scheduler) as client, progress_bar("Jobs", None, args.progress) as bar:
        run = _Run(args, options, inputs, bar)
        with closing(run_jobs(run.jobs(sources), client, args.workers, run.recall, using)) as ends:
            for finished in ends:
                run.finish(finished)
    summary = pd.DataFrame(list(run.rows.values()), columns=_COLUMNS)
    top.write({_SUMMARY: table_file(summary)})
    done, skipped, failed = (sum(summary["status"] == s) for s in ("done", "skipped", "failed"))
    say(f"{done} done, {skipped} done before, {failed} failed. See {top.path / _SUMMARY}")
    return 1 if failed else 0


class _Run:
    """Reads the jobs as the workers need them, and writes each one's folder when it ends."""

    def __init__(
        self, args: Namespace, options: dict[str, Any], inputs: list[Path], bar: Any
    ) -> None:
        self._args = args
        self._options = options
        self._inputs = inputs
        self._bar = bar
        self._names = FileNames()
        self._nets: dict[Hashable, pandapowerNet] = {}
        self.rows: dict[Hashable, dict[str, Any]] = {}

    def jobs(self, sources: dict[str, tuple[Path, Path | None]]) -> Iterator[tuple[str, object]]:
        load = lru_cache(maxsize=1)(partial(read_marked_net, args=self._args))
        self._bar.total = len(sources)
        for place, (source, (net_path, file)) in enumerate(sources.items()):
            try:
                net = load(net_path)
                profiles = read_forecast(self._args, file, net)
                options = options_for(self._args, net, profiles, self._options, place)
                fleet = read_fleet(self._args, net_path, net, profiles)
                parts = {source: Study(net, profiles, options)}
                if profiles and self._args.split_days:
                    days = split_days(self._args, parts[source], file)
                    prefix = f"{source}_" if len(sources) > 1 else ""
                    parts = {prefix + day: part for day, part in days.items()}
            except FlexError as error:
                if len(sources) == 1:
                    raise
                self.finish(Finished(source, error))
                continue
            self._bar.total += len(parts) - 1
            for name, part in parts.items():
                if fleet and part.profiles:  # each day gets only its own vehicles
                    part = Study(*fleet.beside(net, part.profiles), part.options)
                self.rows[name] = {}
                self._nets[name] = part.net
                yield name, part

    def recall(self, name: Hashable, fingerprint: str | None) -> Flexibility | None:
        path = self._folder(name).path
        flex = saved_band(path / "flex.json", fingerprint)
        if flex is None or not all((path / file).is_file() for file in BAND_FILES):
            return None
        expected = csv_bytes(timed(flex.band))
        with (path / "band.csv").open("rb") as table:
            return flex if table.read(len(expected) + 1) == expected else None

    def finish(self, finished: Finished) -> None:
        name, result, fingerprint, reused = finished
        net = self._nets.pop(name, None)
        if isinstance(result, Flexibility) and not reused:
            write_band(net := light_copy(net), result)
            try:
                self._folder(name).write(band_files(net, result, fingerprint))
            except FlexError as error:
                result = error
        if isinstance(result, Exception):
            self.rows[name] = {"job": name, "status": "failed", "error": describe(result)}
            complain(f"error: job {name}: {describe(result)}")
        else:
            status = "skipped" if reused else "done"
            figures = {key: getattr(result, key) for key in ("value", "guaranteed", "exact")}
            self.rows[name] = {"job": name, "status": status, "folder": self._names[name]} | figures
            say(f"{name}: {status}, value {result.value:.6g}")
        self._bar.update()

    def _folder(self, name: Hashable) -> Folder:
        return Folder(self._args.out / self._names[name], BAND_FILES, self._inputs)


def _sources(nets: list[Path], files: list[Path]) -> dict[str, tuple[Path, Path | None]]:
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
        name: (nets[place % len(nets)], files[place % len(files)] if files else None)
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
