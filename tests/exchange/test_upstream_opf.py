"""`add_equivalent` leaves the OPF of the other elements as it was, or warns."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from tests.exchange.test_costs import merit_order, upstream

LIMITS = {"min_p_mw": 0.0, "max_p_mw": 2.0, "min_q_mvar": -1.0, "max_q_mvar": 1.0}


@pytest.fixture(scope="module")
def add():
    """At the upstream price of 200, its right setpoint is 0 MW."""
    net = merit_order()
    flex = fa.offer(net, step_hours=1)
    curves = fa.cost_curves(net, flex, 2)
    return lambda grid, bus=1: fa.add_equivalent(grid, bus, flex, 0, curves)[1]


def fixed_sgen(grid):
    return pp.create_sgen(grid, 1, 0.0, controllable=False), "sgen"


def dropped_sgen(grid):
    return 0, "sgen"


def gen_out_of_service(grid):
    row = pp.create_gen(grid, 1, 0.0, in_service=False, **LIMITS)
    pp.create_gen(grid, 1, 0.0, **LIMITS)
    return row, "gen"


def gen_on_an_island(grid):
    row = pp.create_gen(grid, pp.create_bus(grid, 110.0), 0.0, **LIMITS)
    pp.create_gen(grid, 1, 0.0, **LIMITS)
    return row, "gen"


def fixed_load(grid):
    row = pp.create_load(grid, 1, 0.0, controllable=False)
    pp.create_load(grid, 1, 0.0, controllable=True, **LIMITS)
    return row, "load"


@pytest.mark.parametrize(
    "idle", [fixed_sgen, dropped_sgen, gen_out_of_service, gen_on_an_island, fixed_load]
)
def test_a_cost_that_would_land_elsewhere_is_named_and_the_advice_works(add, idle):
    grid = upstream(200.0)
    element, table = idle(grid)
    cost = pp.create_poly_cost(grid, element, table, 1000.0)
    with pytest.warns(UserWarning, match=f"index {cost}: is the cost of {table} {element}"):
        row = add(grid)
    grid.poly_cost = grid.poly_cost.drop(cost)
    pp.rundcopp(grid)
    assert grid.res_sgen.p_mw[row] == pytest.approx(0, abs=2e-3)


def test_a_cost_that_pandapower_ignores_needs_no_warning(add):
    grid = upstream(200.0)
    pp.create_poly_cost(grid, pp.create_gen(grid, 1, 0.0, in_service=False, **LIMITS), "gen", 1e3)
    row = add(grid)
    pp.rundcopp(grid)
    assert grid.res_sgen.p_mw[row] == pytest.approx(0, abs=2e-3)


def test_an_sgen_without_a_flag_stays_fixed(add):
    grid = upstream(200.0)
    wind = pp.create_sgen(grid, 1, 0.5, **LIMITS)
    grid.sgen["controllable"] = np.nan
    add(grid)
    pp.rundcopp(grid)
    assert grid.res_sgen.p_mw[wind] == pytest.approx(0.5)


def test_costs_of_reactive_power_are_kept(add):
    grid = upstream(200.0)
    source = pp.create_sgen(grid, 1, 0.0, controllable=True, **LIMITS)
    pp.create_poly_cost(grid, source, "sgen", 500.0, cq1_eur_per_mvar=50.0)
    before = deepcopy(grid)
    with pytest.warns(UserWarning, match="parabola.*reactive power"):
        add(grid)
    for net in (before, grid):
        pp.runopp(net, numba=False)
        assert net.res_sgen.q_mvar[source] == pytest.approx(-1, abs=1e-2)


def test_the_first_cost_of_a_net_and_a_dead_bus_are_named(add):
    grid = upstream(200.0)
    with pytest.warns(UserWarning, match="is left out of the OPF"):
        add(grid, pp.create_bus(grid, 110.0))
    grid = upstream(200.0)
    grid.poly_cost = grid.poly_cost.iloc[:0]
    with pytest.warns(UserWarning, match="the net's only cost"):
        add(grid)
