"""Each network model against pandapower, the literal cone program, or a sum done by hand."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build, fresh
from benchmarks.grids import random_grid
from tests.methods import brute_force
from tests.methods.checks import aggregate, follow

EDGES = ["p_min_mw", "p_max_mw"]


def two_buses(*, r_ohm, x_ohm, mva, vm_pu):
    net = fresh(pp.create_empty_network)
    pp.create_buses(net, 2, 10.0, min_vm_pu=vm_pu[0], max_vm_pu=vm_pu[1])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, r_ohm, x_ohm, 0.0, mva / (10 * 3**0.5))
    pp.create_load(net, 1, 2.0, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=50.0)
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=50.0)
    return net


def test_lindistflow_voltage_limits_by_hand():
    # v² = 1 - 2 (0.02 P + 0.01 Q). The load draws half as much Q as P.
    net = two_buses(r_ohm=2.0, x_ohm=1.0, mva=1e3, vm_pu=(0.95, 1.02))
    net.load["max_p_mw"] = 4.0
    flex = fa.aggregate(net, network="lindistflow")
    lowest = (1 - 1.02**2) / 0.04 - 4.0 / 4  # with the whole load, whose Q holds the voltage down
    highest = (1 - 0.95**2) / 0.05  # with the load alone
    assert flex.band[EDGES].to_numpy()[0] == pytest.approx([lowest, highest], abs=1e-6)


def test_lindistflow_rating_is_a_current():
    # Exports are limited at the slack's end, at 1 pu; imports where the voltage has dropped.
    net = two_buses(r_ohm=1.0, x_ohm=1.0, mva=5.0, vm_pu=(0.9, 1.1))
    net.load["q_mvar"] = 0.0
    p_min, p_max = fa.aggregate(net, network="lindistflow").band[EDGES].to_numpy()[0]
    on_the_circle = np.roots([1, 25 * 0.02, -25]).max()  # P² = 5² (1 - 0.02 P)
    assert p_min == pytest.approx(-5, abs=1e-6)
    assert 0.995 * on_the_circle <= p_max <= on_the_circle


@pytest.mark.parametrize("name", ["feeder33-2-0-1-voltage", "feeder33-2-0-2-thermal", 0])
def test_lower_edge_of_socp_is_the_cone_programs(name):
    case = build(name) if isinstance(name, str) else random_grid(name, storages=0, periods=2)
    least = [brute_force.least_import_of_the_cone(case, period) for period in range(2)]
    p_min = aggregate(case, network="socp").band.p_min_mw.to_numpy()
    assert (p_min >= np.array(least) - 1e-5).all()
    assert p_min == pytest.approx(least, abs=2e-4)


def with_flexible_devices(maker, sgen_buses, sgen_mw):
    net = fresh(maker)
    net.poly_cost = net.poly_cost.iloc[:0]
    net.bus["min_vm_pu"] = 0.93
    net.bus["max_vm_pu"] = 1.04
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    net.ext_grid[["min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar"]] = -1e3, -1e3, 1e3, 1e3
    # runopp moves a load's Q freely, so only loads without any may move.
    net.load[["p_mw", "q_mvar"]] *= 0.6
    net.load["controllable"] = False
    limits = {"controllable": True, "min_p_mw": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    pp.create_loads(net, sgen_buses, p_mw=0.01, max_p_mw=sgen_mw / 2, **limits)
    limits |= {"min_q_mvar": -0.1 * sgen_mw, "max_q_mvar": 0.1 * sgen_mw}
    pp.create_sgens(net, sgen_buses, p_mw=0.0, max_p_mw=sgen_mw, **limits)
    return net


def import_by_runopp(net, price):
    net = deepcopy(net)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=price)
    pp.runopp(net, init="pf", numba=False, calculate_voltage_angles=False)
    return net.res_ext_grid.p_mw.sum()


@pytest.mark.parametrize(
    ("maker", "buses", "mw"),
    [(pn.case33bw, [9, 17, 24, 31], 1.2), (pn.create_cigre_network_mv, [5, 10, 14], 3.0)],
)
def test_socp_lies_within_runopp_and_covers_most_of_it(maker, buses, mw):
    net = with_flexible_devices(maker, buses, mw)
    least = import_by_runopp(net, 100.0)
    most = import_by_runopp(net, -100.0)
    p_min, p_max = fa.aggregate(net, network="socp").band[EDGES].to_numpy()[0]
    assert least - 1e-3 <= p_min < p_max <= most + 1e-3
    assert p_max - p_min >= 0.9 * (most - least)


def substation(*, meshed):
    """Tapped two- and three-winding transformers; closing the ring adds a phase shifter."""
    net = fresh(pp.create_empty_network)
    pp.create_buses(net, 5, [110, 20, 20, 10, 20])
    pp.create_ext_grid(net, 0, va_degree=10.0)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9}
    ratio = tap | {"tap_changer_type": "Ratio", "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        net, 0, 1, 10, 110, 20.5, 0.3, 11, 14, 0.1, shift_degree=150, tap_pos=3, **ratio
    )
    pp.create_transformer3w_from_parameters(
        net, 0, 2, 3, 110, 20, 10, 12, 8, 3, 10, 11, 12, 0.3, 0.3, 0.3, 20, 0.1,
        shift_mv_degree=150, shift_lv_degree=150, tap_pos=-2, **ratio,
    )  # fmt: skip
    pp.create_line_from_parameters(net, 1, 4, 3.0, 0.2, 0.3, 200, 0.1, parallel=2, df=0.8)
    if meshed:
        shifter = tap | {"tap_changer_type": "Ideal", "tap_step_degree": 1.0, "tap_pos": 2}
        pp.create_transformer_from_parameters(net, 2, 4, 3, 20, 20, 0.3, 6, 0, 0, **shifter)
    pp.create_shunt(net, 4, q_mvar=-0.5, p_mw=0.2, step=2, max_step=2)
    pp.create_ward(net, 2, 0.3, 0.1, 0.15, 0.1)
    pp.create_loads(net, [2, 3, 4], 1.0, controllable=True, min_p_mw=0.0, max_p_mw=12.0)
    pp.create_sgens(net, [3, 4], 0.0, controllable=True, min_p_mw=0.0, max_p_mw=12.0)
    pp.create_gen(net, 1, 0.5, controllable=True, min_p_mw=0.2, max_p_mw=1.0)
    pp.create_storage(net, 4, 0.0, 2.0, soc_percent=40, controllable=True, sn_mva=1.0)
    return net


@pytest.mark.parametrize("meshed", [False, True])
def test_dc_dispatch_agrees_with_rundcpp(meshed):
    net = substation(meshed=meshed)
    flex = fa.aggregate(net, network="dc")
    p_min, p_max = flex.band[EDGES].to_numpy()[0]
    for setpoint in p_min, (p_min + p_max) / 2, p_max:
        replay = deepcopy(net)
        fa.disaggregate(net, flex, [setpoint]).apply(replay, 0)
        pp.rundcpp(replay, calculate_voltage_angles=True)
        assert replay.res_ext_grid.p_mw.sum() == pytest.approx(setpoint, abs=2e-5)
        tables = replay.res_line, replay.res_trafo, replay.res_trafo3w
        loading = max(table.loading_percent.max() for table in tables)
        assert loading <= 100.001
        if setpoint in (p_min, p_max):
            assert loading == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize(("table", "mw"), [("sgen", 20.0), ("load", 20.0), ("load", 1000.0)])
@pytest.mark.parametrize("network", ["socp", "ac"])
def test_wider_device_limits_never_cost_width(network, table, mw):
    def value(most_mw):
        case = random_grid(1, storages=1, periods=2, meshed=network == "ac")
        case.net.sgen["max_p_mw"] = 1000.0  # the forecast is what limits them
        case.profiles[table, "p_mw" if table == "sgen" else "max_p_mw"][:] = most_mw
        flex = aggregate(case, "guarded", network)
        follow(case, flex, [0, 1])
        return flex.value

    assert value(mw) >= 0.99 * value(5.0)
