"""A small feeder, and dispatches of it that are worked out here, without the package."""

import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.cases import fresh
from pandapower_flexagg.adapter.reader import read_case, record_inputs
from pandapower_flexagg.results.dispatch import Dispatch
from tests.nets import scratch_copy

INDEX = pd.date_range("2016-06-01", periods=3, freq="30min", tz="Europe/Berlin")
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def feeder():
    net = fresh(pp.create_empty_network)
    pp.create_bus(net, 110.0, index=0)
    pp.create_buses(net, 2, 20.0, index=[4, 7])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 4, "25 MVA 110/20 kV")
    pp.create_line(net, 4, 7, 5.0, CABLE, index=2)
    pp.create_load(net, 7, 2.0, 0.6, scaling=0.5, index=1)
    pp.create_load(net, 4, 1.0, 0.2, controllable=True, min_p_mw=0.5, max_p_mw=1.5, index=3)
    pp.create_sgen(net, 7, 0.8, controllable=True, sn_mva=1.0, min_q_mvar=-0.7, max_q_mvar=0.7)
    limits = {"min_p_mw": -1.0, "max_p_mw": 1.0, "min_e_mwh": 0.2}
    pp.create_storage(net, 7, 0.0, 2.0, soc_percent=50.0, controllable=True, index=6, **limits)
    net.storage["charge_efficiency_percent"] = 90.0
    net.storage["discharge_efficiency_percent"] = 80.0
    profiles = {
        ("load", "p_mw"): pd.DataFrame({1: [2.0, 4.0, 6.0]}, INDEX),
        ("ext_grid", "vm_pu"): pd.DataFrame({0: [1.0, 1.0, 1.02]}, INDEX),
    }
    return net, profiles


def plain_flows(net, profiles, powers):
    """Yield the net after a plain runpp of each period, started from scratch."""
    for step in range(len(powers["load", "p_mw"])):
        twin = scratch_copy(net)
        for (table, column), frame in {**profiles, **powers}.items():
            if column in ("p_mw", "q_mvar", "vm_pu") and frame.size:
                twin[table].loc[frame.columns, column] = frame.iloc[step]
                twin[table]["scaling"] = 1.0
        pp.runpp(twin, numba=False)
        yield twin


def dispatch_of(net, profiles, changes=None, ext_grid=None, solve=True):
    """The schedule with `{(table, column, element): values}` changed, and its true import."""
    case = read_case(net, profiles, ext_grid=ext_grid)
    inputs = record_inputs(net, profiles, case)
    powers = {key: frame.copy() for key, frame in case.schedule.items()}
    for (table, column, element), values in (changes or {}).items():
        powers.setdefault((table, column), powers[table, "p_mw"] * 0)[element] = values
    flows = plain_flows(net, profiles, powers) if solve else []
    imports = [flow.res_ext_grid.p_mw[list(inputs.ext_grids)].sum() for flow in flows]
    starts = powers["storage", "soc_percent"].shift(1).fillna(net.storage.soc_percent)
    setpoints = pd.Series(imports if solve else np.zeros(case.periods), case.index)
    return Dispatch(powers, setpoints, 0.0, inputs, 0, starts)


def storage_plan(p_mw, soc_percent):
    return {("storage", "p_mw", 6): p_mw, ("storage", "soc_percent", 6): soc_percent}


def found(report):
    columns = report.violations[["step", "table", "element", "quantity"]]
    return set(columns.itertuples(index=False, name=None))
