"""The AC band is safe on real grids, is not needlessly narrow, and the stress test has teeth."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from benchmarks.grids import GRIDS, random_grid
from benchmarks.pq_area import opf_grid
from pandapower_flexagg.network.ac import AC
from tests.nets import deliver, feeder


def assert_survives(net, flex, sequences, seed=0):
    report = fa.stress_test(net, flex, sequences=sequences, seed=seed)
    assert report.ok, report.violations.to_string()
    assert report.sequences.periods.sum() == sequences * len(flex.band)


@pytest.mark.parametrize(
    ("name", "method"),
    [("feeder33-6-4-5-voltage", "rectangular"), ("feeder33-4-7-2-thermal", "envelope")],
)
def test_33_bus_feeder(name, method):
    case = build(name)
    flex = fa.aggregate(case.net, case.profiles, weights=case.weights, method=method)
    assert_survives(case.net, flex, 3)


def test_cigre_low_voltage_in_the_afternoon():
    case = GRIDS["cigre_lv"]()
    profiles = {key: table.iloc[12:21:4] for key, table in case.profiles.items()}
    assert_survives(case.net, fa.aggregate(case.net, profiles, **case.options), 3)


def test_random_mesh():
    case = random_grid(1, storages=3, periods=4, meshed=True)
    assert_survives(case.net, fa.aggregate(case.net, case.profiles), 3, seed=1)


def opf_import(net, price):
    net = deepcopy(net)
    pp.create_poly_cost(net, 0, "ext_grid", price)
    pp.runopp(net, init="pf", numba=False)
    return net.res_ext_grid.p_mw[0]


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("reactive", [False, True], ids=["fixed_q", "free_q"])
@pytest.mark.parametrize("name", ["case33bw", "cigre_radial", "cigre_meshed"])
def test_band_covers_the_range_of_runopp(name, reactive):
    net = opf_grid(name, reactive)
    least = opf_import(net, 1.0)
    most = opf_import(net, -1.0)
    flex = deliver(net) if reactive else fa.aggregate(net)
    low, high = flex.band.iloc[0]
    share = (min(high, most) - max(low, least)) / (most - least)
    assert share >= 0.99
    assert set(flex.limits.table) & {"bus", "line", "trafo"}


def test_stress_test_catches_a_band_from_two_corners_alone(monkeypatch):
    case = build("feeder33-6-4-5-voltage")
    with monkeypatch.context() as patch:
        patch.setattr(AC, "nested", True)
        flex = fa.aggregate(case.net, case.profiles, weights=case.weights)
    assert flex.value > fa.aggregate(case.net, case.profiles, weights=case.weights).value
    report = fa.stress_test(case.net, flex, sequences=3)
    assert "refused_setpoint_mw" in set(report.violations.quantity)


def test_stress_test_catches_a_dc_band_on_a_lossy_feeder():
    net, profiles = feeder()
    report = fa.stress_test(net, fa.aggregate(net, profiles, network="dc"), sequences=2)
    assert not np.any(report.sequences.ok)
    assert report.sequences.mismatch_mw.min() > 0.01
    assert "bus" in set(report.violations.table)
