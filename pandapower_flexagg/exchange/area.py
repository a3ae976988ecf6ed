"""The active and reactive exchange that can be delivered in one period."""

from __future__ import annotations

from functools import partial, reduce
from numbers import Integral

import numpy as np
import pandas as pd
import shapely
from pandapower import pandapowerNet

from ..adapter.elements.topology import working_slacks
from ..adapter.reader import read_case, record_inputs, restore_case
from ..adapter.tables.cleaning import clean_tables
from ..adapter.tables.findings import Findings
from ..algorithms.outline import DETAIL, Outline, Tracer, rounding
from ..algorithms.outline_scenarios import OutlineScenarios
from ..algorithms.tolerances import ALLOWANCE, MOST_MISS
from ..algorithms.tuning import tuning_for_area
from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..dispatch.reactive import require_reactive
from ..errors import InputError
from ..formulation.error_rules import Absorbed, FromAnyState, PassedOn
from ..formulation.model import Model
from ..formulation.problem import Problem
from ..formulation.uncertainty import robust_problem
from ..methods.budget import BudgetPlan
from ..network.limits import FIRST_GRID_LIMIT
from ..network.robust import Robust
from ..options.band import Options
from ..results.area import PQArea
from ..results.flexibility import Flexibility, inputs_of, promise_of, require_flexibility
from ..results.promise import Promise
from ..solving.band import solve_band

_MARGIN = 4e-4  # of the area's size, so that the dispatch has room to converge
_REACHED = 1e-3  # of a limit's excess
DEVICES = "devices"
BAND = "band"


def pq_area(net: pandapowerNet, flex: Flexibility | None = None, step: int = 0) -> PQArea:
    """Find the active and reactive import that the net can deliver together. It is not changed.

    Parameters
    ----------
    net
        A pandapower net. Reactive power moves within `min_q_mvar`, `max_q_mvar` and `sn_mva`.
    flex
        A band or an offer. The area then holds from any charge that the band allows, and leaves
        its later periods deliverable. Without one, it is for the tables as they are, and lies
        within the band of `aggregate(net)`.
    step
        The period's position in the band.

    Returns
    -------
    PQArea
        `Dispatcher.step(p_mw, q_mvar=...)` meets any point in it.

    Raises
    ------
    InputError
        If the band has no boxes or no reactive power, or was made for another net.
    InfeasibleError
        If the tables' snapshot has no band.
    """
    if flex is None:
        _require_one_connection(net)
        case = read_case(net)
        flex = solve_band(case, record_inputs(net, None, case), Options(progress=False), None)
    else:
        require_flexibility(flex)
        require_reactive(flex)
        case = restore_case(net, inputs_of(flex))
    require_step(flex, step)
    promise = promise_of(flex)
    problem = _problem(case, flex.network, promise, step)
    lobes = [each for each in _outlines(problem, promise, step) if len(each.x)]
    label = f"step {step}" if len(flex.band) > 1 else ""
    if isinstance(flex.band.index, pd.DatetimeIndex):
        label = f"{flex.band.index[step]:%Y-%m-%d %H:%M %Z}".strip()
    if not lobes:
        return PQArea(_table(np.zeros((0, 2))), pd.Series(dtype=object), label)
    whole = reduce(Outline.__add__, lobes)
    scale = rounding(whole.exchange, 100 * problem.controls.tolerance)
    vertices = _deliverable(problem, promise, step, lobes, scale)
    if not len(vertices) and not isinstance(problem.network, Robust):
        vertices = _curve(problem, promise, step)
    return PQArea(_table(vertices), _limits(problem, promise, step, whole, vertices, scale), label)


def require_step(flex: Flexibility, step: object) -> None:
    if (
        not isinstance(step, Integral)
        or isinstance(step, bool)
        or not 0 <= int(step) < len(flex.band)
    ):
        raise InputError(
            f"step={step!r} must be a position in the band, from 0 to {len(flex.band) - 1}."
        )


def _table(vertices: Floats) -> pd.DataFrame:
    return pd.DataFrame(vertices, columns=["p_mw", "q_mvar"])


def _problem(case: Case, model: str, promise: Promise, period: int) -> Problem:
    """For this period, from any charge that the band allows."""
    powers = promise.plan.safe_powers()
    assert powers is not None
    floor, ceiling = powers[:, period]
    of_band = Absorbed() if promise.offer is None else PassedOn()
    return robust_problem(case, model, promise.terms, FromAnyState(of_band, period, floor, ceiling))


def _outlines(problem: Problem, promise: Promise, t: int) -> list[Outline]:
    """With a budget there is one for each direction, as a storage moves only with the request."""
    controls = problem.controls
    plan = promise.plan
    starts = promise.points[:, t]
    bounds = np.array([controls.lower[t], controls.upper[t]])
    if not isinstance(plan, BudgetPlan):
        return [Tracer(problem, tuning_for_area(problem), t, bounds).trace(starts)]
    assert promise.offer is not None
    base = promise.offer.baseline.setpoints_mw.iloc[t]
    lobes = []
    for side in (0, 1):
        reserve = promise.edges[side, t] - base
        own = bounds.copy()
        ends = starts.copy()
        move = plan.edge_power[side, t] - plan.power[t]
        move *= (1.0 if plan.shares is None else plan.shares[0, side, t]) * (reserve != 0)
        own[:, : len(move)] = np.sort([plan.power[t], plan.power[t] + move], axis=0)
        ends[1 - side] = controls.baseline[t]
        coupling = partial(
            _follow_request, plan.power[t], move / (reserve or 1.0), base, 2.0 * side - 1
        )
        lobes.append(Tracer(problem, tuning_for_area(problem), t, own, coupling).trace(ends))
    return lobes


def _follow_request(
    power: Floats,
    per_mw: Floats,
    base: float,
    way: float,
    model: Model,
    x: Ints,
    slopes: Floats,
    offset: Floats,
) -> None:
    request = model.variables(0.0, np.inf, (len(x),))
    rows = model.add_le([(1.0, request)], way * (offset - base), sums=[(-way * slopes, x)])
    model.add_slack(rows, 100.0)
    model.add_le([(way, x[:, : len(power)]), (-per_mw, request[:, None])], way * power)


def _deliverable(
    problem: Problem, promise: Promise, t: int, lobes: list[Outline], scale: Floats
) -> Floats:
    """The vertices of what lies within the outlines in every scenario, and within the band."""
    whole = reduce(Outline.__add__, lobes)
    shapes = []
    margin = _MARGIN
    detail = DETAIL
    borders = np.cumsum([len(each.x) for each in lobes])[:-1]
    for exchange in _scenarios(problem, promise, t, lobes, scale):
        parts = [each for each in np.split(exchange @ scale, borders) if len(each) > 2]
        # The lobes meet at the baseline only up to rounding.
        grown = [
            shapely.Polygon(each).buffer(0).buffer(margin, join_style="mitre") for each in parts
        ]
        shapes.append(shapely.union_all(grown).buffer(-margin, join_style="mitre"))
    low, high = _range(promise, t)
    far = whole.exchange[:, 1].mean() + 2 * np.abs(np.linalg.inv(scale)).sum() * np.array([-1, 1])
    band = np.array([[low, far[0]], [high, far[0]], [high, far[1]], [low, far[1]]]) @ scale
    shape = shapely.intersection_all([*shapes, shapely.Polygon(band).buffer(0)]).simplify(detail)
    least = 3 * MOST_MISS * problem.controls.tolerance * np.linalg.norm(scale, 2)
    parts = shapely.get_parts(
        shape.buffer(-max(margin, least), join_style="mitre").simplify(detail)
    )
    largest = max(parts, key=lambda each: each.area, default=None)
    if largest is None or largest.area == 0:
        return np.zeros((0, 2))
    vertices = np.array(largest.exterior.coords)[:-1] @ np.linalg.inv(scale)
    return vertices if shapely.LinearRing(vertices).is_ccw else vertices[::-1]


def _range(promise: Promise, t: int) -> Floats:
    """The band's edges, unless a budget is shorter than the period."""
    if not isinstance(plan := promise.plan, BudgetPlan) or promise.offer is None:
        return promise.edges[:, t]
    base = promise.offer.baseline.setpoints_mw.iloc[t]
    return base + np.minimum(plan.budget, 1) * (promise.edges[:, t] - base)


def _scenarios(
    problem: Problem, promise: Promise, t: int, lobes: list[Outline], scale: Floats
) -> list[Floats]:
    """The (K, 2) exchange of all points, in the scenarios that push some side furthest inward."""
    if not isinstance(network := problem.network, Robust):
        return [reduce(Outline.__add__, lobes).exchange]
    passed_on = ~np.asarray(network.disturbances.of_state) & (promise.offer is not None)
    return OutlineScenarios(network, t, passed_on).worst(lobes, scale, DETAIL)


def _curve(problem: Problem, promise: Promise, t: int) -> Floats:
    """Without room for reactive power: the power flows between the band's edges."""
    controls = problem.controls
    network = problem.network
    low, high = _range(promise, t)
    ends = np.clip(promise.points[:, t], controls.lower[t], controls.upper[t])
    starts = [controls.baseline[t]] * 2 if promise.offer else [ends.mean(axis=0)] * 2
    share = np.linspace(0, 1, 9)[:, None]
    x = np.vstack([start + share * (end - start) for start, end in zip(starts, ends, strict=True)])
    flow = network.flow(np.full(len(x), t), x)
    exchange = network.layout.exchange(flow.values)
    noise = controls.tolerance
    safe = network.keeps_limits(flow, ALLOWANCE)
    safe &= (exchange[:, 0] >= low - noise) & (exchange[:, 0] <= high + noise)
    exchange[:, 0] = exchange[:, 0].clip(low, high)
    points = np.unique(exchange[safe], axis=0)
    return np.r_[points, points[-2:0:-1]]  # there and back


def _limits(
    problem: Problem, promise: Promise, t: int, whole: Outline, vertices: Floats, scale: Floats
) -> pd.Series:
    """For each side, the grid limit that the nearest point of the outline has reached."""
    limits = problem.network.limits
    names = []
    after = np.roll(vertices, -1, axis=0)
    edges = _range(promise, t)
    reached = whole.excess / np.where(limits.is_voltage, _REACHED / 5, _REACHED)
    reached[:, :FIRST_GRID_LIMIT] = -np.inf
    reached[:, np.ptp(whole.excess, axis=0) < 1e-9] = -np.inf  # such as the slack's own voltage
    for start, end in zip(vertices, after, strict=True):
        near = np.hypot(*((whole.exchange - (start + end) / 2) @ scale).T).argmin()
        limit = np.append(reached[near], -1.0).argmax()
        name = (
            DEVICES if limit == limits.count else f"{limits.elements[limit]} {limits.name[limit]}"
        )
        upright = abs(end[0] - start[0]) < 1e-7 * np.ptp(edges) and len(promise.weights) > 1
        names.append(BAND if upright and name == DEVICES else name)
    return pd.Series(names, dtype=object, name="limit")


def _require_one_connection(net: object) -> None:
    """`pq_area` has no keyword `ext_grid`, which reading the net would ask for."""
    if not isinstance(net, pandapowerNet):
        return
    tables = clean_tables(net, Findings())
    slacks = working_slacks(tables, "ext_grid").tolist() or working_slacks(tables, "gen").tolist()
    if len(slacks) > 1:
        raise InputError(
            "Several slacks are in service. Choose among them in a band, as in "
            f"fa.pq_area(net, fa.aggregate(net, ext_grid={slacks}))."
        )
