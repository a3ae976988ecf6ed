"""A whole distribution grid as one element of a transmission net."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from ..adapter.cautions import warn_caller
from ..core.arrays import Floats
from ..dispatch.prices import COLUMNS
from ..errors import Fault, InputError
from ..options.checks import is_number
from ..results.flexibility import Flexibility, promise_of, require_flexibility
from .area import require_step
from .upstream_costs import (
    free_sgen_index,
    is_controllable,
    live_buses,
    misplaced_costs,
    reason_against_piecewise,
)

_ROUNDING_MW = 1e-5


class _MeritOrder(NamedTuple):
    """A convex cost of the sgen's power, which is the import with its sign turned."""

    idle_mw: float  # without a request
    borders_mw: Floats  # rising
    prices: Floats  # per MW more, between the borders


def add_equivalent(
    upstream_net: pp.pandapowerNet,
    bus: int,
    flex: Flexibility,
    step: int,
    curves: pd.DataFrame | None = None,
) -> tuple[str, int]:
    """Add one period of a band to a transmission net, so that its OPF can choose the setpoint.

    The element is a controllable sgen, as pandapower's OPF gets piecewise costs on loads wrong. So
    the setpoint is `-res_sgen.p_mw`. Its reactive power is held at 0.

    The OPF of the other elements stays as it was, or a UserWarning says what changes.

    Parameters
    ----------
    upstream_net
        The transmission net. It gains a row in `sgen`, and with `curves` one in a cost table.
    bus
        Where the distribution grid is connected.
    flex
        An offer, or a guaranteed band.
    step
        The period's position in the band.
    curves
        From `cost_curves` or `Dispatcher.cost_curve`. The element then reaches as far as they do.
        pandapower cannot mix piecewise costs with quadratic or reactive ones, so a parabola is
        fitted beside those, with a warning.

    Returns
    -------
    tuple
        The table, `"sgen"`, and the new row's index.

    Raises
    ------
    InputError
        If an argument does not fit. Nothing is changed then.
    """
    if not isinstance(upstream_net, pp.pandapowerNet):
        raise InputError(
            f"upstream_net must be a pandapower net, not a {type(upstream_net).__name__}."
        )
    require_flexibility(flex)
    require_step(flex, step)
    if not (is_number(bus) and bus in upstream_net.bus.index):
        raise InputError(f"bus={bus!r} is not an index of upstream_net.bus.")
    if not flex.guaranteed:
        raise InputError(f"This band cannot be offered upstream. {flex.notes[0]}")
    if curves is None:
        merit_order = _without_prices(flex, step)
    else:
        merit_order = _merit_order(flex, step, curves)

    if "controllable" in upstream_net.sgen:
        # create_sgen would cast the empty cells to True.
        upstream_net.sgen["controllable"] = is_controllable(upstream_net.sgen)
    row = free_sgen_index(upstream_net)
    pp.create_sgen(
        upstream_net,
        bus,
        p_mw=merit_order.idle_mw,
        name="distribution grid",
        index=row,
        controllable=True,
        min_p_mw=merit_order.borders_mw[0],
        max_p_mw=merit_order.borders_mw[-1],
        min_q_mvar=0.0,
        max_q_mvar=0.0,
    )
    cautions = []
    if len(merit_order.prices):
        cautions += _add_costs(upstream_net, row, merit_order)
    if bus not in live_buses(upstream_net):
        text = f"is left out of the OPF, as bus {bus} is out of service or cut off from every slack"
        cautions.append(Fault(text, "sgen", (row,)))
    for caution in (*cautions, *misplaced_costs(upstream_net)):
        warn_caller(caution)
    return "sgen", row


def _of_imports(idle_mw: float, borders_mw: Floats, prices: Floats) -> _MeritOrder:
    """From rising imports, and the prices per MW more import."""
    return _MeritOrder(idle_mw=-idle_mw, borders_mw=-borders_mw[::-1], prices=-prices[::-1])


def _without_prices(flex: Flexibility, step: int) -> _MeritOrder:
    """The period's edges alone, as far as an activation budget reaches them."""
    promise = promise_of(flex)
    edges = promise.edges[:, step]
    idle = flex.band.iloc[step].get("p_base_mw", edges.mean())
    edges = promise.plan.within_budget(step, edges, idle)
    return _of_imports(idle, edges, prices=np.zeros(0))


def _merit_order(flex: Flexibility, step: int, curves: object) -> _MeritOrder:
    """The period's slices from `curves`, downward and upward, as one cost."""
    needed = set(COLUMNS) - {"time"}
    if not isinstance(curves, pd.DataFrame) or not needed <= set(curves.columns):
        raise InputError("curves must be the table of `cost_curves` or `Dispatcher.cost_curve`.")
    low, high = promise_of(flex).edges[:, step]
    slices = curves[curves["step"] == step].sort_values("to_mw")
    down = slices[slices["direction"] == "down"]
    up = slices[slices["direction"] == "up"]
    down_mw = down["to_mw"].to_numpy(float)
    up_mw = up["to_mw"].to_numpy(float)
    if "p_base_mw" in flex.band:
        idle = flex.band["p_base_mw"].iloc[step]
    elif len(down):
        idle = low + down_mw[-1]
    else:
        idle = high - up_mw.max(initial=0)
    borders = np.r_[idle - down_mw[::-1], idle, idle + up_mw]
    prices = np.r_[-down["eur_per_mwh"].to_numpy(float)[::-1], up["eur_per_mwh"].to_numpy(float)]

    of_other_period = slices.empty and curves["step"].nunique() == 1 and high > low
    inside = low - _ROUNDING_MW <= borders[0] and borders[-1] <= high + _ROUNDING_MW
    if of_other_period or not inside or not np.isfinite(prices).all():
        raise InputError(f"curves do not fit step {step} of this band. Make them from it.")
    # A request in one direction may earn more than the other costs. The OPF needs a convex cost.
    if len(down) and len(up):
        prices[len(down) :] = np.maximum(prices[len(down) :], prices[len(down) - 1])
    return _of_imports(idle, borders.clip(low, high), prices)


def _add_costs(net: pp.pandapowerNet, row: int, merit_order: _MeritOrder) -> list[Fault]:
    """Give the sgen its cost, and return what the user should know about that."""
    if net.poly_cost.empty and net.pwl_cost.empty:
        _add_piecewise(net, row, merit_order)
        text = (
            "has the net's only cost. Without any, the OPF made the generated power least; now "
            "that of all other elements is free. Give them costs"
        )
        return [Fault(text, "sgen", (row,))]
    reason = reason_against_piecewise(net)
    if reason:
        _add_parabola(net, row, merit_order)
        text = f"has a parabola in the place of its cost curve, as {reason}"
        return [Fault(text, "sgen", (row,))]
    _add_piecewise(net, row, merit_order)
    return []


def _add_piecewise(net: pp.pandapowerNet, row: int, merit_order: _MeritOrder) -> None:
    borders = merit_order.borders_mw
    pieces = np.column_stack([borders[:-1], borders[1:], merit_order.prices])
    pp.create_pwl_cost(net, row, "sgen", pieces.tolist())


def _add_parabola(net: pp.pandapowerNet, row: int, merit_order: _MeritOrder) -> None:
    """The least-squares fit that costs nothing without a request."""
    idle = merit_order.idle_mw
    borders = merit_order.borders_mw
    cost_at_borders = np.r_[0, np.cumsum(merit_order.prices * np.diff(borders))]
    powers = np.linspace(borders[0], borders[-1], 101)
    extra_cost = np.interp(powers, borders, cost_at_borders) - np.interp(
        idle, borders, cost_at_borders
    )
    moves = powers - idle
    square, slope = np.linalg.lstsq(np.column_stack([moves**2, moves]), extra_cost, rcond=None)[0]
    square = max(square, 0.0)
    pp.create_poly_cost(
        net,
        row,
        "sgen",
        cp0_eur=(square * idle - slope) * idle,
        cp1_eur_per_mw=slope - 2 * square * idle,
        cp2_eur_per_mw2=square,
    )
