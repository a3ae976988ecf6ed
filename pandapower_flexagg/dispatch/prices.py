"""What requests cost: a period's curve, from real dispatches or from many points solved at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Step
from ..algorithms.setpoints import MISS_PRICE, Target, add_setpoints, price_counter_moves
from ..algorithms.single_points import Goal, PointProgram, SinglePoints
from ..algorithms.tolerances import ALLOWANCE
from ..core.arrays import Bools, Floats
from ..errors import InputError
from ..formulation.costs import Costs
from ..lp.program import Solution
from ..methods.base import Plan
from ..network.base import Flow, Network

_LEAST_PRICED = 1e-4  # of the span: a dispatch's own miss would price a narrower side
_LEAST_PRICED_TOLERANCES = 10.0  # the same, on a grid whose span is small
_PRICE_NOISE = 2e-3  # a price that falls by less is raised, not joined to the last
_LEAST_PRICE_NOISE = 1e-9  # per MWh, for prices around zero
_DISPATCH_MARGIN = 2e-3  # of the cost: a real dispatch stops this short of the optimum
_MOST_MISS = 5e-4  # of a request: its price is then off by no more than that share

COLUMNS = ("step", "time", "direction", "from_mw", "to_mw", "eur_per_mwh")


class Slice(NamedTuple):
    """A range of requests in one period and direction, with one marginal price."""

    step: int
    direction: str
    from_mw: float
    to_mw: float
    eur_per_mwh: float


def device_costs(network: Network) -> Costs:
    """The devices' costs alone: the import's price is the transmission operator's business."""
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
    floor, ceiling = plan.power_range(step)
    middle = Target.of(problem, step.period, (low + high) / 2, floor, ceiling)
    half_width = (high - low) / 2
    anywhere_in_band = replace(middle, leeway=(half_width, half_width))
    start = step.edge_points[:, step.period].mean(axis=0)
    flow = step.search(anywhere_in_band).cheapest(start, costs)
    return float(np.clip(problem.network.imports(flow)[0], low, high))


def requests(step: Step, largest: Floats, steps: int) -> Floats:
    """(2, steps) signed MW up to the (2) `largest` down and up; 0 where that is next to nothing."""
    controls = step.problem.controls
    least = max(_LEAST_PRICED * controls.span, _LEAST_PRICED_TOLERANCES * controls.tolerance)
    priced = np.where(largest > least, largest, 0.0)
    shares = np.linspace(0, 1, steps + 1)[1:]
    return np.outer(priced * [-1, 1], shares)


def slices(step: Step, requests_mw: Floats, extra_cost: Floats) -> list[Slice]:
    """A period's curve, from (2, steps) requests and what each adds to the period's cost."""
    per_hour = extra_cost / step.problem.case.hours
    found = list[Slice]()
    for side, direction in enumerate(("down", "up")):
        sizes = np.abs(requests_mw[side])
        if sizes[-1]:
            found += _lower_hull(step.period, direction, sizes, per_hour[side])
    return found


def _lower_hull(period: int, direction: str, sizes: Floats, per_hour: Floats) -> list[Slice]:
    """The lower convex hull of the costs, so that the curve is exact at its own breakpoints."""
    mw = np.r_[0, sizes]
    cost = np.r_[0, per_hour]
    found = []
    start = 0
    cost_at_start = 0.0
    price = -np.inf
    while start < len(sizes):
        # The slice ends at the first point to which the average price is lowest.
        averages = (cost[start + 1 :] - cost_at_start) / (mw[start + 1 :] - mw[start])
        noise = _PRICE_NOISE * abs(averages.min()) + _LEAST_PRICE_NOISE
        cheapest = int(np.argmax(averages <= averages.min() + noise))
        end = start + 1 + cheapest
        price = max(price, averages[cheapest]) + 0.0  # adding 0 turns -0.0 into 0.0
        found.append(Slice(period, direction, from_mw=mw[start], to_mw=mw[end], eur_per_mwh=price))
        cost_at_start += price * (mw[end] - mw[start])
        start = end
    return found


def curve_table(index: pd.Index, found: Sequence[Slice]) -> pd.DataFrame:
    """The slices with the `COLUMNS`, and their times from the band's `index`."""
    table = pd.DataFrame(found, columns=list(Slice._fields))
    table = table.astype({"step": np.int64, "from_mw": float, "to_mw": float, "eur_per_mwh": float})
    table.insert(1, "time", index[table["step"]])
    return table


class _CheapestForSetpoints(Goal):
    """The dispatch's own objective, for many setpoints and only as exactly as a price needs."""

    _WEIGHTS = (1e-4, 1e-4, 1e-2, 0.3, 3.0, 10.0)  # proximal ones; they grow, to come to rest
    _SETPOINT_PRICE = MISS_PRICE / 20
    _LIMIT_PRICE = MISS_PRICE / 10  # higher, so that a setpoint gives way before a limit does
    most_iterations = len(_WEIGHTS)
    setpoints: Floats

    def __init__(self, targets: Sequence[Target], costs: Costs, requests_mw: Floats) -> None:
        self.setpoints = np.array([target.setpoint for target in targets])
        self._directions = np.array([target.direction for target in targets], float)
        self._costs = costs
        self._requests_mw = requests_mw

    def add(self, program: PointProgram) -> None:
        model = program.model
        add_setpoints(program, self.setpoints[program.points], self._SETPOINT_PRICE)
        rows, _ = program.add_cuts(program.cuts.cuts.of_grid)
        model.add_slack(rows, self._LIMIT_PRICE)
        self._costs.add(model, program.x, program.flow, self._costs.dearest)
        if np.isfinite(self._directions).all():
            price_counter_moves(program, self._directions[program.points])
        weight = self._WEIGHTS[program.count] / model.problem.controls.sizes
        model.minimise(0.0, program.x, quadratic=weight, centre=program.flow.x)

    def is_finished(self, program: PointProgram, solution: Solution, flow: Flow) -> Bools:
        network = program.model.network
        miss = np.abs(network.imports(flow) - self.setpoints[program.points])
        request = self._requests_mw[program.points]
        allowed = np.maximum(_MOST_MISS * request, network.controls.tolerance)
        has_seen_losses = network.linear or program.count > 0
        return network.keeps_limits(flow, ALLOWANCE) & (miss <= allowed) & has_seen_losses


def estimated_costs(plan: Plan, steps: Sequence[Step], costs: Costs, starts: Floats) -> Floats:
    """The cost of each step's dispatch, from the (K, m) controls without its request.

    All are solved in one program. The policy itself is asked only where that does not settle.
    """
    problem = steps[0].problem
    network = problem.network
    targets = [plan.target(step, *plan.power_range(step)) for step in steps]
    periods = np.array([step.period for step in steps])
    bounds = np.array([(target.lower, target.upper) for target in targets]).swapaxes(0, 1)
    setpoints = np.array([step.setpoint for step in steps])
    unrequested = network.flow(periods, starts)
    requests_mw = np.abs(setpoints - network.imports(unrequested))

    points = SinglePoints(problem, steps[0].tuning, periods, bounds)
    goal = _CheapestForSetpoints(targets, costs, requests_mw)
    flow, is_finished = points.run(goal, points.flow_at(starts))
    found = costs.of_points(flow)
    if not network.linear:
        found += _DISPATCH_MARGIN * np.abs(found - costs.of_points(unrequested))
    for point in np.flatnonzero(~is_finished).tolist():
        found[point] = costs.of(plan.greedy(steps[point]).flow)
    return found
