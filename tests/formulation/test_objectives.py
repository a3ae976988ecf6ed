"""Every objective on every method."""

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from benchmarks.grids import random_grid
from tests.methods import brute_force
from tests.methods.checks import METHODS, aggregate, assert_ascending, follow, widths


def root_of_widths(p_min, p_max):
    return cp.sum(cp.sqrt(p_max - p_min))


def shared_storage():
    """1 MWh, half full, for three hours: the widths add up to 1 MW under every method."""
    case = build("example3")
    case.net.storage["soc_percent"] = 50.0
    case.profiles["sgen", "max_p_mw"] *= 0
    case.weights = np.array([1.0, 3.0, 4.0])
    return case


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("objective", "weights", "expected", "value"),
    [
        ("width", [1, 2, 0], [0, 1, 0], 2),
        ("volume", [0, 1, 3], [0, 1 / 4, 3 / 4], np.log(1 / 4 * (3 / 4) ** 3)),
        ("minimum", [1, 0, 4], [1 / 2, 0, 1 / 2], 1 / 2),
        (root_of_widths, None, [1 / 3] * 3, 3**0.5),
    ],
)
def test_shares_of_one_storage_by_hand(method, objective, weights, expected, value):
    flex = aggregate(shared_storage(), method, objective=objective, weights=weights)
    assert widths(flex) == pytest.approx(expected, abs=1e-3)
    assert flex.value == pytest.approx(value, abs=1e-5)
    assert flex.objective == (objective if isinstance(objective, str) else "custom")


@pytest.mark.parametrize("name", ["volume", "minimum", "custom"])
def test_optima_on_a_mesh_equal_brute_force(name):
    case = build("mesh5-4-2-0")
    objective, literal = {
        "volume": ("volume", lambda widths: case.weights @ cp.log(widths)),
        "minimum": ("minimum", cp.min),
        "custom": (root_of_widths, lambda widths: root_of_widths(0, widths)),
    }[name]
    optima = {
        "rectangular": brute_force.rectangular(case, objective=literal),
        "enumeration": brute_force.all_sequences(case, foresight=False, objective=literal),
        "two_stage": brute_force.all_sequences(case, foresight=True, objective=literal),
    }
    found = {method: aggregate(case, method, objective=objective).value for method in optima}
    assert found == pytest.approx(optima, rel=2e-5)


@pytest.mark.parametrize(
    ("network", "objective"),
    [("socp", "volume"), ("lindistflow", "minimum"), ("socp", root_of_widths)],
)
def test_bands_with_voltages_are_ordered_and_followed(network, objective):
    case = random_grid(3, storages=1, periods=3)
    bands = {name: aggregate(case, name, network, objective=objective) for name in METHODS}
    for flex in bands.values():
        best = bands["enumeration" if flex.guaranteed else "outer"]
        assert_ascending(bands["envelope"].value, flex.value, best.value)
    follow(case, bands["rectangular"], [1, 0, 1])


@pytest.mark.parametrize("method", ["envelope", "rectangular", "affine", "two_stage"])
def test_a_callable_may_prefer_a_narrow_band(method):
    def near_target(p_min, p_max):
        return -cp.norm1(p_min + 0.1) - cp.norm1(p_max - 0.05)

    flex = aggregate(shared_storage(), method, objective=near_target)
    assert flex.band.to_numpy() == pytest.approx(np.tile([-0.1, 0.05], (3, 1)), abs=1e-6)


@pytest.mark.parametrize("method", ["envelope", "rectangular", "affine", "two_stage"])
def test_volume_names_a_period_without_width(method):
    case = shared_storage()
    shut = case.profiles["sgen", "max_p_mw"].assign(open=[1.0, 0.0, 1.0])[["open"]]
    shut.columns = case.net.storage.index
    case.profiles |= {("storage", "max_p_mw"): shut, ("storage", "min_p_mw"): -shut}
    flex = aggregate(case, method, objective="volume")
    assert widths(flex) == pytest.approx([1 / 5, 0, 4 / 5], abs=1e-3)
    assert flex.value == pytest.approx(np.log([1 / 5, 1e-6, 4 / 5]) @ case.weights, abs=1e-4)
    assert "no width in period 2026-06-01 01:00:00." in flex.notes[-1]


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda p_min, p_max: cp.sum_squares(p_max - p_min), "not concave"),
        (lambda p_min, p_max: p_max - p_min, "no scalar"),
        (lambda p_min, p_max: 1.0, "no scalar"),
        (lambda p_min, p_max: cp.sum(p_max) - cp.Variable(), "variables of its own"),
        (lambda p_min, p_max: cp.sum(p_max) * cp.Parameter(nonneg=True), "[Pp]arameter"),
        (lambda p_min: cp.sum(p_min), "TypeError"),
        (lambda p_min, p_max: p_max[7], "IndexError"),
    ],
)
def test_a_bad_callable_is_refused(objective, cause):
    with pytest.raises(fa.InputError, match=f"objective: .*{cause}"):
        aggregate(shared_storage(), objective=objective)


def test_a_callable_objective_has_no_upper_bound():
    case = shared_storage()
    with pytest.raises(fa.InputError, match='method="outer"'):
        fa.upper_bound(case.net, aggregate(case, objective=root_of_widths))


@pytest.mark.parametrize("network", ["dc", "lindistflow", "socp", "ac"])
def test_envelopes_are_widened_where_the_band_does_not_need_them(network):
    # The line limits both edges, and load and sgen reach them alone. Only an envelope that was
    # widened afterwards lets the storage earn its price in the weighted hour.
    case = build("example2")
    case.net.line["x_ohm_per_km"] = 1e-3
    case.net.storage["soc_percent"] = 50.0
    for key in ("sgen", "max_p_mw"), ("load", "max_p_mw"):
        case.profiles[key][:] = 3.0
    flex = aggregate(case, "envelope", network, weights=[1.0, 0.5])
    for price, power in (10.0, -0.5), (-10.0, 0.5):
        case.net.poly_cost = case.net.poly_cost.iloc[:0]
        pp.create_poly_cost(case.net, 0, "storage", cp1_eur_per_mw=price)
        step = fa.Dispatcher(case.net, flex).step(0.0)
        assert step.profiles["storage", "p_mw"].iloc[0, 0] == pytest.approx(power, abs=1e-3)


@pytest.mark.parametrize("method", ["envelope", "rectangular"])
@pytest.mark.parametrize("factor", [1e-7, 1e6])
def test_the_scale_of_a_callable_does_not_matter(method, factor):
    case = build("mesh5-4-2-0")
    flex = aggregate(case, method, objective=lambda low, high: factor * case.weights @ (high - low))
    assert flex.value / factor == pytest.approx(aggregate(case, method).value, rel=2e-5)
