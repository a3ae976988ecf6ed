"""Profiles from the ConstControl controllers of a pandapower time series."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from ..core.arrays import Floats
from ..core.columns import VARYING
from ..errors import Fault, InputError, shortlist

logger = logging.getLogger(__name__)


class _ControllerError(Exception):
    """The cause and cure, still without the controller's index."""


def profiles_from_controllers(
    net: pp.pandapowerNet, time_steps: Iterable[Any] | None = None
) -> dict[tuple[str, str], pd.DataFrame]:
    """Collect the values that the net's ConstControl controllers write in ``run_timeseries``.

    Controllers that are out of service or have no data source are skipped. Other kinds, such as
    tap controllers, give no profile and are named in a logged warning. Where two controllers
    write the same value, the later one by level and order wins, as in pandapower.

    Parameters
    ----------
    net : pandapowerNet
        A net whose ConstControl controllers have ``DFData`` sources. It is not changed.
    time_steps : iterable, optional
        Labels of the sources' rows. As in ``run_timeseries``, a tuple ``(first, last)`` includes
        both ends. By default, all rows of the first source.

    Returns
    -------
    dict
        ``{(table, column): DataFrame}`` on the time steps, with ``scale_factor`` applied. If the
        steps are integers, `aggregate` needs ``step_hours``.

    Raises
    ------
    InputError
        If a controller's variable or data source cannot become a profile, or there is none.
    """
    controllers = _feeding_controllers(net)
    steps = None if time_steps is None else _steps(time_steps)
    groups: dict[tuple[str, str], dict[int, Floats]] = defaultdict(dict)
    faults = []
    for index, controller in controllers.items():
        try:
            rows = _rows(net, controller)
            data = _data(controller)
            if steps is None:
                steps = data.index
            values = _values(controller, data, steps, len(rows))
        except _ControllerError as error:
            faults.append(Fault(str(error), "controller", (index,)))
        else:
            groups[controller.element, controller.variable].update(zip(rows, values.T, strict=True))
    if faults:
        raise InputError(faults)
    return {
        key: pd.DataFrame(columns, index=steps).sort_index(axis=1)
        for key, columns in groups.items()
    }


def _feeding_controllers(net: pp.pandapowerNet) -> dict[int, ConstControl]:
    """The ConstControls with data, in the order in which pandapower lets them write."""
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")
    table = net.controller[net.controller.in_service.astype(bool)]
    turns = sorted(table.index, key=lambda row: (np.max(table.level[row]), table.order[row]))
    controllers = {int(row): table.object[row] for row in turns}
    others = [
        f"{row} ({type(controller).__name__})"
        for row, controller in controllers.items()
        if not isinstance(controller, ConstControl)
    ]
    if others:
        logger.warning("The profiles leave out what controller %s does.", shortlist(others))
    feeding = {
        row: controller
        for row, controller in controllers.items()
        if isinstance(controller, ConstControl) and controller.data_source is not None
    }
    if not feeding:
        raise InputError(
            "net.controller has no ConstControl in service with a data source. "
            "Add one, or write the profiles as DataFrames."
        )
    return feeding


def _steps(time_steps: Iterable[Any]) -> pd.Index:
    if not pd.api.types.is_list_like(time_steps):
        raise InputError(f"time_steps={time_steps!r} is not a sequence. Pass e.g. range(96).")
    if isinstance(time_steps, tuple):
        if len(time_steps) != 2 or not all(map(pd.api.types.is_integer, time_steps)):
            raise InputError("time_steps as a tuple means (first, last) in integers. Pass a list.")
        time_steps = range(time_steps[0], time_steps[1] + 1)
    steps = pd.Index(time_steps)
    if steps.empty:
        raise InputError("time_steps is empty. Pass at least one step.")
    return steps


def _rows(net: pp.pandapowerNet, controller: ConstControl) -> list[int]:
    """The elements that the controller writes to."""
    table = controller.element
    column = controller.variable
    if type(controller).time_step is not ConstControl.time_step:
        raise _ControllerError(
            f"{type(controller).__name__} computes its own values. "
            "Use a plain ConstControl, or set it out of service."
        )
    if column not in VARYING.get(table, ()):
        raise _ControllerError(
            f"{table}.{column} cannot have a profile; powers, scaling, limits, a storage's "
            "drain_mw and cop, tap_pos and ext_grid.vm_pu can. Set it out of service."
        )
    rows = _as_list(controller.element_index)
    if unknown := [row for row in rows if row not in net[table].index]:
        raise _ControllerError(
            f"net.{table} has no index {shortlist(unknown)}. Correct its element_index."
        )
    return rows


def _data(controller: ConstControl) -> pd.DataFrame:
    """The source's columns that the controller names, in its order."""
    source = controller.data_source
    reader = getattr(type(source), "get_time_step_value", None)
    if reader is not DFData.get_time_step_value or not isinstance(source.df, pd.DataFrame):
        raise _ControllerError(
            f"its data source, a {type(source).__name__}, cannot be read as a table. "
            "Give it a DFData with a DataFrame."
        )
    names = _as_list(controller.profile_name)
    if missing := [name for name in names if name not in source.df.columns]:
        raise _ControllerError(
            f"its data source has no column {shortlist(map(repr, missing))}. "
            "Correct its profile_name."
        )
    data = source.df.loc[:, names]
    if not data.index.is_unique or data.shape[1] != len(names):
        raise _ControllerError("its data source repeats a time step or a column. Drop the repeats.")
    if odd := [name for name, dtype in data.dtypes.items() if dtype.kind not in "iuf"]:
        raise _ControllerError(
            f"column {shortlist(map(repr, odd))} of its data source is not numeric. "
            "Convert it with astype(float)."
        )
    return data


def _values(controller: ConstControl, data: pd.DataFrame, steps: pd.Index, count: int) -> Floats:
    """The scaled data for these steps and `count` elements."""
    places = data.index.get_indexer(steps)
    if (places < 0).any():
        raise _ControllerError(
            f"its data source has no time step {shortlist(steps[places < 0], 3)}. "
            "Pass time_steps that every source has."
        )
    values = data.to_numpy(float, na_value=np.nan)[places]
    try:
        return np.broadcast_to(values * np.asarray(controller.scale_factor), (len(steps), count))
    except (TypeError, ValueError):
        raise _ControllerError(
            f"{data.shape[1]} profiles with scale_factor={controller.scale_factor!r} do not fit "
            f"{count} elements. Give one profile and factor for all, or one for each."
        ) from None


def _as_list(labels: Any) -> list[Any]:
    return list(labels) if pd.api.types.is_list_like(labels) else [labels]
