"""The short cuts for large cases, taken on small ones by lowering their thresholds."""

import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from pandapower_flexagg.network import forced
from tests.methods.checks import aggregate, assert_ascending, follow, hard_sequences, tune

THRESHOLDS = {
    "small": {},
    "large": {"large_controls": 0},
    "heavy": {"large_controls": 0, "decompose_from": 0},
}


def pretend(monkeypatch, size):
    tune(monkeypatch, **THRESHOLDS[size])


@pytest.mark.parametrize(
    ("name", "method", "network", "storage_model"),
    [
        ("mesh5-6-4-0", "guarded", "dc", "convex"),
        ("feeder33-6-4-3", "rectangular", "dc", "general"),
        ("feeder33-6-4-5-voltage", "envelope", "lindistflow", "general"),
        ("feeder33-4-4-1-thermal", "rectangular", "ac", "general"),
    ],
)
def test_band_is_followed_and_close_to_the_exact_one(
    monkeypatch, name, method, network, storage_model
):
    case = build(name)
    exact = aggregate(case, method, network, storage_model)
    pretend(monkeypatch, "heavy")
    flex = aggregate(case, method, network, storage_model)
    assert not flex.exact
    assert any("wider" in note for note in flex.notes)
    assert flex.value >= 0.95 * exact.value
    if exact.exact:
        assert_ascending(flex.value, exact.value)
    for sides in hard_sequences(len(case.weights))[2::2]:
        follow(case, flex, sides)


def test_baseline_and_final_charge_survive_coarse_solves(monkeypatch):
    case = build("feeder33-6-4-5-voltage")
    pretend(monkeypatch, "heavy")
    options = {"baseline": "schedule", "final_soc_percent": "initial"}
    flex = aggregate(case, "guarded", "lindistflow", "general", **options)
    for sides in [0] * 6, [1, 0] * 3:
        final = follow(case, flex, sides).profiles["storage", "soc_percent"].iloc[-1]
        assert (final >= case.net.storage.soc_percent - 1e-3).all()


def test_bounds_take_no_unsafe_short_cut(monkeypatch):
    case = build("feeder33-6-4-5-voltage")
    pretend(monkeypatch, "heavy")
    outer = aggregate(case, "outer", "lindistflow")
    assert outer.value == pytest.approx(6.456853, rel=2e-5)
    assert_ascending(5.965944, fa.upper_bound(case.net, outer), outer.value)


@pytest.mark.parametrize("name", ["feeder33-2-0-1-voltage", "feeder33-2-1-1-thermal"])
def test_bounds_stay_valid_with_losses(monkeypatch, name):
    case = build(name)
    optimum = aggregate(case, network="socp").value
    pretend(monkeypatch, "large")
    outer = aggregate(case, "outer", "socp")
    assert_ascending(optimum, fa.upper_bound(case.net, outer), outer.value)


def test_reactive_power_is_used_against_limits_only(monkeypatch):
    case = build("feeder33-4-4-5-voltage")
    fixed = aggregate(case, "guarded", "ac", "general")
    case.net.storage[["min_q_mvar", "max_q_mvar"]] = -0.3, 0.3
    pretend(monkeypatch, "heavy")
    flex = aggregate(case, "guarded", "ac", "general")
    assert flex.value > 1.02 * fixed.value
    assert fa.stress_test(case.net, flex, sequences=3).ok

    case.net.bus[["min_vm_pu", "max_vm_pu"]] = 0.8, 1.2
    spared = aggregate(case, "guarded", "ac", "general")
    case.net.storage[["min_q_mvar", "max_q_mvar"]] = 0.0
    assert spared.value == pytest.approx(
        aggregate(case, "guarded", "ac", "general").value, rel=1e-3
    )


@pytest.mark.parametrize("size", ["small", "heavy"])
def test_free_reactive_power_does_not_keep_a_baseline_from_settling(monkeypatch, size):
    """The schedule obeys the grid, so a band exists; at night it lies on the lower edge."""
    pytest.importorskip("simbench")
    case = build("simbench-LV_rural1-100-2")
    case.net.storage = case.net.storage.drop(columns=["min_q_mvar", "max_q_mvar"])
    profiles = {key: table.iloc[:32] for key, table in case.profiles.items()}
    pretend(monkeypatch, size)
    flex = fa.aggregate(case.net, profiles, baseline="schedule", final_soc_percent="initial")
    assert flex.value > 0
    assert not any("narrowed" in note for note in flex.notes)
    assert fa.stress_test(case.net, flex, sequences=2).ok


def test_sparse_confirmation_and_a_surcharge_in_place_of_corners_stay_safe(monkeypatch):
    case = build("feeder33-6-12-1-thermal")
    exact = aggregate(case, "guarded", "ac", "general")
    pretend(monkeypatch, "heavy")
    tune(monkeypatch, most_variables=50, least_sensitivity=0.4)
    monkeypatch.setattr(forced, "MOST_FOR_CORNERS", 0)
    flex = aggregate(case, "guarded", "ac", "general")
    assert flex.value >= 0.95 * exact.value
    for sides in hard_sequences(6):
        follow(case, flex, sides)
