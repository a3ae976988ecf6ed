"""What requests cost: a period's curve, from real dispatches or from many points solved at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Step
from ..algorithms.many_points import Goal, solve_points
from ..algorithms.single_period import SinglePeriod, Target
from ..core.arrays import Bools, Floats, Ints
from ..errors import InputError
from ..formulation.costs import Costs
from ..formulation.model import Model
from ..formulation.moves import price_moves
from ..methods.base import Plan
from ..network.base import Flow, Network

COLUMNS = ("step", "time", "direction", "from_mw", "to_mw", "eur_per_mwh")
Slice = tuple[int, str, float, float, float]  # step, direction, from, to, price


def device_costs(network: Network) -> Costs:
    """The import's own price is the transmission operator's business."""
    costs = Costs(network, import_priced=True)
    if not costs.spread:
        elements = network.case.devices.elements
        table = elements[-1].table if elements else "sgen"
        price = -80 if table == "sgen" else 80
        purpose = "curtailment" if table == "sgen" else "its power"
        raise InputError(
            "No controllable device has a cost, so every request would be free. Add costs, for "
            f'example pp.create_poly_costs(net, net.{table}.index, "{table}", '
            f"cp1_eur_per_mw={price}) for {purpose} at 80 per MWh."
        )
    return costs


def require_steps(steps: object) -> None:
    if not isinstance(steps, Integral) or isinstance(steps, bool) or int(steps) < 1:
        raise InputError(f"steps={steps!r} must be a whole number of slices, from 1 up.")


def cheapest_setpoint(plan: Plan, step: Step, costs: Costs) -> float:
    """Within the band. Among equally cheap ones, the nearest to the tables' schedule."""
    low, high = step.edges[:, step.period]
    problem = step.problem
    target = Target.of(problem, step.period, (low + high) / 2, *plan.power_range(step))
    search = SinglePeriod(problem, step.tuning, replace(target, leeway=(high - low) / 2))
    flow = search.cheapest(step.edge_points[:, step.period].mean(axis=0), costs)
    return float(np.clip(flow.values[0, problem.network.layout.imported], low, high))


def requests(step: Step, reach: Floats, steps: int) -> Floats:
    """(2, steps) signed MW up to the (2) `reach` down and up; 0 where that is next to nothing."""
    controls = step.problem.controls
    least = max(step.tuning.least_priced * controls.span, 10 * controls.tolerance)
    return np.outer(reach * (reach > least) * [-1, 1], np.linspace(0, 1, steps + 1)[1:])


def slices(step: Step, asked: Floats, extra_cost: Floats) -> list[Slice]:
    """The lower convex hull of the costs, so that it is exact at its own breakpoints."""
    found = list[Slice]()
    for name, sizes, costs in zip(("down", "up"), np.abs(asked), extra_cost, strict=True):
        mw = np.r_[0, sizes]
        cost = np.r_[0, costs] / step.problem.case.hours
        first = 0
        charged = 0.0
        last = -np.inf
        while sizes[-1] and first < len(sizes):
            prices = (cost[first + 1 :] - charged) / (mw[first + 1 :] - mw[first])
            noise = step.tuning.price_noise * abs(prices.min()) + 1e-9
            length = 1 + int(np.argmax(prices <= prices.min() + noise))
            end = first + length
            last = max(last, prices[length - 1])
            found.append((step.period, name, mw[first], mw[end], last + 0.0))
            first, charged = end, charged + last * (mw[end] - mw[first])
    return found


def curve_table(index: pd.Index, found: Sequence[Slice]) -> pd.DataFrame:
    table = pd.DataFrame(found, columns=[name for name in COLUMNS if name != "time"])
    table = table.astype({"step": np.int64, **dict.fromkeys(COLUMNS[3:], float)})
    table.insert(1, "time", index[table["step"]])
    return table


def estimated_costs(plan: Plan, steps: Sequence[Step], costs: Costs, starts: Floats) -> Floats:
    """The cost of each step's dispatch, from (K, m) controls near it.

    All are solved in one program. The policy itself is asked only where that does not settle.
    """
    problem = steps[0].problem
    tuning = steps[0].tuning
    network = problem.network
    controls = problem.controls
    imported = problem.network.layout.imported
    targets = [
        Target.of(problem, each.period, each.setpoint, *plan.power_range(each)) for each in steps
    ]
    periods = np.array([each.period for each in steps])
    setpoints = np.array([each.setpoint for each in steps])
    bounds = np.array([(each.lower, each.upper) for each in targets]).swapaxes(0, 1)

    def add(model: Model, x: Ints, flow: Flow, chosen: Ints) -> None:
        slopes = network.quantity_sensitivities(flow, np.arange(len(x)), np.full(len(x), imported))
        level = setpoints[chosen] - flow.values[:, imported] + (slopes * flow.x).sum(axis=1)
        missed = model.variables(0.0, np.inf, (len(x), 2))
        model.minimise(tuning.miss_price / 20, missed)
        model.add_eq([], level, sums=[(slopes, x), (np.array([1.0, -1.0]), missed)])
        costs.add(model, x, flow, costs.dearest)
        if problem.baseline is not None:
            here = periods[chosen]
            along = (
                np.sign(setpoints[chosen] - problem.baseline[here])[:, None]
                * controls.unit[here].real
            )
            rise, fall = (tuning.counter_price * (sign * along <= 0) for sign in (1, -1))
            price_moves(model, x, controls.plan[here], tuple(bounds[:, chosen]), rise, fall)

    usual = network.flow(periods, starts).values
    request = np.abs(setpoints - usual[:, imported])

    def met(flow: Flow, chosen: Ints) -> Bools:
        allowed = np.maximum(5e-4 * request[chosen], controls.tolerance)
        return np.abs(flow.values[:, imported] - setpoints[chosen]) <= allowed

    x, values, _, good = solve_points(
        problem, tuning, periods, bounds, starts, Goal(add, met, tuning.price_pulls)
    )
    found = costs.of_points(periods, x, values)
    before = costs.of_points(periods, starts, usual)
    found += tuning.price_margin * np.abs(found - before) * (not network.linear)
    found[~good] = [
        costs.of(plan.greedy(steps[point]).flow) for point in np.flatnonzero(~good).tolist()
    ]
    return found
