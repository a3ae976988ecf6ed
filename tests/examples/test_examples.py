import datetime as dt
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from benchmarks import cases, grids
from pandapower_flexagg import InputError, examples
from pandapower_flexagg.adapter.reader import read_case
from tests.nets import scratch_copy

LV_RURAL = "1-LV-rural1--2-sw"


def excess(net, profiles, step, push=0):
    """By how much runpp exceeds the voltage and loading limits; negative means within them.

    `push` is 0 for the schedule, 1 for the most import of every device and -1 for the least.
    """
    net = scratch_copy(net)
    for (table, column), frame in profiles.items():
        net[table].loc[frame.columns, column] = frame.iloc[step]
    if push:
        limit = "max_p_mw" if push > 0 else "min_p_mw"
        net.storage["p_mw"] = net.storage[limit]
        moved = (net.load[limit] / net.load.scaling / net.load.p_mw).fillna(1.0)
        net.load[["p_mw", "q_mvar"]] = net.load[["p_mw", "q_mvar"]].mul(moved, axis=0)
        net.sgen["p_mw"] *= push < 0
    pp.runpp(net, numba=False)
    vm = net.res_bus.vm_pu
    loading = np.append(net.res_line.loading_percent, net.res_trafo.loading_percent)
    voltage = max((vm - net.bus.max_vm_pu).max(), (net.bus.min_vm_pu - vm).max())
    return voltage, np.nanmax(loading) - 100


@pytest.mark.parametrize("name", ["example1", "example2", "example3"])
def test_small_examples_are_the_reference_cases(name):
    net, profiles = getattr(examples, name)()
    case = cases.build(name)
    assert profiles.keys() == case.profiles.keys()
    for key, frame in profiles.items():
        pd.testing.assert_frame_equal(frame, case.profiles[key], check_names=False)
    for table in "storage", "sgen", "load", "line":
        pd.testing.assert_frame_equal(
            net[table].drop(columns="name"),
            case.net[table].drop(columns="name"),
            check_like=True,
            check_dtype=False,
        )


@pytest.mark.parametrize(("name", "binding"), [("feeder33", 0), ("mesh5", 1)])
def test_daily_schedule_is_feasible_and_extremes_are_not(name, binding):
    net, profiles = getattr(examples, name)()
    assert all(len(frame) == 24 for frame in profiles.values())
    assert max(max(excess(net, profiles, step)) for step in range(24)) < 0
    assert excess(net, profiles, 19, push=1)[binding] > 0
    for table in "load", "sgen", "storage":
        assert net[table].name.is_unique
        priced = net.poly_cost.element[net.poly_cost.et == table]
        assert set(priced) == set(net[table].index[net[table].controllable])


@pytest.mark.parametrize("name", [name for name in grids.GRIDS if "simbench" not in name])
def test_equipped_grids_are_feasible_and_their_extremes_are_not(name):
    case = grids.GRIDS[name]()
    assert max(max(excess(case.net, case.profiles, step)) for step in (12, 19)) < 0
    assert max(excess(case.net, case.profiles, 19, push=1)) > 0


@pytest.mark.parametrize("seed", range(4))
def test_random_grids_have_a_feasible_schedule(seed):
    case = grids.random_grid(seed, storages=seed, periods=2, meshed=seed % 2 == 1)
    assert len(case.net.line) == len(case.net.bus) - 1 + seed % 2
    assert max(max(excess(case.net, case.profiles, step)) for step in range(2)) < 0


@pytest.fixture(scope="module")
def simbench_year():
    import simbench as sb

    net = sb.get_simbench_net(LV_RURAL)
    return net.profiles["load"].time, sb.get_absolute_values(net, True)


@pytest.mark.parametrize(
    ("day", "written", "periods"),
    [
        (0, "01.01.2016", 96),
        ("2016-03-27", "27.03.2016", 92),
        (np.int64(146), "26.05.2016", 96),
        (dt.date(2016, 10, 30), "30.10.2016", 100),
        (pd.Timestamp("2016-12-31"), "31.12.2016", 96),
    ],
)
def test_simbench_day_matches_the_years_rows(simbench_year, day, written, periods):
    times, year = simbench_year
    rows = times.str.startswith(written)
    _, profiles = examples.simbench(LV_RURAL, day)
    assert set(profiles) == {("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")}
    for key, frame in profiles.items():
        assert len(frame) == periods
        assert str(frame.index.tz) == "Europe/Berlin"
        assert list(frame.index.strftime("%d.%m.%Y %H:%M")) == list(times[rows])
        expected = year[key][rows]
        np.testing.assert_array_equal(frame, expected.clip(lower=0) if "sgen" in key else expected)


def test_simbench_net_is_flexible_light_and_new_each_time(monkeypatch):
    first, _ = examples.simbench(LV_RURAL, 0)
    first.storage["soc_percent"] = 1.0
    monkeypatch.delattr("simbench.get_simbench_net")
    net, _ = examples.simbench(LV_RURAL, 1)
    assert "profiles" not in net
    assert net.sgen.controllable.all() and net.storage.controllable.all()
    assert (net.storage.soc_percent == 50).all() and (net.storage.p_mw == 0).all()
    assert (net.storage.max_p_mw == net.storage.sn_mva).all()
    np.testing.assert_allclose(net.storage.charge_efficiency_percent, 95)


@pytest.mark.parametrize("day", [-1, 366, 1.5, True, None, pd.NaT, "2017-01-01", "26.05.2016"])
def test_simbench_refuses_a_bad_day(day):
    with pytest.raises(InputError, match="not a day of 2016"):
        examples.simbench(LV_RURAL, day)


def test_simbench_taps_are_neutral_and_raise_no_warning():
    net, profiles = examples.simbench(LV_RURAL, 0)
    assert (net.trafo.tap_pos == net.trafo.tap_neutral).all()
    read_case(net, profiles)


def test_simbench_suggests_a_code():
    with pytest.raises(InputError, match="Did you mean '1-MV-rural--2-sw'"):
        examples.simbench("1-MV-rural-2-sw", 0)


def test_simbench_names_the_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match="pip install simbench"):
        examples.simbench(LV_RURAL, 0)
