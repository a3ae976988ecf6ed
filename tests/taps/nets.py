"""A substation, and changes to it for each column of a tap and each argument of a controller."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control

from benchmarks.cases import fresh
from tests.nets import branch_off, frame, storage

HV, MV, FAR, TERTIARY = range(4)
STEPS = np.arange(-9, 10)


def _substation():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    pp.create_bus(net, 20.0)
    branch_off(net, MV, mva=30.0)
    pp.create_bus(net, 10.0)
    net.bus["min_vm_pu"] = 0.75
    net.bus["max_vm_pu"] = 1.25
    pp.create_transformer(net, HV, MV, "25 MVA 110/20 kV")
    pp.create_load(net, FAR, 8.0, 2.0)
    storage(net, FAR, 3.0, 24.0)
    return net


def built(*changes):
    """The net, and two hours in which the voltage upstream is first too high, then too low."""
    net = fresh(_substation)
    for change in changes:
        change(net)
    return net, {("ext_grid", "vm_pu"): frame({0: [1.035, 0.995]})}


def table_of(net):
    return "trafo3w" if len(net.trafo3w) else "trafo"


def cells(row=None, **columns):
    """Set columns of one transformer, or of all."""

    def change(net):
        table = net[table_of(net)]
        for column, value in columns.items():
            if row is None:
                table[column] = value
            else:
                table.loc[row, column] = value

    return change


def three_windings(net):
    net.trafo = net.trafo.iloc[:0]
    pp.create_transformer3w(net, HV, MV, TERTIARY, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w[["tap_min", "tap_max", "tap_step_percent"]] = -9, 9, 1.5
    pp.create_load(net, TERTIARY, 5.0, 1.0)


def second(net):
    """The same transformer again, in parallel."""
    name = table_of(net)
    net[name] = pd.concat([net[name], net[name].iloc[:1]], ignore_index=True)


def opened(bus, row=0):
    def change(net):
        pp.create_switch(net, bus, row, "t3" if len(net.trafo3w) else "t", closed=False)

    return change


def tabulated(ratio=1 + 0.014 * STEPS + 1e-4 * STEPS**2, *, own_ids=False):
    """Ratios, angles and impedances by step, none of them what the columns would give."""

    def change(net):
        table = net[table_of(net)]
        listing = pd.DataFrame({"step": STEPS, "voltage_ratio": ratio, "angle_deg": 0.1 * STEPS})
        for column in table.filter(regex=r"^vkr?_(.v_)?percent$"):
            listing[column] = table[column].iloc[0] * (1.1 + 0.01 * STEPS)
        ids = np.arange(len(table)) * own_ids
        listings = [listing.assign(id_characteristic=key) for key in np.unique(ids)]
        net["trafo_characteristic_table"] = pd.concat(listings, ignore_index=True)
        table["id_characteristic_table"] = pd.array(ids, "Int64")
        table["tap_dependency_table"] = True

    return change


def _place(net, arguments):
    return {"element": table_of(net), "side": "mv" if len(net.trafo3w) else "lv"} | arguments


def discrete(rows=0, low=0.99, high=1.01, **arguments):
    return lambda net: DiscreteTapControl(net, rows, low, high, **_place(net, arguments))


def continuous(rows=0, setpoint=1.0, **arguments):
    return lambda net: ContinuousTapControl(net, rows, setpoint, **_place(net, arguments))


def step_up(net):
    """The slack is on the low-voltage side."""
    net.ext_grid["bus"] = MV
    pp.create_load(net, HV, 6.0, 2.0)


def line_regulator(net):
    """Trafo 1 has so little impedance that a wrong ratio drives 60 times its rated current."""
    behind = pp.create_bus(net, 20.0, min_vm_pu=0.75, max_vm_pu=1.25)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_min": -16, "tap_max": 16, "tap_pos": 0}
    tap |= {"tap_step_percent": 0.625, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, FAR, behind, 15, 20, 20, 0.05, 0.1, 0, 0, **tap)
    net.load["bus"] = net.storage["bus"] = behind


def in_pandapower(net, dispatch):
    """The solved net of each period, with its controllers starting from the period before."""
    net = deepcopy(net)
    for step in range(len(dispatch.setpoints_mw)):
        last = {name: net[name]["tap_pos"].copy() for name in ("trafo", "trafo3w")}
        dispatch.apply(net, step)
        if len(net.controller):
            for name, position in last.items():
                net[name]["tap_pos"] = position
        run_control(net, numba=False, init="results" if len(net.res_bus) else "auto")
        yield net
