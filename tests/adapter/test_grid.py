"""The case's grid against pandapower's own power flow."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from benchmarks.cases import fresh
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.adapter.tables.copying import working_copy
from pandapower_flexagg.core.case import Element
from tests.adapter.nets import (
    CABLE,
    assert_same_case,
    assert_unchanged,
    feeder,
    frame,
    snapshot,
    zoo,
)


def solve(case):
    """Find the voltages from the case alone, by Newton's method with every device on schedule."""
    grid = case.grid
    devices = case.devices
    slacks = case.slacks
    held = case.regulators
    demand = case.fixed_demand[0].copy()
    np.add.at(
        demand, devices.node, devices.sign * (devices.p_baseline[0] + 1j * devices.q_baseline[0])
    )
    vm = np.ones(len(demand))
    va = grid.no_load_angle.copy()
    y = grid.y_bus.toarray()
    vm[held.node] = held.vm[0]
    vm[slacks.node] = slacks.vm[0]
    turning = np.setdiff1d(np.arange(len(vm)), slacks.node)
    free = np.concatenate([turning, len(vm) + np.setdiff1d(turning, held.node)])
    for _ in range(12):
        v = vm * np.exp(1j * va)
        own = np.diag(v * np.conj(y @ v))
        coupled = v[:, None] * np.conj(y * v)
        slopes = np.hstack([1j * (own - coupled), (own + coupled) / vm])
        miss = np.diag(own) + demand
        step = np.zeros(2 * len(vm))
        step[free] = np.linalg.solve(
            np.vstack([slopes.real, slopes.imag])[np.ix_(free, free)],
            np.append(miss.real, miss.imag)[free],
        )
        va = va - step[: len(vm)]
        vm = vm - step[len(vm) :]
    return v, miss[slacks.node]


def assert_matches_runpp(net, **options):
    before = snapshot(net)
    case = read_case(net, **options)
    assert_unchanged(net, before)
    grid = case.grid
    v, imports = solve(case)
    pp.runpp(net, voltage_depend_loads=False, numba=False, tolerance_mva=1e-10)

    for node, (table, row) in enumerate(grid.buses):
        if table == "bus":
            vm, va = net.res_bus.loc[row, ["vm_pu", "va_degree"]]
            assert v[node] == pytest.approx(vm * np.exp(1j * np.deg2rad(va)), abs=1e-8)
    for (table, row), power in zip(case.slacks.elements, imports, strict=True):
        assert power.real == pytest.approx(net[f"res_{table}"].p_mw[row], abs=1e-6)
    share = np.maximum(abs(grid.y_from @ v) / grid.rating_from, abs(grid.y_to @ v) / grid.rating_to)
    loadings = {}
    for branch, loading in zip(grid.branches, share * grid.max_loading_percent, strict=True):
        loadings[branch] = max(loading, loadings.get(branch, 0))
    for (table, row), loading in loadings.items():
        expected = net[f"res_{table}"].get("loading_percent", {row: 0})[row]
        assert loading == pytest.approx(expected, abs=1e-5)
    return case


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi", "switch_rx_ratio": 0.5, "trafo3w_losses": "star"},
        {"neglect_open_switch_branches": True, "consider_line_temperature": True},
        {"calculate_voltage_angles": False, "init": "results"},
    ],
)
def test_every_kind_of_element_gives_runpps_result(options):
    net = zoo()
    net.line[["temperature_degree_celsius", "alpha"]] = 70.0, 0.005
    pp.set_user_pf_options(net, **options)
    case = assert_matches_runpp(net)
    kinds = {"line", "trafo", "trafo3w", "impedance", "xward", "switch"}
    assert {branch.table for branch in case.grid.branches} == kinds


def test_open_transformer_switches_and_unused_tables():
    net = zoo()
    pp.create_switch(net, 30, 1, "t", closed=False)
    pp.create_switch(net, 25, 4, "t3", closed=False)
    pp.create_dcline(net, 10, 15, 1.0, 1.0, 0.0, 1.0, 1.0, in_service=False)
    pp.create_svc(net, 10, 1.0, -10.0, 1.0, 145.0, in_service=False)
    assert Element("bus", 30) not in assert_matches_runpp(net).grid.buses


def test_tap_dependent_impedance():
    net = zoo()
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [-2, 0], "voltage_ratio": [0.96, 1.0], "angle_deg": 0.0}
    ).assign(vk_percent=[14.0, 12.0], vkr_percent=0.3)
    net.trafo["tap_dependency_table"] = [True, False]
    net.trafo["id_characteristic_table"] = pd.array([0, None], "Int64")
    assert_matches_runpp(net)


@pytest.mark.parametrize("maker", [pn.case5, pn.case14, pn.example_multivoltage])
def test_pandapowers_own_nets(maker):
    assert_matches_runpp(fresh(maker))


def test_branch_parameters_rebuild_the_matrices():
    net = zoo()
    net.impedance[["rtf_pu", "xtf_pu"]] = net.impedance[["rft_pu", "xft_pu"]]
    grid = read_case(net).grid
    v = np.random.default_rng(0).normal(size=(len(grid.buses), 2)) @ [1, 1j]
    behind_tap = v[grid.from_node] / grid.ratio
    far = v[grid.to_node]
    series = (behind_tap - far) / grid.impedance
    sent = (series + grid.shunt_from * behind_tap) / grid.ratio.conj()
    received = grid.shunt_to * far - series
    injected = grid.shunt * v
    np.add.at(injected, grid.from_node, sent)
    np.add.at(injected, grid.to_node, received)
    for matrix, current in ((grid.y_from, sent), (grid.y_to, received), (grid.y_bus, injected)):
        np.testing.assert_allclose(matrix @ v, current, rtol=1e-9)


def test_nodes_have_names_limits_and_angles():
    net = zoo()
    net.bus.loc[[12, 13], ["min_vm_pu", "max_vm_pu"]] = [[0.95, 1.08], [0.92, 1.04]]
    grid = read_case(net).grid
    limits = dict(zip(grid.buses, zip(grid.vm_min, grid.vm_max, strict=True), strict=True))
    assert limits["bus", 12] == (0.95, 1.04)
    assert limits["bus", 10] == (0.9, 1.1)
    for owner in (("line", 7), ("line", 8), ("trafo3w", 4), ("xward", 3)):
        assert limits[owner] == (-np.inf, np.inf)
    assert not {("bus", 13), ("bus", 17), ("bus", 18)} & set(limits)
    angles = dict(zip(grid.buses, np.rad2deg(grid.no_load_angle), strict=True))
    assert [angles["bus", bus] for bus in (3, 10, 30, 25)] == pytest.approx([10, -140, -290, -140])


def test_absent_ratings():
    net = feeder()
    net.line["max_loading_percent"] = [0.0, np.nan]
    net.line.loc[6, "max_i_ka"] = np.nan
    grid = read_case(net).grid
    assert grid.max_loading_percent.tolist() == [100, 100]
    assert grid.rating_from == pytest.approx([3**0.5 * 20 * 0.252, np.inf])


def test_a_single_bus():
    net = feeder()
    net.line = net.line.iloc[:0]
    net.bus = net.bus.loc[[2]]
    for table in ("load", "sgen", "storage"):
        net[table]["bus"] = 2
    case = read_case(net)
    assert case.grid.y_from.shape == (0, 1)
    assert case.fixed_demand.tolist() == [[0.2 + 0.05j]]


def test_no_power_flow_is_needed():
    net = feeder()
    net.load.loc[4, ["p_mw", "q_mvar"]] = np.nan, 1e6
    case = read_case(net, {("load", "p_mw"): frame({4: [1, 2, 3]})})
    assert_same_case(case.grid, read_case(feeder()).grid)
    assert case.fixed_demand[:, 1].real.tolist() == [0.5, 1.0, 1.5]


def two_islands():
    net = feeder()
    pp.create_buses(net, 2, 20.0, index=[0, 1])
    pp.create_ext_grid(net, 0, index=4)
    pp.create_line(net, 0, 1, 1.0, CABLE)
    pp.create_sgen(net, 1, 0.3, controllable=True, index=0)
    pp.create_poly_cost(net, 4, "ext_grid", 5.0)
    return net


def test_only_the_chosen_islands_are_kept():
    case = assert_matches_runpp(two_islands(), ext_grid=1)
    assert [bus.row for bus in case.grid.buses] == [2, 5, 9]
    assert case.slacks.elements == (("ext_grid", 1),)
    assert ("sgen", 0) not in case.devices.elements
    assert case.schedule["sgen", "p_mw"][0].tolist() == [0.3]
    assert case.costs == ()
    both = assert_matches_runpp(two_islands(), ext_grid=np.array([4, 1]))
    assert both.slacks.counted.tolist() == [True, True]


@pytest.mark.parametrize("table", ["ext_grid", "gen"])
def test_another_slack_in_the_island_is_not_counted(table):
    net = feeder()
    if table == "gen":
        pp.create_gen(net, 9, 0.7, 1.001, slack=True, controllable=True, max_p_mw=4.0)
    else:
        pp.create_ext_grid(net, 9, 1.001, va_degree=0.02, max_p_mw=4.0)
    case = assert_matches_runpp(net, ext_grid=1)
    assert case.slacks.counted.tolist() == [True, False]
    assert case.slacks.p_max.tolist() == [[np.inf, 4.0]]
    assert len(case.devices.elements) == 3
    assert case.regulators.elements == ()


def test_a_transformer_to_a_dead_bus_supplies_nothing():
    net = zoo()
    net.bus.loc[10, "in_service"] = False
    net.gen = net.gen.loc[[6]]
    net.storage = net.storage.loc[[5]]
    net.load = net.load.iloc[:5]
    case = read_case(net)
    assert {row for table, row in case.grid.buses if table == "bus"} == {40, 3, 15, 16, 25}
    assert case.schedule["load", "p_mw"].iloc[0].tolist() == [0, 1.6, 0, 0, 0]


def retype(net, convert):
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and len(table):
            net[name] = convert(table)


def without_defaults(net):
    for name, columns in {
        "xward": ["in_service", "slack_weight"],
        "ext_grid": ["slack_weight", "in_service", "controllable"],
        "load": ["const_z_p_percent", "const_i_q_percent", "sn_mva"],
        "gen": ["slack", "slack_weight"],
        "storage": ["scaling", "min_e_mwh", "q_mvar"],
        "trafo3w": ["tap_at_star_point"],
    }.items():
        net[name] = net[name].drop(columns=columns)


@pytest.mark.parametrize(
    "change",
    [
        lambda net: retype(net, lambda table: table.astype(object)),
        lambda net: retype(net, pd.DataFrame.convert_dtypes),
        lambda net: retype(net, lambda table: table.set_axis(table.index.astype(float))),
        without_defaults,
    ],
    ids=["object", "nullable", "float index", "missing columns"],
)
def test_dtypes_and_missing_columns_change_nothing(change):
    net = zoo()
    plain = zoo()
    change(net)
    assert_same_case(read_case(net), read_case(plain))
    twin = working_copy(net)
    for one in (twin, plain):
        pp.runpp(one, numba=False)
    pd.testing.assert_frame_equal(twin.res_bus, plain.res_bus)


def test_a_working_copy_shares_nothing_that_a_power_flow_writes():
    net = zoo()
    net.load.loc[5, "p_mw"] = np.nan  # out of service
    net["profiles"] = {"load": "large"}
    before = snapshot(net)
    twin = working_copy(net)
    twin.load.loc[0, "p_mw"] = 0.5
    twin.line.loc[1, "name"] = "changed"
    twin.user_pf_options["trafo_model"] = "pi"
    pp.runpp(twin, numba=False)
    assert twin.converged and "profiles" not in twin
    assert net.res_bus.empty and not net.converged
    assert net["_pd2ppc_lookups"]["bus"] is None
    assert_unchanged(net, before)
