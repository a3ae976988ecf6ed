"""What requests cost: a period's curve, from real dispatches or from many points solved at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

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
_PRICE_NOISE = 2e-3  # a price that falls by less is raised, not joined to the last
_DISPATCH_MARGIN = 2e-3  # of the cost: a real dispatch stops this short of the optimum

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
    search = step.search(replace(target, leeway=(high - low) / 2))
    flow = search.cheapest(step.edge_points[:, step.period].mean(axis=0), costs)
    return float(np.clip(problem.network.imports(flow)[0], low, high))


def requests(step: Step, reach: Floats, steps: int) -> Floats:
    """(2, steps) signed MW up to the (2) `reach` down and up; 0 where that is next to nothing."""
    controls = step.problem.controls
    least = max(_LEAST_PRICED * controls.span, 10 * controls.tolerance)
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
            noise = _PRICE_NOISE * abs(prices.min()) + 1e-9
            length = 1 + int(np.argmax(prices <= prices.min() + noise))
            end = first + length
            last = max(last, prices[length - 1])
            found.append((step.period, name, mw[first], mw[end], last + 0.0))
            charged += last * (mw[end] - mw[first])
            first = end
    return found


def curve_table(index: pd.Index, found: Sequence[Slice]) -> pd.DataFrame:
    table = pd.DataFrame(found, columns=[name for name in COLUMNS if name != "time"])
    table = table.astype({"step": np.int64, **dict.fromkeys(COLUMNS[3:], float)})
    table.insert(1, "time", index[table["step"]])
    return table


class _CheapestForSetpoints(Goal):
    """The dispatch's own objective, for many setpoints and only as exactly as a price needs."""

    _WEIGHTS = (1e-4, 1e-4, 1e-2, 0.3, 3.0, 10.0)  # proximal ones; they grow, to come to rest
    most_iterations = len(_WEIGHTS)
    setpoints: Floats

    def __init__(self, targets: Sequence[Target], costs: Costs, requests_mw: Floats) -> None:
        self.setpoints = np.array([target.setpoint for target in targets])
        self._directions = np.array([target.direction for target in targets], float)
        self._costs = costs
        self._requests_mw = requests_mw

    def add(self, program: PointProgram) -> None:
        model = program.model
        add_setpoints(program, self.setpoints[program.points], MISS_PRICE / 20)
        rows, _ = program.add_cuts(program.cuts.cuts.of_grid)
        model.add_slack(rows, MISS_PRICE / 10)
        self._costs.add(model, program.x, program.flow, self._costs.dearest)
        if np.isfinite(self._directions).all():
            price_counter_moves(program, self._directions[program.points])
        weight = self._WEIGHTS[program.count] / model.problem.controls.sizes
        model.minimise(0.0, program.x, quadratic=weight, centre=program.flow.x)

    def is_finished(self, program: PointProgram, solution: Solution, flow: Flow) -> Bools:
        network = program.model.network
        miss = np.abs(network.imports(flow) - self.setpoints[program.points])
        allowed = np.maximum(5e-4 * self._requests_mw[program.points], network.controls.tolerance)
        has_seen_losses = network.linear or program.count > 0
        return network.keeps_limits(flow, ALLOWANCE) & (miss <= allowed) & has_seen_losses


def estimated_costs(plan: Plan, steps: Sequence[Step], costs: Costs, starts: Floats) -> Floats:
    """The cost of each step's dispatch, from (K, m) controls near it.

    All are solved in one program. The policy itself is asked only where that does not settle.
    """
    problem = steps[0].problem
    network = problem.network
    targets = [plan.target(step, *plan.power_range(step)) for step in steps]
    periods = np.array([step.period for step in steps])
    bounds = np.array([(target.lower, target.upper) for target in targets]).swapaxes(0, 1)
    usual = network.flow(periods, starts)
    requests_mw = np.abs([step.setpoint for step in steps] - network.imports(usual))

    points = SinglePoints(problem, steps[0].tuning, periods, bounds)
    goal = _CheapestForSetpoints(targets, costs, requests_mw)
    flow, is_finished = points.run(goal, points.flow_at(starts))
    found = costs.of_points(flow)
    if not network.linear:
        found += _DISPATCH_MARGIN * np.abs(found - costs.of_points(usual))
    for point in np.flatnonzero(~is_finished).tolist():
        found[point] = costs.of(plan.greedy(steps[point]).flow)
    return found
