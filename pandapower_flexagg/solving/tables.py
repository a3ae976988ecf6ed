"""The tables of a `Flexibility`, and a schedule as a `Dispatch`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..algorithms.dispatch_step import Decision
from ..core.arrays import Floats
from ..core.case import Case
from ..core.inputs import Inputs
from ..formulation.costs import Costs
from ..formulation.problem import Problem
from ..formulation.tariff import Tariff
from ..methods.base import Plan
from ..network.composing import regulated
from ..network.tap_control import settled_along
from ..results.dispatch import Dispatch
from ..results.history import Presenter, Record


def band_table(case: Case, edges: Floats, baseline: Floats | None) -> pd.DataFrame:
    """`Flexibility.band`. Edges that cross, or miss the baseline, by rounding are put right."""
    p_min = edges[0]
    p_max = edges.max(axis=0)
    if baseline is None:
        return pd.DataFrame({"p_min_mw": p_min, "p_max_mw": p_max}, case.index)
    p_min = np.minimum(p_min, baseline)
    p_max = np.maximum(p_max, baseline)
    columns = {
        "p_min_mw": p_min,
        "p_max_mw": p_max,
        "p_base_mw": baseline,
        "up_mw": p_max - baseline,
        "down_mw": baseline - p_min,
    }
    return pd.DataFrame(columns, case.index)


def soc_range(problem: Problem, plan: Plan) -> pd.DataFrame:
    """The least and the most state of charge of each storage, at each period's end."""
    case = problem.case
    rows = [element.row for element in case.storage_elements]
    boxes = np.stack([plan.low[1:], plan.high[1:]], axis=1)
    energies = boxes - problem.storage.drained[1:, None]
    percent = 100 * energies / np.maximum(case.storages.capacity, 1e-300)
    columns = pd.MultiIndex.from_product([["min_soc_percent", "max_soc_percent"], rows])
    return pd.DataFrame(percent.reshape(case.periods, -1), case.index, columns)


def as_dispatch(
    problem: Problem, network_name: str, inputs: Inputs, x: Floats, tariff: Tariff | None = None
) -> Dispatch:
    """(T, m) controls under the forecast, with the positions that the tap controllers take.

    The problem is one without disturbances. With a `tariff`, the cost includes the import's.
    """
    case = problem.case
    network = problem.network.intact
    if case.taps is not None and regulated(case, network_name):
        taps = replace(case.taps, position=settled_along(network, x))
        case = replace(case, taps=taps)
        network = network.under(case, network.controls)
    problem = replace(problem, network=network)
    storage = problem.storage
    flow = network.flow_along(x)
    imports = network.imports(flow)
    costs = Costs(network, import_priced=tariff is not None and tariff.prices is not None)
    bill = np.zeros(case.periods) if tariff is None else tariff.bill(imports, case.hours)
    power = x[:, : storage.count]
    _, most_energy = storage.widest_boxes(power, power)
    records = []
    energy = storage.start
    for t in range(case.periods):
        kept = storage.retention * energy
        decision = Decision.of(storage, flow[[t]], kept, most_energy[t + 1])
        record = Record.of(
            problem, costs, setpoint=float(imports[t]), energy=energy, decision=decision
        )
        records.append(replace(record, cost=record.cost + bill[t]))
        energy = record.end_mwh + storage.drained[t + 1]
    presenter = Presenter(case, inputs, convex_storage=storage.name == "convex")
    return replace(presenter.dispatch(records, 0), _scheduled=True)
