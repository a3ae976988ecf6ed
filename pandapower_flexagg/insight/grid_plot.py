"""A result on the map of its grid."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd
from pandapower import pandapowerNet

from ..adapter.restoring import restore_case
from ..errors import InputError
from ..results.applying import find_row
from ..results.dispatch import Dispatch, dispatch_inputs, first_step_of
from ..results.flexibility import Flexibility, inputs_of
from .marks import bottlenecks_of, moves_of, parts_in_reserve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .grid_map import GridMap

_SIZE = (10.0, 6.5)  # inches


def plot_grid(
    net: pandapowerNet,
    result: Flexibility | Dispatch,
    step: Hashable = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the grid, and on it where a result comes from and what holds it back.

    For an offer or a band, each device is sized by its part in the reserve, limits that are
    reached are marked, and the best `bottlenecks` are numbered. An offer also shows what its
    baseline curtails. For a dispatch or a schedule, each device is sized by how far it leaves the
    tables' schedule.

    Parameters
    ----------
    net
        The net that the result was made for. Without coordinates in `net.bus.geo`, it is drawn as
        a tree around its slack. It is not changed.
    result
        An offer, a band, a schedule or a dispatch.
    step
        One period, by its position or its time. By default, reserve is the mean over the periods
        that have any, and a move or a curtailment is each device's largest.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result was made for another net, or has no such period.
    """
    if isinstance(result, Dispatch):
        return _of_dispatch(net, result, step, ax)
    if isinstance(result, Flexibility):
        return _of_reserve(net, result, step, ax)
    raise InputError(
        f"result must be a Flexibility or a Dispatch, not a {type(result).__name__}. Pass the "
        "result of `offer`, `aggregate`, `schedule` or `disaggregate`."
    )


def _of_dispatch(net: pandapowerNet, dispatch: Dispatch, step: Hashable, ax: Axes | None) -> Axes:
    index = dispatch.setpoints_mw.index
    row = None if step is None else find_row(index, first_step_of(dispatch), step)
    case = restore_case(net, dispatch_inputs(dispatch), true_values=True)
    curtailed, moved = moves_of(case, dispatch, row)
    title = f"Moves from the tables' schedule, {_when(index, row, 'the largest of each device')}"
    if curtailed.empty and moved.empty:
        title = f"No device leaves the tables' schedule {_when(index, row, 'in any period')}"
    ax, grid = _new_map(ax, net, title)
    grid.draw_devices(moved, curtailed, verb="moved", cut="Curtailed")
    grid.finish([])
    return ax


def _of_reserve(net: pandapowerNet, flex: Flexibility, step: Hashable, ax: Axes | None) -> Axes:
    index = flex.band.index
    row = None if step is None else find_row(index, 0, step, "band")
    case = restore_case(net, inputs_of(flex))
    parts = parts_in_reserve(case, flex, row)
    curtailed = parts.iloc[:0] if flex.baseline is None else moves_of(case, flex.baseline, row)[0]
    bottlenecks = bottlenecks_of(case, flex, row)
    subject = "Width of the band" if flex.baseline is None else "Reserve up and down"
    ax, grid = _new_map(ax, net, f"{subject}, {_when(index, row, 'on average')}")
    cut = "Curtailed by the baseline" + (", at most" if row is None else "")
    grid.draw_devices(parts, curtailed, verb="", cut=cut)
    grid.draw_reached(bottlenecks.reached)
    grid.finish(bottlenecks.numbered)
    return ax


def _new_map(ax: Axes | None, net: pandapowerNet, title: str) -> tuple[Axes, GridMap]:
    # matplotlib is slow to import, and most calls never need it.
    from ..results.axes import plain, prepare
    from .grid_map import GridMap

    ax = prepare(ax, _SIZE)
    ax.set_title(plain(title), loc="left")
    return ax, GridMap(ax, net)


def _when(index: pd.Index, row: int | None, otherwise: str) -> str:
    if row is None:
        return otherwise
    if isinstance(index, pd.DatetimeIndex):
        return f"at {index[row]:%Y-%m-%d %H:%M}"
    return f"in period {index[row]}"
