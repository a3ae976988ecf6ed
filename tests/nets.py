"""Small nets, and the check that a band's edges are delivered."""

from copy import copy

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_flexagg as fa
from benchmarks.cases import fresh

NETWORKS = ("ac", "socp", "lindistflow", "dc")
HOURS = pd.date_range("2026-06-01", periods=3, freq="h")


def frame(columns, index=None):
    length = len(next(iter(columns.values())))
    index = pd.date_range("2026-06-01", periods=length, freq="h") if index is None else index
    return pd.DataFrame(columns, index=index, dtype=float)


def _busbar():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    return net


def busbar():
    return fresh(_busbar)


def line(net, start, end, *, r=1.0, x=1.0, mva=50.0):
    """Add a line of `r` and `x` ohms, rated `mva` at nominal voltage."""
    rating = mva / (net.bus.vn_kv[start] * 3**0.5)
    return pp.create_line_from_parameters(net, start, end, 1.0, r, x, 0.0, rating)


def branch_off(net, start, **parameters):
    bus = pp.create_bus(net, net.bus.vn_kv[start])
    line(net, start, bus, **parameters)
    return bus


def storage(net, bus, mw=1.0, mwh=2.0, soc=50.0, efficiency=100.0, **columns):
    columns = {"controllable": True, "min_p_mw": -mw, "max_p_mw": mw, "p_mw": 0.0} | columns
    return pp.create_storage(
        net,
        bus,
        max_e_mwh=mwh,
        soc_percent=soc,
        charge_efficiency_percent=efficiency,
        discharge_efficiency_percent=efficiency,
        **columns,
    )


def sgen(net, bus, mw=1.0, **columns):
    columns = {"controllable": True, "min_p_mw": 0.0, "max_p_mw": mw, "p_mw": mw} | columns
    return pp.create_sgen(net, bus, **columns)


def _feeder(size=1.0, vn_kv=20.0):
    net = busbar()
    ohm = (vn_kv / 20) ** 2 / size
    net.bus["vn_kv"] = vn_kv
    for start, mva in enumerate((6.0, 4.0, 2.0)):
        branch_off(net, start, r=1.5 * ohm, x=2.0 * ohm, mva=mva * size)
    net.bus["min_vm_pu"] = 0.965
    net.bus["max_vm_pu"] = 1.02
    pp.create_load(net, 1, size, 0.3 * size)
    limits = {"min_p_mw": 0.3 * size, "max_p_mw": 0.8 * size}
    pp.create_load(net, 2, 0.5 * size, 0.1 * size, controllable=True, **limits)
    sgen(net, 3, 1.5 * size)
    storage(net, 2, 1.5 * size, 4 * size, 30.0, 95.0)
    storage(net, 3, 1.5 * size, 5 * size, 60.0, 90.0)
    return net


def feeder(size=1.0, vn_kv=20.0):
    """Four buses in a row, three hours. Voltages and the last line hold two storages back."""
    net = fresh(_feeder) if (size, vn_kv) == (1.0, 20.0) else _feeder(size, vn_kv)
    profiles = {
        ("load", "p_mw"): size * frame({0: [1.0, 0.4, 1.6]}),
        ("sgen", "p_mw"): size * frame({0: [0.2, 1.5, 0.7]}),
    }
    return net, profiles


def scratch_copy(net):
    """For a power flow: it shares the empty tables, which are most of the work of a deep copy."""
    twin = copy(net)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and (len(table) or name.startswith("res_")):
            twin[name] = table.copy()
    return twin


def zigzag(flex, first=0):
    """Setpoints that alternate between the edges, from the lower (0) or the upper one (1)."""
    edges = flex.band[["p_min_mw", "p_max_mw"]].to_numpy()
    steps = np.arange(len(edges))
    return edges[steps, (steps + first) % 2]


def width(flex):
    return (flex.band.p_max_mw - flex.band.p_min_mw).to_numpy()


def assert_valid(net, dispatch):
    report = fa.validate(net, dispatch)
    assert report.ok, report.violations.to_string()
    return report


def assert_same_dispatch(first, second, atol=1e-9):
    assert first.profiles.keys() == second.profiles.keys()
    for key, table in first.profiles.items():
        pd.testing.assert_frame_equal(
            table, second.profiles[key], rtol=0, atol=atol, check_freq=False
        )
    assert abs(first.cost - second.cost) <= 1e3 * atol


def deliver(net, profiles=None, **options):
    """Aggregate, and check the dispatch of both edges: with losses in runpp, else in rundcpp."""
    flex = fa.aggregate(net, profiles, **options)
    for first in (0, 1) if len(flex.band) == 1 else (0,):
        asked = zigzag(flex, first)
        dispatch = fa.disaggregate(net, flex, asked)
        # The checks below judge the dispatch by its own setpoints.
        np.testing.assert_allclose(dispatch.setpoints_mw, asked, rtol=0, atol=1e-9)
        if flex.network in ("ac", "socp"):
            assert_valid(net, dispatch)
        elif flex.network == "dc":
            _assert_dc_import(net, dispatch, options.get("ext_grid", net.ext_grid.index))
        else:
            found = fa.validate(net, dispatch).violations
            assert found[found.table.isin(["storage", "load", "sgen"])].empty
    return flex


def _assert_dc_import(net, dispatch, ext_grid):
    net = scratch_copy(net)
    for step in range(len(dispatch.setpoints_mw))[:2]:
        dispatch.apply(net, step)
        pp.rundcpp(net)
        imported = net.res_ext_grid.p_mw[np.atleast_1d(ext_grid)].sum()
        assert abs(imported - dispatch.setpoints_mw.iloc[step]) < 1e-4
        assert not (net.res_line.loading_percent > 100.1).any()
