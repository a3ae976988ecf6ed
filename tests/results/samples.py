"""Result objects built by hand, and their exact comparison."""

import dataclasses

import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.cases import fresh
from pandapower_flexagg.core.inputs import Inputs
from pandapower_flexagg.formulation.problem import Terms
from pandapower_flexagg.methods.rectangular import BoxPlan
from pandapower_flexagg.results.dispatch import Dispatch
from pandapower_flexagg.results.flexibility import Flexibility
from pandapower_flexagg.results.promise import Promise
from pandapower_flexagg.results.reports import StressReport, Validation

# The clocks go back at 03:00, so 02:00 comes twice.
AUTUMN = pd.date_range("2016-10-30 01:00", periods=4, freq="h", tz="Europe/Berlin")


def make_net(storages=2):
    net = fresh(pp.create_empty_network)
    top, end, dead = pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, top)
    pp.create_line(net, top, end, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, end, 2.0, 0.4, scaling=0.5, index=3)
    pp.create_load(net, end, 0.7, scaling=0.3, in_service=False, index=5)
    pp.create_load(net, dead, 0.9, index=8)
    pp.create_sgen(net, end, 0.5, index=1)
    for number in range(storages):
        pp.create_storage(net, end, 0.0, 1.0, soc_percent=50.0, index=10 + 2 * number)
    return net


def make_inputs(index):
    voltage = pd.DataFrame({0: 1 + 0.01 * np.arange(len(index))}, index)
    profiles = {("ext_grid", "vm_pu"): voltage, ("sgen", "max_p_mw"): pd.DataFrame({1: 0.9}, index)}
    hours = (index[1] - index[0]).seconds / 3600 if hasattr(index, "tz") and len(index) > 1 else 1.0
    return Inputs(profiles, {"load": pd.DataFrame({"bus": [1], "name": ["Süd"]})}, hours, (0,))


def make_flex(index=AUTUMN, storages=2, notes=(), final_energy=None):
    steps = np.arange(len(index))
    band = pd.DataFrame({"p_min_mw": -1 / 3 - np.sin(steps / 9), "p_max_mw": 2 + steps / 7}, index)
    rows = 10 + 2 * np.arange(storages)
    low = pd.DataFrame(40 - steps[:, None] / 4 - rows % 17, index, rows)
    soc = pd.concat({"min_soc_percent": low, "max_soc_percent": 105 - low}, axis=1)
    limits = pd.DataFrame({"step": [0], "edge": ["p_min"], "limit": [np.inf]})
    choices = "guarded", "ac", "general", "width"
    energies = np.zeros((len(index) + 1, storages))
    powers = np.ones((len(index), storages))
    plan = BoxPlan(energies, energies + 1, -powers, powers)
    edges = band.to_numpy().T
    points = np.stack([-powers, powers])
    terms = Terms("general", final_energy, deferred_recovery=True)
    promise = Promise(edges, points, steps + 1.0, terms, False, plan)
    return Flexibility(
        band, 9.5, soc, True, False, limits, notes, *choices, make_inputs(index), promise
    )


def make_dispatch(index=AUTUMN, storages=2, first_step=0):
    times = index[first_step:]
    rng = np.random.default_rng(0)
    profiles = {}
    rows = {"load": [3, 5, 8], "sgen": [1], "gen": [], "storage": 10 + 2 * np.arange(storages)}
    for table, columns in rows.items():
        for column in ("p_mw", "q_mvar"):
            values = rng.uniform(0, 0.5, (len(times), len(columns)))
            profiles[table, column] = pd.DataFrame(values, times, pd.Index(columns, dtype=int))
    for column in ("p_mw", "q_mvar"):
        profiles["load", column][[5, 8]] = 0.0
    profiles["storage", "p_mw"] -= 0.25
    soc = profiles["storage", "soc_percent"] = 50 + 25 * profiles["storage", "p_mw"].cumsum()
    total = {table: profiles[table, "p_mw"].sum(axis=1) for table in rows}
    setpoints = total["load"] + total["storage"] - total["sgen"]
    starts = soc.shift(1).fillna(50.0)
    return Dispatch(profiles, setpoints, 12.5, make_inputs(index), first_step, starts)


def make_validation(index=AUTUMN, first_step=0):
    times = index[first_step:]
    figures = {"setpoint_mw": 1.0, "import_mw": 1.0, "mismatch_mw": 0.0, "min_vm_pu": 0.97}
    figures |= {"max_vm_pu": 1.02, "max_loading_percent": 80.0, "vm_excess_pu": 0.0}
    figures |= {"loading_excess_percent": 0.0, "energy_excess_mwh": 0.0}
    steps = pd.DataFrame({**figures, "converged": True, "ok": True}, times)
    steps.loc[times[-1], ["mismatch_mw", "vm_excess_pu", "ok"]] = 0.004, 0.01, False
    violations = pd.DataFrame({"table": ["ext_grid", "bus"], "quantity": ["import_mw", "vm_pu"]})
    return Validation(steps, violations, 1e-3, first_step, make_inputs(index).step_hours)


def make_stress_report():
    report = make_validation()
    names = ["lower edge", "upper edge", "alternating 1", "one switch 1"]
    table = report.steps.set_axis(names).assign(periods=4, refused_steps=0)
    return StressReport(table, report.violations, pd.DataFrame(), 1e-3)


def assert_same(new, old):
    assert type(new) is type(old)
    if isinstance(old, pd.DataFrame):
        pd.testing.assert_frame_equal(new, old, check_exact=True)
    elif isinstance(old, pd.Series):
        pd.testing.assert_series_equal(new, old, check_exact=True)
    elif isinstance(old, pd.Index):
        pd.testing.assert_index_equal(new, old, exact=True)
        assert getattr(new, "freq", None) == getattr(old, "freq", None)
    elif isinstance(old, np.ndarray):
        assert (new.dtype, new.shape, new.tobytes()) == (old.dtype, old.shape, old.tobytes())
    elif dataclasses.is_dataclass(old):
        assert_same(vars(new), vars(old))
    elif isinstance(old, dict):
        assert list(new) == list(old)
        for key in old:
            assert_same(new[key], old[key])
    else:
        assert repr(new) == repr(old)
