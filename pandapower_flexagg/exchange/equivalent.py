"""A whole distribution grid as one element of a transmission net."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from ..adapter.cautions import warn_caller
from ..core.arrays import Floats
from ..dispatch.prices import COLUMNS
from ..errors import Fault, InputError
from ..methods.budget import BudgetPlan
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
    promise = promise_of(flex)
    band = flex.band.iloc[step]
    low, high = promise.edges[:, step]
    usual = band.get("p_base_mw", (low + high) / 2)
    if isinstance(promise.plan, BudgetPlan):
        low, high = usual + np.minimum(promise.plan.budget, 1) * ([low, high] - usual)
    if curves is not None:
        usual, borders, prices = _merit_order(flex, step, curves)
        low = borders[0]
        high = borders[-1]
    limits = {"min_p_mw": -high, "max_p_mw": -low, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    if "controllable" in upstream_net.sgen:
        # create_sgen would cast the empty cells to True.
        upstream_net.sgen["controllable"] = is_controllable(upstream_net.sgen)
    row = free_sgen_index(upstream_net)
    name = "distribution grid"
    pp.create_sgen(upstream_net, bus, -usual, name=name, index=row, controllable=True, **limits)
    cautions = []
    if curves is not None and len(prices):
        cautions += _add_costs(upstream_net, row, -borders[::-1], -prices[::-1], -usual)
    if bus not in live_buses(upstream_net):
        text = f"is left out of the OPF, as bus {bus} is out of service or cut off from every slack"
        cautions.append(Fault(text, "sgen", (row,)))
    for caution in (*cautions, *misplaced_costs(upstream_net)):
        warn_caller(caution)
    return "sgen", row


def _merit_order(flex: Flexibility, step: int, curves: object) -> tuple[float, Floats, Floats]:
    """The import without a request, rising imports, and between them the prices per MW more."""
    if not isinstance(curves, pd.DataFrame) or not {*COLUMNS} - {"time"} <= set(curves.columns):
        raise InputError("curves must be the table of `cost_curves` or `Dispatcher.cost_curve`.")
    low, high = promise_of(flex).edges[:, step]
    own = curves[curves["step"] == step].sort_values("to_mw")
    down, up = (own[own["direction"] == name] for name in ("down", "up"))
    sizes = [each["to_mw"].to_numpy(float) for each in (down, up)]
    usual = low + sizes[0][-1] if len(down) else high - sizes[1].max(initial=0)
    usual = flex.band.iloc[step].get("p_base_mw", usual)
    borders = np.r_[usual - sizes[0][::-1], usual, usual + sizes[1]]
    prices = np.r_[-down["eur_per_mwh"].to_numpy(float)[::-1], up["eur_per_mwh"].to_numpy(float)]
    other_period = own.empty and len(curves) and curves["step"].nunique() == 1 and high - low > 0
    fits = low - _ROUNDING_MW <= borders[0] and borders[-1] <= high + _ROUNDING_MW
    if other_period or not (fits and np.isfinite(prices).all()):
        raise InputError(f"curves do not fit step {step} of this band. Make them from it.")
    # A request in one direction may earn more than the other costs. The OPF needs a convex cost.
    if len(down) and len(up):
        prices[len(down) :] = np.maximum(prices[len(down) :], prices[len(down) - 1])
    return usual, borders.clip(low, high), prices


def _add_costs(
    net: pp.pandapowerNet, row: int, borders: Floats, prices: Floats, usual: float
) -> list[Fault]:
    """Returns what the user should know about them."""
    if net.poly_cost.empty and net.pwl_cost.empty:
        _add_piecewise(net, row, borders, prices)
        text = (
            "has the net's only cost. Without any, the OPF made the generated power least; now "
            "that of all other elements is free. Give them costs"
        )
        return [Fault(text, "sgen", (row,))]
    if reason := reason_against_piecewise(net):
        _add_parabola(net, row, borders, prices, usual)
        return [
            Fault(f"has a parabola in the place of its cost curve, as {reason}", "sgen", (row,))
        ]
    _add_piecewise(net, row, borders, prices)
    return []


def _add_piecewise(net: pp.pandapowerNet, row: int, borders: Floats, prices: Floats) -> None:
    pp.create_pwl_cost(net, row, "sgen", np.c_[borders[:-1], borders[1:], prices].tolist())


def _add_parabola(
    net: pp.pandapowerNet, row: int, borders: Floats, prices: Floats, usual: float
) -> None:
    powers = np.linspace(borders[0], borders[-1], 101)
    cost = np.r_[0, np.cumsum(prices * np.diff(borders))]
    extra = np.interp(powers, borders, cost) - np.interp(usual, borders, cost)
    square, slope = np.linalg.lstsq(
        np.c_[(powers - usual) ** 2, powers - usual], extra, rcond=None
    )[0]
    square = max(square, 0.0)
    terms = {"cp2_eur_per_mw2": square, "cp0_eur": (square * usual - slope) * usual}
    pp.create_poly_cost(net, row, "sgen", slope - 2 * square * usual, **terms)
