"""The searches and short cuts against programs that list everything."""

import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from benchmarks.grids import random_grid
from tests.methods import brute_force
from tests.methods.checks import aggregate, assert_ascending

CLOSE = 2e-5


def assert_optimal(flex, optimum):
    assert flex.exact
    assert flex.value == pytest.approx(optimum, rel=CLOSE)


@pytest.mark.parametrize(("seed", "meshed"), [(0, False), (1, True), (2, True)])
def test_rectangular_equals_all_corners(seed, meshed):
    case = random_grid(seed, storages=3, periods=4, meshed=meshed)
    assert_optimal(aggregate(case), brute_force.rectangular(case))


@pytest.mark.parametrize(
    ("name", "network"),
    [("mesh5-4-5-3", "dc"), ("feeder33-5-3-2-voltage", "lindistflow")],
)
def test_rectangular_equals_all_corners_on_congested_grids(name, network):
    case = build(name)
    assert_optimal(aggregate(case, network=network), brute_force.rectangular(case, network))


def test_general_storage_equals_the_best_choice_of_signs():
    case = random_grid(0, storages=1, periods=2, meshed=True)
    case.net.storage[["soc_percent", "max_e_mwh", "charge_efficiency_percent"]] = 95, 0.5, 70
    optimum = brute_force.rectangular_by_signs(case)
    assert optimum < brute_force.rectangular(case) - 1e-3
    assert_optimal(aggregate(case, storage_model="general"), optimum)


@pytest.mark.parametrize("seed", range(2))
def test_two_general_storages_equal_all_corners(seed):
    case = build(f"mesh5-3-2-{seed}")
    flex = aggregate(case, storage_model="general")
    assert_optimal(flex, brute_force.rectangular_by_binaries(case))


@pytest.mark.parametrize(
    ("name", "network"),
    [
        ("mesh5-5-3-0", "dc"),
        ("mesh5-5-2-4", "dc"),
        ("feeder33-4-3-4-voltage", "lindistflow"),
        ("feeder33-4-3-3", "dc"),
    ],
)
def test_two_stage_and_enumeration_equal_all_sequences(name, network):
    case = build(name)
    for method, foresight in ("two_stage", True), ("enumeration", False):
        flex = aggregate(case, method, network)
        assert_optimal(flex, brute_force.all_sequences(case, network, foresight=foresight))
    assert_ascending(flex.value, fa.upper_bound(case.net, flex))


@pytest.mark.parametrize("seed", range(2))
def test_two_stage_equals_all_sequences_on_random_meshes(seed):
    case = random_grid(seed, storages=3, periods=5, meshed=True)
    assert_optimal(aggregate(case, "two_stage"), brute_force.all_sequences(case, foresight=True))
