"""Nets for the reader's tests."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.cases import fresh

TIMES = pd.date_range("2026-06-01", periods=3, freq="15min")
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def frame(columns, index=TIMES):
    return pd.DataFrame(columns, index=index)


def _feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0, index=[2, 5, 9])
    pp.create_ext_grid(net, 2, index=1)
    pp.create_line(net, 2, 5, 1.0, CABLE, index=3)
    pp.create_line(net, 5, 9, 2.0, CABLE, index=6)
    pp.create_load(net, 5, 0.4, 0.1, scaling=0.5, index=4)
    pp.create_load(net, 9, 0.2, 0.1, controllable=True, min_p_mw=0.1, max_p_mw=0.3, index=8)
    pp.create_sgen(net, 9, 0.5, controllable=True, index=7)
    pp.create_storage(net, 9, 0.0, 2.0, sn_mva=1.0, soc_percent=50.0, controllable=True, index=11)
    return net


def feeder():
    """Three buses with gaps in every index: a fixed and a flexible load, an sgen, a storage."""
    return fresh(_feeder)


def _zoo():
    net = pp.create_empty_network(sn_mva=7.0, f_hz=60.0)
    pp.create_buses(net, 2, 110.0, index=[40, 3])
    pp.create_buses(net, 9, 20.0, index=[10, 11, 12, 13, 14, 15, 16, 17, 18])
    pp.create_bus(net, 10.0, index=25)
    pp.create_bus(net, 0.4, index=30)
    net.bus.loc[17, "in_service"] = False
    pp.create_ext_grid(net, 40, vm_pu=1.02, va_degree=10.0, index=2)
    pp.create_line(net, 40, 3, 9.0, "149-AL1/24-ST1A 110.0", index=20)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", tap_pos=-2, parallel=2, df=0.9, index=5)
    pp.create_transformer(net, 12, 30, "0.4 MVA 20/0.4 kV", max_loading_percent=80.0, index=1)
    net.trafo.loc[1, ["vn_hv_kv", "vn_lv_kv"]] = 20.5, 0.42
    pp.create_transformer3w(net, 3, 15, 25, "63/25/38 MVA 110/20/10 kV", tap_pos=1, index=4)
    net.trafo3w[["shift_lv_degree", "vn_mv_kv"]] = 150.0, 21.0
    pp.create_line(net, 10, 11, 2.0, CABLE, parallel=2, df=0.8, max_loading_percent=70.0, index=1)
    for index, ends in {2: (11, 12), 4: (12, 10), 7: (10, 14), 8: (12, 17), 9: (10, 18)}.items():
        pp.create_line(net, *ends, 1.5, CABLE, index=index)
    net.line.loc[9, "in_service"] = False
    net.line.loc[2, "g_us_per_km"] = 3.0
    pp.create_switch(net, 12, 13, "b", index=3)
    pp.create_switch(net, 13, 14, "b", z_ohm=0.2, in_ka=0.1, index=6)
    pp.create_switch(net, 14, 7, "l", closed=False, index=9)
    pp.create_impedance(net, 15, 16, 0.01, 0.02, 5.0, 0.012, 0.025, bf_pu=0.01, gt_pu=0.002)
    pp.create_shunt(net, 11, -0.3, p_mw=0.01, step=2, max_step=3, vn_kv=21.0)
    pp.create_ward(net, 13, 0.1, 0.05, 0.02, 0.03)
    pp.create_xward(net, 25, 0.2, 0.1, 0.05, 0.02, 0.5, 3.0, 1.01, index=3)
    pp.create_motor(net, 16, 0.3, 0.85, efficiency_percent=93.0, loading_percent=70.0, scaling=0.9)
    pp.create_asymmetric_load(net, 30, 0.01, 0.02, 0.03, 0.004, 0.0, 0.002, scaling=1.5)
    pp.create_asymmetric_sgen(net, 30, p_b_mw=0.015, q_c_mvar=0.001)
    pp.create_loads(net, [14, 25, 17, 18, 30], [1, 2, 3, 4, 0.1], 0.05, scaling=0.8)
    pp.create_load(net, 11, 9.0, in_service=False)
    pp.create_load(net, 12, 0.5, 0.1, controllable=True, min_p_mw=0.2, max_p_mw=0.6)
    pp.create_sgen(net, 13, 0.7, 0.1, scaling=0.5, index=3)
    pp.create_sgen(net, 16, 0.4, -0.1, controllable=True, index=1)
    pp.create_gen(net, 11, 1.0, 1.04, scaling=0.5, controllable=False, index=2)
    pp.create_gen(net, 16, 0.6, 1.05, controllable=True, min_q_mvar=-9.0, max_q_mvar=8.0, index=6)
    pp.create_storage(net, 14, 0.2, 1.0, soc_percent=10.0, index=5)
    pp.create_storage(net, 11, -0.1, 2.0, sn_mva=1.0, soc_percent=50.0, controllable=True, index=2)
    return net


def zoo():
    """A meshed net with one of every element that can be modelled."""
    return fresh(_zoo)


def snapshot(data):
    """Copy a net or its profiles, to show later that they are unchanged."""
    return deepcopy(data)


def assert_unchanged(now, before):
    if not isinstance(before, dict):
        return
    assert list(now) == list(before)
    for key, value in before.items():
        if isinstance(value, pd.DataFrame) and key != "controller":
            assert now[key].equals(value), key
        elif isinstance(value, dict | float | str | None) and not str(key).startswith("_"):
            assert now[key] == value, key


def assert_same_case(first, second):
    """Compare two cases, or any of their parts, exactly."""
    if hasattr(first, "__dataclass_fields__"):
        first = vars(first)
        second = vars(second)
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same_case(first[key], second[key])
    elif isinstance(first, tuple):
        for one, other in zip(first, second, strict=True):
            assert_same_case(one, other)
    elif isinstance(first, pd.DataFrame | pd.Index):
        assert first.equals(second)
    elif hasattr(first, "toarray"):
        np.testing.assert_array_equal(first.toarray(), second.toarray())
    else:
        np.testing.assert_array_equal(first, second)


def places(error):
    """List the table, indices and column of each fault."""
    return [(fault.table, fault.indices, fault.column) for fault in error.value.faults]
