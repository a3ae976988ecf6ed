"""What is refused, and what a band says of itself."""

from copy import deepcopy

import pytest
from pandapower.toolbox import nets_equal

import pandapower_flexagg as fa
from benchmarks.cases import build
from benchmarks.grids import random_grid
from tests.methods.checks import (
    GUARANTEED,
    METHODS,
    aggregate,
    assert_ascending,
    follow,
    hard_sequences,
    tune,
)


@pytest.mark.parametrize("network", ["lindistflow", "socp"])
def test_a_mesh_is_refused_by_its_loop(network):
    case = build("feeder33-2-1-1-voltage")
    case.net.line.loc[32, "in_service"] = True  # from bus 20 to bus 7
    with pytest.raises(fa.InputError, match=r'network="ac" or network="dc"') as refusal:
        aggregate(case, network=network)
    loop = str(refusal.value).split("loop: ")[1].split(".")[0].split(", ")
    assert set(loop) == {f"line {row}" for row in (1, 2, 3, 4, 5, 6, 17, 18, 19, 32)}


@pytest.mark.parametrize("network", ["lindistflow", "socp"])
def test_parallel_lines_are_no_loop(network):
    doubled, twins = (random_grid(0, storages=1, periods=2) for _ in range(2))
    doubled.net.line.loc[0, "parallel"] = 2
    twins.net.line.loc[99] = twins.net.line.loc[0]
    expected = aggregate(doubled, network=network).value
    assert aggregate(twins, network=network).value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("enumeration", "mesh5-96-1-1"),
        ("enumeration", "feeder33-12-4-1"),
        ("affine", "feeder33-96-4-1"),
    ],
)
def test_too_large_a_case_names_the_methods_that_scale(method, name):
    with pytest.raises(fa.InputError, match=rf'method="{method}" needs .* "guarded"'):
        aggregate(build(name), method)


@pytest.mark.parametrize("method", ["enumeration", "affine", "two_stage"])
def test_lossy_storage_needs_the_convex_model(method):
    case = random_grid(0, storages=3, periods=2, lossy=False)
    ideal = aggregate(case, method, storage_model="general")
    assert ideal.value == pytest.approx(aggregate(case, method).value, rel=1e-6)
    case.net.storage.loc[1, "discharge_efficiency_percent"] = 90.0
    with pytest.raises(fa.InputError, match='storage_model="convex"') as refusal:
        aggregate(case, method, storage_model="general")
    assert [(fault.table, fault.indices) for fault in refusal.value.faults] == [("storage", (1,))]


def test_single_storage_refuses_two():
    with pytest.raises(fa.InputError, match=r'storage 0, storage 1\. Use method="rectangular"'):
        aggregate(random_grid(0, storages=2, periods=2), "single_storage")


def test_bad_keywords_come_in_one_error_and_change_nothing():
    case = random_grid(0, storages=1, periods=3)
    aggregate(case)
    case.net.storage["soc_percent"] = 140.0
    before = deepcopy(case.net)
    keywords = {
        "method": "box",
        "network": "AC",
        "storage_model": None,
        "objective": "area",
        "weights": [1, -1, 1],
        "step_hours": -1,
        "ext_grid": 7,
        "baseline": [0.0],
        "final_soc_percent": 120,
        "solver": "none",
        "time_limit_s": 0,
    }
    with pytest.raises(fa.InputError) as refusal:
        fa.aggregate(case.net, case.profiles, **keywords)
    for name in [*keywords, "soc_percent"]:
        assert any(name in str(fault) for fault in refusal.value.faults), name
    assert nets_equal(case.net, before)


def test_a_bad_callable_is_listed_with_the_other_faults():
    with pytest.raises(fa.InputError, match=r"(?s)(?=.*time_limit_s)(?=.*objective)"):
        aggregate(build("example3"), objective=lambda p_min, p_max: p_max, time_limit_s=-1)


@pytest.mark.parametrize(
    "weights", [[1, 1], [0, 0, 0], [1, float("nan"), 1], [1, float("inf"), 1], "abc", [[1] * 3] * 3]
)
def test_bad_weights(weights):
    with pytest.raises(fa.InputError, match="weights"):
        aggregate(build("example3"), weights=weights)


@pytest.mark.parametrize(
    ("method", "storage_model"),
    [*((method, "convex") for method in METHODS), ("guarded", "relaxed")],
)
def test_only_a_guaranteed_band_is_dispatched(method, storage_model):
    case = random_grid(1, storages=1, periods=2)
    flex = aggregate(case, method, storage_model=storage_model)
    assert flex.exact
    assert flex.guaranteed == (method in GUARANTEED and storage_model == "convex")
    assert bool(flex.notes) != flex.guaranteed
    if flex.guaranteed:
        follow(case, flex, [1, 0])
    else:
        with pytest.raises(fa.InputError, match=r"relaxed|upper bound"):
            fa.Dispatcher(case.net, flex)


def test_ac_bands_are_followed_but_not_exact():
    case = random_grid(1, storages=1, periods=2)
    flex = aggregate(case, network="ac")
    follow(case, flex, [1, 0])
    assert not flex.exact
    assert "not convex" in flex.notes[0]


def test_signs_by_iteration_are_safe_but_not_exact(monkeypatch):
    case = build("mesh5-6-1-1")
    tune(monkeypatch, most_binaries=0)
    flex = aggregate(case, storage_model="general")
    assert not flex.exact
    assert_ascending(0.97 * 75.104202, flex.value, 75.104202)
    follow(case, flex, [1] * 6)


def test_a_corner_search_without_effort_falls_back_on_guard_rows(monkeypatch):
    case = build("mesh5-6-4-0")
    tune(monkeypatch, most_corner_nodes=1, most_listed_storages=0)
    flex = aggregate(case)
    assert not flex.exact
    assert "wider one may exist" in flex.notes[0]
    assert_ascending(114.280694, flex.value, 115.084216)
    for sides in hard_sequences(6)[:3]:
        follow(case, flex, sides)


def test_a_corner_search_without_effort_lists_the_corners_of_few_storages(monkeypatch):
    tune(monkeypatch, most_corner_nodes=1)
    flex = aggregate(build("mesh5-6-4-0"))
    assert flex.exact and flex.value == pytest.approx(115.084216, rel=2e-5)


@pytest.mark.parametrize(("seed", "optimum"), [(13, 7.309451), (22, 5.952232), (56, 6.465948)])
def test_ties_in_the_corner_search_cost_nothing(seed, optimum):
    """The optima are those of the brute-force program over all 16 corners."""
    flex = aggregate(build(f"feeder33-6-4-{seed}-voltage"), network="lindistflow")
    assert flex.exact and flex.value == pytest.approx(optimum, rel=2e-5)
