"""The files that the commands write: all of a set or none, and never over an input."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeAlias

import pandapower as pp
import pandas as pd

from ..adapter.result_tables import time_labels
from ..batch.store import make_folder, save_band
from ..errors import InputError
from ..files.documents import atomic_path
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility
from ..results.schema import DISPATCH_FILE

Writer: TypeAlias = Callable[[Path], object]

BAND_FILES = ("flex.json", "band.csv", "band.png", "net.json")


class Folder:
    """An output folder. It is checked at once, so that a long run does not end in a refusal."""

    def __init__(self, path: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
        self.path = path.expanduser()
        self._inputs = [file.expanduser() for file in inputs]
        nearest = next(place for place in (self.path, *self.path.parents) if place.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} is no folder that can be written. Choose another --out.")
        for name in names:
            if self.is_input(name):
                raise InputError(
                    f"{self.path / name} is an input, and would be overwritten. Choose another "
                    "--out."
                )

    def is_input(self, name: str) -> bool:
        target = self.path / name
        return target.exists() and any(
            file.exists() and target.samefile(file) for file in self._inputs
        )

    def write(self, files: Mapping[str, Writer]) -> str:
        """Write all under temporary names, then rename them, the first one last."""
        new = [place for place in (self.path, *self.path.parents) if not place.exists()]
        make_folder(self.path)
        try:
            with ExitStack() as stack:
                for name, write in files.items():
                    write(stack.enter_context(atomic_path(self.path / name)))
        except BaseException:
            for place in new:
                with suppress(OSError):
                    place.rmdir()
            raise
        return f"Wrote {', '.join(sorted(files))} to {self.path}"


def band_files(
    net: pp.pandapowerNet, flex: Flexibility, fingerprint: str | None = None
) -> dict[str, Writer]:
    return {
        "flex.json": lambda path: save_band(path, flex, fingerprint),
        "band.csv": table_file(timed(flex.band)),
        "band.png": picture_file(flex.plot),
        "net.json": net_writer(net),
    }


def dispatch_files(
    stem: str, dispatch: Dispatch, band: pd.DataFrame | None = None, *, strict: bool = True
) -> dict[str, Writer]:
    return {
        f"{stem}.json": lambda path: DISPATCH_FILE.write(path, dispatch=dispatch, band=band),
        f"{stem}.csv": table_file(dispatch_table(dispatch, strict=strict)),
        f"{stem}.png": picture_file(dispatch.plot),
    }


def dispatch_table(dispatch: Dispatch, *, strict: bool) -> pd.DataFrame:
    """One column per element and quantity, headed as in a profile file."""
    frames = [
        frame.set_axis([f"{table}.{row}.{column}" for row in frame.columns], axis=1)
        for (table, column), frame in dispatch.profiles.items()
    ]
    totals = [dispatch.setpoints_mw.rename("setpoint_mw")]
    if dispatch.setpoints_mvar.notna().any():
        totals.append(dispatch.setpoints_mvar.rename("setpoint_mvar"))
    if not strict:
        totals.append(dispatch.miss_mw)
    # An sgen without a cap has an empty cell, because spreadsheets take "inf" for text.
    return timed(pd.concat([*totals, *frames], axis=1).replace(math.inf, math.nan))


def timed(frame: pd.DataFrame) -> pd.DataFrame:
    """With its index as a first column `time`."""
    return frame.set_axis(pd.Index(time_labels(frame.index), name="time")).reset_index()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Numbers keep every digit: unrounded edges can neither widen a band nor cross."""
    return table.map(_plain_cell).to_csv(index=False, lineterminator="\n").encode(errors="replace")


def table_file(table: pd.DataFrame) -> Writer:
    return lambda path: path.write_bytes(csv_bytes(table))


def net_writer(net: pp.pandapowerNet) -> Writer:
    return lambda path: path.write_text(pp.to_json(net), encoding="utf-8")


def picture_file(draw: Callable[[], Any]) -> Writer:
    def write(path: Path) -> None:
        from ..results.axes import off_screen

        with off_screen():
            draw().figure.savefig(path, dpi=150, format="png")

    return write


def _plain_cell(cell: object) -> object:
    """Keep spreadsheets from taking text for a formula, and drop the sign of zero."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        is_negative_number = cell[0] == "-" and cell[1:].isdecimal()
        return cell if is_negative_number else f"'{cell}"
    return cell + 0.0 if isinstance(cell, float) else cell
